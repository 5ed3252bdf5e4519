"""How one update is computed, and the iteration that repeats it."""
