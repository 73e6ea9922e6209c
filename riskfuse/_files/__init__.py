"""Reads files of events and of settings."""

from riskfuse._files.events import ReadOptions, read_events
from riskfuse._files.settings import read_settings, settings_toml

__all__ = ["ReadOptions", "read_events", "read_settings", "settings_toml"]
