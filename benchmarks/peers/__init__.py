"""The reference diagram in other tools. Each `run(steps, noise)` returns the last SOC of cell, ekf, pi and counter."""
