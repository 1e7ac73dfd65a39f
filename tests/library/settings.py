"""Arguments of `fit` for a model that is quick to train."""

TRAINING = {"chains": 2, "sweeps": 4, "draws": 2, "seed": 5}
FITTING = {"training": TRAINING, "progress": False}
