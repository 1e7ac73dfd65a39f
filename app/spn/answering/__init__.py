"""Questions to a trained model, a file for each. Imports nothing from `training` or `structure`."""
