"""riskfuse on a broker with TLS, SCRAM and ACLs on."""
