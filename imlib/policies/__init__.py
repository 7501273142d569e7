"""Policies: each turns a problem and its history into the next round of offers."""
