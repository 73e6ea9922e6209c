"""Kafka plumbing that knows no rules: clients, topic administration, ACLs, reading and writing."""
