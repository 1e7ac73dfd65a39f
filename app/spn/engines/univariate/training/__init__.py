"""Chains over a network: their statistics, draws and hyperparameters, and the three methods of training."""
