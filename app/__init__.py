"""spn-service: learn the joint distribution of a table and answer probability questions about it."""

from app.compat.finder import keep_old_names

keep_old_names()
