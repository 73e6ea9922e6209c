"""`whatif` and `settings review`."""
