"""The queries, from named cells to named answers."""
