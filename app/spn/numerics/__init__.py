"""Compilation, special functions, random numbers and threads. Knows nothing of networks."""
