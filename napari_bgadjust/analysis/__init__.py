"""Whole analyses, from files to a results folder. The viewer and command line both use these."""
