"""Runs a real Apache Kafka on loopback, for the demo, the tests and `riskfuse broker`."""
