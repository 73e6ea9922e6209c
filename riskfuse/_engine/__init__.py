"""The public `Engine`, which applies the rules in the caller's own process."""
