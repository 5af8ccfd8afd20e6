"""The measurements behind docs/speed.md. Run them all with `python -m benchmarks`."""
