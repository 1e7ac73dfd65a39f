"""spn-service: learn the joint distribution of a table and answer exact questions about it."""

from app.moved import keep_old_names

keep_old_names()
