"""Sheets, as one table for each log, with a column for each quantity."""
