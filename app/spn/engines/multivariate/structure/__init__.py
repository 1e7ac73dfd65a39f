"""What the sampler takes as given: the warps, the variables of the leaves, and the tree of clusters."""
