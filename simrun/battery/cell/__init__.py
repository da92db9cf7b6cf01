"""The cell, written once: its effects, the model that they make, and its files."""
