"""What sweeps and searches share: ranges of values in, batches of runs, rows of scores out."""
