"""`riskfuse demo` plays a seeded market in which all five protections fire."""
