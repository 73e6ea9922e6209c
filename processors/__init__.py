"""The rules, and the engine that routes an event through them. Private to riskfuse."""
