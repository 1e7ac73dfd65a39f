"""Which rows of a file or sheet are its table, and which are titles, headings, notes and totals."""

from app.tables.layout.header import SAMPLE_ROWS, Layout, find_layout
from app.tables.layout.looks import looks_numeric

__all__ = ["SAMPLE_ROWS", "Layout", "find_layout", "looks_numeric"]
