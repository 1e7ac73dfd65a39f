"""Shorthand for the tests of commands."""

import csv
import io

QUICK = ["--chains", 1, "--sweeps", 4, "--draws", 2]


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))
