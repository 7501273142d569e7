"""A problem: a request whose people are looked up in a graph."""
