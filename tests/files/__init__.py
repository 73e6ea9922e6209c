"""Reading files of events and settings."""
