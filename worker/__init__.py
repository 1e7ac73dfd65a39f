"""The training worker: RQ tasks that tune, run a chain or publish a model, and the keeper that recovers lost work."""
