"""Answers from trees with linked leaves. Together those are one mixture of leaves, taken sixteen at a time."""
