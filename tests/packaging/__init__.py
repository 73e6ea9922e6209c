"""Installs riskfuse in each way that a user can, beside modules whose names could clash with ours."""
