"""The settings: their tables, their checks, and the model that the rules read."""
