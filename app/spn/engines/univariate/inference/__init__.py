"""Exact inference in a trained network, by passes up and down."""
