"""The default engine: a mixture of cluster trees, whose leaves are Gaussians times Chow-Liu trees."""
