"""Reads a deployment's stored history, for verify, status, replay, explain and export.

Each reads a `History`, which is either a broker's topics as they stood at one moment or an export of them.
"""
