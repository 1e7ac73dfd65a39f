"""The library: fit a model of a table and ask it questions, in this process."""
