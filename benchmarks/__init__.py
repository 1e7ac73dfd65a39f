"""Measurements against a real service. docs/benchmarks.md has the commands and the current figures."""
