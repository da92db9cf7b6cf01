"""Work that takes many runs: sweeps, tuning, fitting and measuring cost."""
