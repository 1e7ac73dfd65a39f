"""HTTP requests and responses: bodies, media types, streaming and problem documents."""
