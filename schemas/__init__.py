"""The contracts: message and settings types, and their Avro and text forms. Private to riskfuse."""
