"""What an API process holds between requests."""
