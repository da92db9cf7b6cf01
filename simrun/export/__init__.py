"""A block or a subsystem, taken out of its diagram to run elsewhere."""
