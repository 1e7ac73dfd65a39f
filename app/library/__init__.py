"""Fitting a model and asking it questions, in process. The API and the worker both call this."""
