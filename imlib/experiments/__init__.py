"""Experiments: policies side by side, in the same simulated worlds."""
