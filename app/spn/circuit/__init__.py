"""A network and its draws as data, with their sizes and checks."""
