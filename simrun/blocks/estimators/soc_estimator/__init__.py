"""The recommended estimator. docs/soc-estimator.md gives its equations, and filter.py is where to start reading."""
