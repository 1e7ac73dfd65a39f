"""Fitting a model and asking it questions, in process. The API, the worker and `spn_service` all call this.

A fit is `fitting` (the table), `planning`, `training` (with `tuning` and `pacing`) and `assembly`. A question goes from
`model` through `target` to its file in `queries`, which calls the mathematics in `app.spn.inference`.
"""
