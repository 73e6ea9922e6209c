"""Files of events and of settings."""

from riskfuse._files.events import events_from
from riskfuse._files.options import add_event_file_options
from riskfuse._files.settings import read_settings, settings_toml

__all__ = ["add_event_file_options", "events_from", "read_settings", "settings_toml"]
