"""The cell model, cell files, and what is designed or identified from a cell."""
