"""The ways of training, a file for each, behind `interface.Method`."""
