"""The top-down collapsed Gibbs sampler on trees of clusters."""
