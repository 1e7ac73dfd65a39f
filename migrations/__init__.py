"""Alembic migrations. `spn migrate` runs them."""
