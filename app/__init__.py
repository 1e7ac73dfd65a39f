"""spn-service: learn the joint distribution of a table and answer exact questions about it."""
