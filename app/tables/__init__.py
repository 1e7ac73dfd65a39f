"""Bytes as users save them, turned into typed columns. `read` is the way in for files, `cells` for single values.

`readers` turn a format into blocks of cells, `gather` joins those into columns, `layout` tells the table from the rows
around it, and `typing` decides what each column is.
"""
