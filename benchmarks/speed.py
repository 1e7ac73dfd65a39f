"""Training and uploads, each as a ratio to a baseline in the same run. Parts: sweeps, jobs, rows, columns, upload."""

import math
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import httpx
import numba
import numpy as np
import polars as pl
import psutil

from app.core.columns import Table
from app.core.limits import Limits
from app.core.specs import JobSpec
from app.spn.engines.sizes import TableSummary
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.training.planning import plan_job
from app.spn.training.preparation import prepare_table
from app.tables.options import ReadOptions
from app.tables.read import read_table
from benchmarks.harness import (
    MB,
    Api,
    arguments,
    best_seconds,
    chosen,
    heading,
    line,
    running,
    split_table,
    timed,
    watching,
)
from benchmarks.large_table import write_table
from benchmarks.peers import run_peer

RELEASE, SWEEPS = "edff395", 40


def _sum_of_logs(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += math.log(value)
    return total


def _sweep_seconds(table: Table, children: int, spells: int = 1) -> list[float]:
    """A new chain's seconds a sweep in each spell of `SWEEPS`, with their recounts and moves of the priors."""
    asked = {"spn": {"structure": "balanced", "sum_children": children}, "training": {"moves": "root", "sweeps": 10**7}}
    summary = TableSummary(table.columns, len(table.values), list(np.nanmax(table.values, axis=0)))
    chain = UnivariateChain(prepare_table(table, plan_job(JobSpec.model_validate(asked), summary).spec).data(0))

    def run_until(sweep: int) -> None:
        while chain.progress.sweep < sweep:
            chain.step()

    return [timed(partial(run_until, SWEEPS * (1 + spell))) / SWEEPS for spell in range(spells)]


def sweeps(data: Path, *unused: object) -> None:
    abalone, ailerons = (
        read_table(data / f"{n}.csv", {}, ReadOptions(), Limits()).table for n in ("abalone", "ailerons")
    )
    values, logs = np.random.default_rng(0).uniform(0.1, 10, 10**6), numba.njit(_sum_of_logs)
    log, times = math.inf, np.full((2, 4), np.inf)
    for _ in range(7):
        log = min(log, 1e9 * timed(partial(logs, values)) / len(values))
        times = np.minimum(times, 1e9 * np.array([_sweep_seconds(abalone, c, 4) for c in (2, 4)]) / abalone.values.size)
    for when, (two, four) in (("1 to 40", times[:, 0]), ("121 to 160", times[:, 3])):
        line(f"abalone, sweeps {when}: a cell with two children / one `log`", f"{two:.0f} / {log:.1f} ns", two / log)
        line("the same with four children", f"{four:.0f} / {log:.1f} ns", four / log)
        line("four children / two", f"{four:.0f} / {two:.0f} ns", four / two)
    two, four = np.min([[_sweep_seconds(ailerons, c)[0] for c in (2, 4)] for _ in range(3)], axis=0)
    line("Ailerons, sweeps 1 to 40: four children / two", f"{1000 * four:.0f} / {1000 * two:.0f} ms", four / two)


@contextmanager
def _released() -> Iterator[Api]:
    """The service as it was released, from this repository's history."""
    with tempfile.TemporaryDirectory() as source:
        archive = Path(source) / "release.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASE], check=True, cwd=Path(__file__).parents[1])
        shutil.unpack_archive(archive, source)
        with running(source=Path(source)) as (api, _):
            yield api


def jobs(data: Path, peers_python: str) -> None:
    with _released() as old, running() as (api, folder):
        for name in ("abalone", "adult_5000", "wide/ames"):
            datasets = [(service, service.upload(data / f"{name}.csv")) for service in (api, old)]
            now, then = best_seconds(*(partial(service.train, dataset) for service, dataset in datasets), repeats=2)
            line(f"default job on {Path(name).name} / the release's", f"{now:.1f} / {then:.1f} s", now / then)
        posted, dataset = time.time(), api.upload(data / "abalone.csv")
        job = api.wait(api.call("POST", "/v1/jobs", json={"dataset_id": dataset["id"]}))
        first = next(entry for entry in api.server.entries("sampling") if entry["job_id"] == job["id"])
        wait = datetime.fromisoformat(first["time"]).timestamp() - posted
        line("upload and POST of abalone to the first sweep", f"{wait:.2f} s", "")
        train = split_table(data, "cpu_small", folder)[0]
        with running("--workers", "1") as (alone, _):
            one, two = best_seconds(*(partial(own.train, own.upload(train)) for own in (alone, api)), repeats=2)
        line("default job on cpu_small, one worker / two", f"{one:.1f} / {two:.1f} s", one / two)
        if Path(peers_python).exists():
            peer = run_peer(peers_python, "learnspn_defaults", folder)[1]
            line("the same / one LearnSPN fit, which uses one core", f"{two:.1f} / {peer:.1f} s", two / peer)


def _large_job(api: Api, folder: Path, n_rows: int, n_columns: int = 20) -> tuple[float, float, float, float]:
    """Its seconds, a worker's peak memory and the estimate of that in MB, and its fit to fresh rows."""
    write_table(folder / "table.csv", n_rows, n_columns=n_columns)
    write_table(folder / "fresh.csv", 2000, seed=1, n_columns=n_columns)
    dataset = api.upload(folder / "table.csv")
    estimate = api.call("POST", "/v1/jobs/estimate", json={"dataset_id": dataset["id"]})["memory_bytes"]
    runners = [psutil.Process(pid) for pid in api.server.wait_for("worker ready")["runners"]]
    with watching(lambda: max(runner.memory_info().rss for runner in runners)) as memory:
        model, seconds = api.train(dataset)
    return seconds, max(memory) / MB, estimate / MB, api.mean_log_density(model, folder / "fresh.csv")[0]


def _show_memory(name: str, peak: float, estimate: float) -> None:
    line(f"a worker's peak memory on {name} / its `estimate`", f"{peak:.0f} / {estimate:.0f} MB", peak / estimate)


def rows(*unused: object) -> None:
    with running() as (api, folder):
        now = _large_job(api, folder, 1_000_000)
        with _released() as old:
            then = _large_job(old, folder, 1_000_000)
    line("default job on 1,000,000 x 20 / the release's", f"{now[0]:.0f} / {then[0]:.0f} s", now[0] / then[0])
    line("its log density of fresh rows, and the release's", f"{now[3]:.3f}, {then[3]:.3f}", "")
    _show_memory("it", *now[1:3])


def columns(*unused: object) -> None:
    with running() as (api, folder):
        narrow, wide = (_large_job(api, folder, 10_000, n_columns) for n_columns in (50, 500))
    line("default job on 10,000 x 500 / on 10,000 x 50", f"{wide[0]:.0f} / {narrow[0]:.0f} s", wide[0] / narrow[0])
    _show_memory("50 columns", *narrow[1:3])
    _show_memory("500 columns", *wide[1:3])


def upload(*_: object) -> None:
    with running() as (api, folder):
        path, process = folder / "table.csv", api.server.process
        write_table(path, 1_000_000)
        with (
            httpx.Client(base_url=api.http.base_url, trust_env=False) as other,
            watching(lambda: process.memory_info().rss) as memory,
            watching(lambda: timed(lambda: other.get("/health/live"))) as waits,
        ):
            api.upload(path)
        ours, polars = best_seconds(lambda: api.upload(path), lambda: pl.read_csv(path), repeats=3)
        line("upload of 1,000,000 x 20 / `polars.read_csv`", f"{ours:.2f} / {polars:.2f} s", ours / polars)
        peak, size = max(memory) / MB, path.stat().st_size / MB
        added = peak - memory[0] / MB
        line("memory that it adds to the API process / the file", f"{added:.0f} / {size:.0f} MB", added / size)
        line("the whole process at its peak / the file", f"{peak:.0f} / {size:.0f} MB", peak / size)
        line("slowest `/health/live` meanwhile", f"{1000 * max(waits):.0f} ms", "")


if __name__ == "__main__":
    asked = arguments(__doc__, ("--python", {"default": ".venv-peers/bin/python", "help": "from `make peers`"}))
    parts: dict[str, Callable[[Path, str], None]] = {p.__name__: p for p in (sweeps, jobs, rows, columns, upload)}
    heading("measure", "figures", "ratio")
    for part in chosen(parts, asked.only):
        parts[part](asked.data, asked.python)
