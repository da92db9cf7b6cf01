"""The measured columns, as signals in simrun's units and sign."""
