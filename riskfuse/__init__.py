"""MIAX-style options risk protections as a Kafka stream processor."""
