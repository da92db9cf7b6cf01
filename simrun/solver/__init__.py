"""From traced blocks to results: linking, the two engines, and the run loop."""
