"""A grid or a Monte Carlo study of one diagram."""
