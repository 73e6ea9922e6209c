"""The public `Gateway`, which keeps the blocks in force current from Kafka."""
