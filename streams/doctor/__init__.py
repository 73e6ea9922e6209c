"""Holds a cluster, and the credential in use, against what riskfuse needs."""
