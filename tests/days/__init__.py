"""A deployment that lives through several days: checkpoints, archives and imports."""
