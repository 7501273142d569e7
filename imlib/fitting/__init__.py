"""Fits the model to what past campaigns did."""
