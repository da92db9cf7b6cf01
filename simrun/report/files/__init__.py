"""Output folders, and the data files in them."""
