"""The columns of time, as one clock."""
