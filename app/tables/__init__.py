"""Bytes as users save them, turned into typed columns. `read` is the way in for files, `cells` for single values."""
