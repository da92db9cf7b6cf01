"""Running another tool's FMU, through FMPy."""
