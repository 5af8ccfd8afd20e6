"""Data with a known answer: a PET phantom, and the papers' experiments."""
