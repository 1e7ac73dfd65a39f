"""Where things are kept: SQL is the only record, blobs hold the arrays, and Redis merely delivers work."""
