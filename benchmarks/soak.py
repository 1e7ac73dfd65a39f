"""Fifty jobs on PostgreSQL and Redis, two API processes and three workers, with random kills and steady queries."""

import argparse
import itertools
import os
import random
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import psycopg
from sqlalchemy import make_url

from app.example import example_csv
from benchmarks.harness import Api, Spn, heading, line

SEEDS = 5
LONGEST_SECONDS = 1500
QUESTION = {"rows": [{"variety": "gala", "weight_g": 150.5, "diameter_mm": 71.0}]}


@contextmanager
def scratch_database(url: str) -> Iterator[str]:
    name = f"spn_soak_{os.urandom(4).hex()}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(url).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Cluster(ExitStack):
    """The first API process is never killed, so that its memory can be watched from start to end."""

    def __init__(self, folder: Path, settings: dict[str, str]) -> None:
        super().__init__()
        self._folder, self._settings = folder, settings
        self.apis = [self._api() for _ in range(2)]
        self.workers = [self._start("worker") for _ in range(3)]
        self.kills = {"chain process": 0, "worker": 0, "API process": 0}

    def _start(self, *command: str) -> Spn:
        started = Spn(self._folder, list(command), self._settings)
        self.callback(started.stop)
        return started

    def _api(self) -> Api:
        return Api(self._start("serve", "--port", "0", "--workers", "0"))

    def kill_something(self, rng: random.Random) -> None:
        kind, index = rng.choices(list(self.kills), [6, 2, 1])[0], rng.randrange(len(self.workers))
        if kind == "API process":
            self.apis[1].server.process.kill()
            self.apis[1] = self._api()
        elif not (children := self.workers[index].process.children()):
            return  # still starting
        elif kind == "worker":
            for process in (self.workers[index].process, *children):
                process.kill()
            self.workers[index] = self._start("worker")
        else:
            started = [entry["pid"] for entry in self.workers[index].entries("task started")]
            next((child for child in children if child.pid in started), children[-1]).kill()
        self.kills[kind] += 1


class Queries(threading.Thread):
    """One client that asks both API processes in turn, without a pause, until the block ends."""

    def __init__(self, cluster: Cluster, expected: dict[str, Any]) -> None:
        super().__init__(daemon=True)
        self._cluster, self._expected, self._done = cluster, expected, threading.Event()
        self.seconds, self.wrong, self.unreachable = list[float](), 0, 0

    def run(self) -> None:
        turns, self._began = itertools.cycle(itertools.product(self._expected, range(2))), time.perf_counter()
        while not self._done.is_set():
            (model, index), began = next(turns), time.perf_counter()
            try:
                answer = self._cluster.apis[index].http.post(f"/v1/models/{model}/marginal", json=QUESTION).json()
                self.wrong += answer != self._expected[model]
                self.seconds.append(time.perf_counter() - began)
            except httpx.TransportError:
                self.unreachable += 1

    def report(self, name: str) -> None:
        self._done.set()
        self.join()
        rate, p99 = len(self.seconds) / (time.perf_counter() - self._began), 1000 * np.quantile(self.seconds, 0.99)
        line(f"queries {name}", f"{rate:.0f} a second, p99 {p99:.1f} ms; {self.wrong} wrong of {len(self.seconds):,}")


def soak(cluster: Cluster, folder: Path, n_jobs: int) -> bool:
    api, rng = cluster.apis[0], random.Random(0)
    (folder / "table.csv").write_text(example_csv(2000))
    dataset = api.upload(folder / "table.csv")
    specs = [{"training": {"chains": 2, "sweeps": 200, "seed": seed}} for seed in range(SEEDS)]
    expected = {model: api.ask(model, "marginal", **QUESTION) for model in (api.train(dataset, **s)[0] for s in specs)}
    heading("measure", "result")
    (idle := Queries(cluster, expected)).start()
    time.sleep(10)
    idle.report("when idle")

    jobs = []
    for number in range(n_jobs):  # each is posted twice, once to each API process
        request = {
            "json": {"dataset_id": dataset["id"], **specs[number % SEEDS]},
            "headers": {"Idempotency-Key": str(number)},
        }
        jobs.append({each.call("POST", "/v1/jobs", **request)["id"] for each in cluster.apis}.pop())
    (busy := Queries(cluster, expected)).start()
    began, api_memory, worker_memory = time.monotonic(), [], []
    while time.monotonic() < began + LONGEST_SECONDS:
        listed = {job["id"]: job for job in api.call("GET", "/v1/jobs", params={"limit": 1000})["items"]}
        if all(job["finished_at"] for job in listed.values()):
            break
        time.sleep(rng.uniform(2, 5))
        with suppress(psutil.Error):
            api_memory.append(api.server.process.memory_info().rss / 2**20)
            family = [process for worker in cluster.workers for process in (worker.process, *worker.process.children())]
            worker_memory.append(max(process.memory_info().rss for process in family) / 2**20)
            cluster.kill_something(rng)
    busy.report("during training and kills")

    answers, models = list(expected.values()), api.call("GET", "/v1/models", params={"limit": 1000})["items"]
    right = sum(
        listed[job]["status"] == "succeeded"
        and api.ask(listed[job]["model_id"], "marginal", **QUESTION) == answers[n % SEEDS]
        for n, job in enumerate(jobs)
    )
    duplicates = len(listed) - n_jobs - SEEDS + len(models) - len({model["job_id"] for model in models})
    line(
        "kills",
        ", ".join(f"{kind} {count}" for kind, count in cluster.kills.items())
        + f"; in {time.monotonic() - began:.0f} s",
    )
    line("jobs that answer as an unbroken run does", f"{right} of {n_jobs}; {duplicates} duplicated")
    for name, sizes in (("API process", api_memory), ("largest worker process", worker_memory)):
        line(
            f"memory of the {name}, peak by quarter",
            ", ".join(f"{part.max():.0f}" for part in np.array_split(sizes, 4)) + " MB",
        )
    return right == n_jobs and not duplicates and not idle.wrong + busy.wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", default="postgresql://postgres@127.0.0.1/postgres", help="may create databases")
    parser.add_argument("--redis", default="redis://127.0.0.1")
    parser.add_argument("--jobs", type=int, default=50)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, scratch_database(asked.postgres) as database:
        stores = {"SPN_DATABASE_URL": database, "SPN_REDIS_URL": asked.redis, "SPN_QUEUE_NAME": f"soak-{os.getpid()}"}
        with Cluster(Path(scratch), stores | {"SPN_CHECKPOINT_SECONDS": "1"}) as running:
            passed = soak(running, Path(scratch), asked.jobs)
    raise SystemExit(0 if passed else "A job was lost or duplicated, or an answer was wrong.")
