"""Each kind of analysis, from files to a result, as a list of steps."""
