"""Cells and packs, and what charges and loads them."""
