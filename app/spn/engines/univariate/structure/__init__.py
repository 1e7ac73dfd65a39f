"""What a chain starts from: the learned network, the paper's trees or a user's graph, with their priors."""
