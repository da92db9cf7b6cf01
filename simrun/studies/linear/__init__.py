"""The linear model of a diagram about one point of its run."""
