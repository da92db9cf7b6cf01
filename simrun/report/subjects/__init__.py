"""What each kind of job shows: a run, a sweep, a fit, an assessment, a linear model."""
