"""`spn serve`: the processes that it starts, and its demo."""
