"""The blocks that any simulator has."""
