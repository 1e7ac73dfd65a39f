"""The answers that have a row for each row. Each is checked as a whole, and then worked out a batch at a time."""
