"""`riskfuse demo`: a seeded market in which all five protections fire."""
