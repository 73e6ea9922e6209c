"""What `verify`, `status` and `explain` found, for a person to read."""
