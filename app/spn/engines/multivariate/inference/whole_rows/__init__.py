"""Rows that lack at most one cell, beside one cell to predict. They are answered in two stages.

A few per cent of the leaves hold nearly all of such a row's probability, but they are spread over many chunks. So
`screening` first scores every leaf roughly, and `rescoring` then gathers the best into chunks of their own. A row on
which the two stages disagree is left to `responsibilities`, like any other.
"""
