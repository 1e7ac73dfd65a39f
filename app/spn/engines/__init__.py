"""The two engines, behind the contract in `base`. `choice` says which one serves a job or a stored model."""
