"""A block or a subsystem as C99."""
