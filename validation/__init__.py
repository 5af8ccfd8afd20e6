"""Experiments behind docs/validation.md. Run each as `python -m validation.NAME`."""
