"""What goes wrong in production, done on purpose. `make faults` runs it all, the slow tests too."""
