"""The same questions in the table's own values: each goes through the encoding layer to the network, and back."""
