"""Many subjects at once: their table, the run, and the index of results."""
