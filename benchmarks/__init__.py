"""Measures imlib against its targets. See docs/benchmarks.md."""
