"""Allocators: each spreads a budget over the candidates of an index."""
