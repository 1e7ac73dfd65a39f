"""Speed and memory, each as a ratio to a baseline in the same run. Parts: sweeps, queries, jobs, rows, upload."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import httpx
import numba
import numpy as np
import orjson
import polars as pl
import psutil

from app.columns import Table
from app.limits import Limits
from app.specs import JobSpec
from app.spn.answering.table.model import TableModel
from app.spn.encoding.asked import Asked
from app.spn.encoding.training_data import TrainingData
from app.spn.training.chain import Chain
from app.spn.training.methods.recounting import REBUILD_EVERY
from app.spn.training.planning import TableSummary, plan_job
from app.store.formats import read_model
from app.tables.options import ReadOptions
from app.tables.read import read_table
from benchmarks.harness import arguments, best_seconds, chosen, heading, line, running, split_table, timed
from benchmarks.peers import run_peer

MB = 2**20


def _sum_of_logs(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += math.log(value)
    return total


def _root_sweeps(table: Table, children: int, burn_in: int) -> Callable[[], None]:
    """One cycle of sweeps, with its recount and its move of the priors, on a chain past its burn-in."""
    asked = {"spn": {"structure": "balanced", "sum_children": children}, "training": {"moves": "root", "sweeps": 10**7}}
    summary = TableSummary(table.columns, len(table.values), list(np.nanmax(table.values, axis=0)))
    chain = Chain(TrainingData(table, plan_job(JobSpec.model_validate(asked), summary).spec, 0))

    def sweep(count: int = REBUILD_EVERY) -> None:
        stop = chain.progress.sweep + count
        while chain.progress.sweep < stop:
            chain.step()

    sweep(burn_in)
    return sweep


def sweeps(data: Path, _: str) -> None:
    abalone, ailerons = (
        read_table(data / f"{n}.csv", {}, ReadOptions(), Limits()).table for n in ("abalone", "ailerons")
    )
    tenfold = Table(abalone.columns, np.tile(abalone.values, (10, 1)))
    values, logs = np.random.default_rng(0).uniform(0.1, 10, 10**6), numba.njit(_sum_of_logs)
    chains = [(abalone, 2), (abalone, 4), (tenfold, 2), (tenfold, 4)]
    log, *times = best_seconds(lambda: logs(values), *(_root_sweeps(*chain, 100) for chain in chains), repeats=7)
    log *= 1e9 / len(values)
    cell = [1e9 * t / REBUILD_EVERY / table.values.size for t, (table, _) in zip(times, chains, strict=True)]
    for children, own, large in ((2, cell[0], cell[2]), (4, cell[1], cell[3])):
        line(f"abalone `root` sweep a cell, {children} children / one `log`", f"{own:.0f} / {log:.1f} ns", own / log)
        line(f"ten times the rows / abalone, {children} children", f"{large:.0f} / {own:.0f} ns", large / own)
    line("abalone, four children / two", f"{cell[1]:.0f} / {cell[0]:.0f} ns", cell[1] / cell[0])
    two, four = (t / REBUILD_EVERY for t in best_seconds(*(_root_sweeps(ailerons, c, 100) for c in (2, 4)), repeats=3))
    line("Ailerons, four children / two", f"{four:.3f} / {two:.3f} s", four / two)


def _median_milliseconds(*requests: Callable[[], object]) -> list[float]:
    return list(1000 * np.median([[timed(request) for request in requests] for _ in range(1000)], axis=0))


def queries(data: Path, _: str) -> None:
    with running() as (api, _folder):
        model_id = api.train(api.upload(data / "abalone.csv"))[0]
        stored = read_model(np.frombuffer(bytearray(api.http.get(f"/v1/models/{model_id}/export").content), np.uint8))
        model = TableModel.of(stored.columns, stored.chains, stored.encoding)
        rows = Asked(read_table(data / "abalone.csv", {}, ReadOptions(), Limits()).table.values[:2048])
        values = np.random.default_rng(0).normal(size=model.network.work_per_row)
        out = np.empty_like(values)
        ours, exp = best_seconds(
            lambda: model.log_density(rows), lambda: [np.exp(values, out) for _ in rows.values], repeats=3
        )
        line("2,048 densities / `numpy.exp` of their steps of work", f"{ours:.2f} / {exp:.2f} s", ours / exp)

        path, headers = f"/v1/models/{model_id}/density", {"Content-Type": "application/json"}
        body = orjson.dumps({"rows": pl.read_csv(data / "abalone.csv").head(1).to_dicts()})
        one, live = _median_milliseconds(
            lambda: api.http.post(path, content=body, headers=headers).raise_for_status(),
            lambda: api.http.get("/health/live"),
        )
        line("one row over HTTP / `/health/live`, with httpx", f"{one:.2f} / {live:.2f} ms", one / live)
        bare = HTTPConnection(api.http.base_url.host, api.http.base_url.port)

        def send(*request: Any) -> None:
            bare.request(*request)
            bare.getresponse().read()

        one, live = _median_milliseconds(lambda: send("POST", path, body, headers), lambda: send("GET", "/health/live"))
        line("the same with `http.client`", f"{one:.2f} / {live:.2f} ms", one / live)


def jobs(data: Path, peers_python: str) -> None:
    seconds = {}
    for workers in (1, 2):
        with running("--workers", str(workers)) as (api, folder):
            dataset = api.upload(split_table(data, "cpu_small", folder)[0])
            seconds[workers] = min(api.train(dataset)[1] for _ in range(2))
            if workers == 1:
                continue
            line(
                "default job on cpu_small, one worker / two",
                f"{seconds[1]:.1f} / {seconds[2]:.1f} s",
                seconds[1] / seconds[2],
            )
            posted, job = (
                time.time(),
                api.call("POST", "/v1/jobs", json={"dataset_id": api.upload(data / "abalone.csv")["id"]}),
            )
            api.wait(job)
            first = next(entry for entry in api.server.entries("sampling") if entry["job_id"] == job["id"])
            wait = datetime.fromisoformat(first["time"]).timestamp() - posted
            line("upload and POST of abalone to the first sweep", f"{wait:.2f} s", "")
            if Path(peers_python).exists():
                peer = run_peer(peers_python, "learnspn_defaults", folder)[1]
                line(
                    "default job on cpu_small / one LearnSPN fit", f"{seconds[2]:.1f} / {peer:.1f} s", seconds[2] / peer
                )


def _write_table(path: Path, n_rows: int) -> None:
    """Twenty dependent columns: fourteen real, three integer and three categorical."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_rows, 4)) @ rng.normal(size=(4, 20)) + rng.normal(size=(n_rows, 20))
    columns: dict[str, np.ndarray] = {f"x{d}": values[:, d].round(4) for d in range(14)}
    columns |= {f"k{d}": rng.poisson(np.exp(values[:, d] / 3)) for d in range(14, 17)}
    columns |= {f"c{d}": np.array(["low", "mid", "high"])[np.digitize(values[:, d], [-1, 1])] for d in range(17, 20)}
    pl.DataFrame(columns).write_csv(path)


