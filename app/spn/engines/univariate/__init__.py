"""The engine of the paper: sum-product networks whose leaves have one column each."""
