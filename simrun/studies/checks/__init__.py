"""Measurements of one run: its solver's error, and the cost of its blocks."""
