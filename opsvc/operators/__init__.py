"""Operators and results: immutable data, no I/O."""
