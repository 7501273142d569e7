"""Locations on any filesystem, and writes that happen whole or not at all."""
