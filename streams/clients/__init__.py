"""Clients of a deployment, which publish events, follow commands and read topics."""
