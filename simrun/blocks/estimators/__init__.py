"""Estimators of SOC and of a cell's parameters."""
