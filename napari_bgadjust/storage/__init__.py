"""The results folder, its format versions and their migrations."""
