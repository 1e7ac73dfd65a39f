"""Trains trees with linked leaves."""
