"""What every other folder needs: errors, units, parameter models, and reading and writing files."""
