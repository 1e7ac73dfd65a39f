"""Kernels link to each other through the cache, and processes share their compiling."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from app.spn.numerics.jit import inline, kernel
from app.spn.numerics.references import by_reference, row_of, tile_by_reference

KERNELS = """
from app.spn.numerics.jit import inline, kernel
@kernel
def callee(x):
    return 2 * x
@inline
def helper(x):
    return callee(x) + 1
@kernel
def caller(x):
    return helper(x) + callee(x)
"""
REPORT = "from own import *; print(caller(10), *(len(own.stats.cache_misses) for own in (caller, callee)))"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "own.py").write_text(KERNELS)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda code=REPORT: subprocess.Popen(
        [sys.executable, "-Bc", code], cwd=tmp_path, env=environment, text=True, stdout=subprocess.PIPE
    )


def printed(process):
    return list(map(int, process.communicate()[0].split()))


def test_processes_that_start_together_compile_each_kernel_once(start):
    assert sorted(map(printed, [start() for _ in range(3)])) == [[41, 0, 0], [41, 0, 0], [41, 1, 1]]


def test_a_cached_caller_finds_a_callee_that_was_compiled_anew(start, tmp_path):
    assert printed(start()) == [41, 1, 1]
    for file in (tmp_path / "cache").glob("*/own.callee-*"):
        file.unlink()
    assert printed(start(f"import own; own.helper(1.5); {REPORT}")) == [41, 0, 2]


def test_the_warm_up_leaves_no_kernel_of_the_default_engine_to_compile_and_touches_none_of_the_papers():
    code = """
from app.spn.warm_up import *
warm_up_training(), warm_up_queries()
for engine, is_used in (("multivariate", False), ("univariate", True)):
    print([own.__name__ for own in KERNELS if f".{engine}." in own.__module__ and bool(own.overloads) == is_used])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n[]\n"


@tile_by_reference
class Tile(NamedTuple):
    values: np.ndarray


@by_reference
class Scaled(NamedTuple):
    tile: Tile
    factor: float
    out: np.ndarray


@inline
def _sum_of(row):
    return row.values.sum()


@kernel
def _scaled_sums(own):
    for row in range(len(own.out)):
        own.out[row] = own.factor * _sum_of(row_of(own.tile, row))


@pytest.mark.parametrize("order", "CF")
def test_kernels_read_nested_tuples_and_their_rows_by_reference(order):
    values, out = np.arange(24.0).reshape((4, 3, 2), order=order), np.empty(4)
    _scaled_sums(Scaled(Tile(values), 0.5, out))
    assert out.tolist() == (0.5 * values.sum(axis=(1, 2))).tolist()
