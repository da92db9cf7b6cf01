"""From log files to a cell."""
