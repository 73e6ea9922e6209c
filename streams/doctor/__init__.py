"""Checks that a cluster, and the credential in use, meet riskfuse's needs."""
