"""How headers, units, numbers and dates are spelled. Every step of the reader uses it."""
