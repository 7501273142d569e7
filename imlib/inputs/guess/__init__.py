"""Guesses whatever layout the user has not declared. `graph.plausibility` checks the result."""
