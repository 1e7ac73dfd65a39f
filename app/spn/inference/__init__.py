"""Queries in the table's own values: each goes through the encoding layer to an engine's model, and back."""
