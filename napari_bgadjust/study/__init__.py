"""One patient's scans, made ready to compare: finding the brain, and matching two visits."""
