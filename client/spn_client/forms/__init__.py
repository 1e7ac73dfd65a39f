"""The kinds of table that an answer can come back as. The modules of pandas and Polars are loaded on demand."""
