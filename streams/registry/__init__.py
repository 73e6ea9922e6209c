"""Schemas by fingerprint and by id: the schemas topic, and an optional Schema Registry."""
