"""Measured files in, clean tables out."""
