"""Work around a diagram or a cell: sweeps, tuning, fitting, assessment, linear models, and checks of one run."""
