"""A part of a diagram as a co-simulation FMU, which wraps its exported C."""
