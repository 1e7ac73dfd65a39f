"""The mathematics: structure, leaves, samplers, draws and queries. Knows no HTTP, SQL or queue."""
