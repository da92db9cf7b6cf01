"""A part of a diagram as C99."""
