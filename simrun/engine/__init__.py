"""Repeating one step of expressions, natively or with NumPy. It knows nothing of blocks or diagrams."""
