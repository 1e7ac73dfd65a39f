"""The kinds of rule. Each spells itself, says which rows break it, and mends them."""
