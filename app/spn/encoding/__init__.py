"""A column as the network sees it."""
