"""The steps. Each writes its own findings, and its sentence of the methods, in a `Log`."""