@contextmanager
def _watching(measure: Callable[[], float]) -> Iterator[list[float]]:
    seen, done = [measure()], threading.Event()

    def watch() -> None:
        while not done.wait(0.03):
            with suppress(psutil.Error):
                seen.append(measure())

    (thread := threading.Thread(target=watch)).start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()


def rows(*_: object) -> None:
    def measure(n_rows: int) -> tuple[float, float]:
        with running() as (api, folder):
            _write_table(folder / "table.csv", n_rows)
            dataset = api.upload(folder / "table.csv")
            runners = [psutil.Process(pid) for pid in api.server.wait_for("worker ready")["runners"]]
            with _watching(lambda: max(runner.memory_info().rss for runner in runners)) as memory:
                return api.train(dataset)[1], max(memory) / MB

    small, large = measure(200_000), measure(1_000_000)
    line("1,000,000 rows / 200,000, the default job", f"{large[0]:.0f} / {small[0]:.1f} s", large[0] / small[0])
    line("the same: a worker's peak memory", f"{large[1]:.0f} / {small[1]:.0f} MB", large[1] / small[1])


def upload(*_: object) -> None:
    with running() as (api, folder):
        path, process = folder / "table.csv", api.server.process
        _write_table(path, 1_000_000)
        with (
            httpx.Client(base_url=api.http.base_url, trust_env=False) as other,
            _watching(lambda: process.memory_info().rss) as memory,
            _watching(lambda: timed(lambda: other.get("/health/live"))) as waits,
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
    parts: dict[str, Callable[[Path, str], None]] = {p.__name__: p for p in (sweeps, queries, jobs, rows, upload)}
    heading("measure", "figures", "ratio")
    for part in chosen(parts, asked.only):
        parts[part](asked.data, asked.python)
