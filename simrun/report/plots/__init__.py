"""Plots, and the choice of what they show."""
