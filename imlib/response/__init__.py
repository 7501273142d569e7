"""The response model: whether an offer is taken, when, and how little that is known."""
