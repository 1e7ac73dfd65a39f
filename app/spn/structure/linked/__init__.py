"""Grows trees of clusters with linked leaves."""
