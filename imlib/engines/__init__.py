"""Engines map a task over ranges of sample numbers and merge the results."""
