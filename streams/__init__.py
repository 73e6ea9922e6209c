"""Everything Kafka: topics, worker, journal, restore and replay. Private to riskfuse."""
