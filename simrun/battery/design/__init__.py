"""Observer gains, and the identification methods of the papers."""
