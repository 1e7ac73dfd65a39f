"""The two distributions of which a leaf is the product, with their conjugate updates."""
