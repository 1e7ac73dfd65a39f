"""Jobs on PostgreSQL and Redis, two API processes and three workers, with kills, outages and steady queries.

One worker has a network namespace of its own, and is cut off now and then.
"""

import argparse
import hashlib
import itertools
import json
import math
import os
import random
import shutil
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from app.example import example_csv
from app.store.container import unpack
from benchmarks.harness import Api, Spn, heading, line
from benchmarks.namespace import Namespace, own_namespace
from benchmarks.servers import OwnServer, new_database, own_postgres, own_redis

SEEDS = 5
LONGEST_SECONDS = 1500
QUESTION = {"rows": [{"variety": "gala", "weight_g": 150.5, "diameter_mm": 71.0}]}
_LEASE_SECONDS = 4  # some outages outlast it
_WEIGHTS = {"chain process": 11, "worker": 3, "API process": 1, "PostgreSQL": 2, "Redis": 2, "network": 3}
_BACKLOG = 6  # unfinished jobs, at least, for as long as faults are due

scratch_database = new_database


def _without_times(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_times(part) for name, part in value.items() if not name.startswith("seconds")}
    return [_without_times(part) for part in value] if isinstance(value, list) else value


def model_digest(api: Api, model_id: str) -> str:
    """Of every array in the export, and all of its header but how long training took."""
    export = api.http.get(f"/v1/models/{model_id}/export").raise_for_status().content
    header, arrays = unpack("model", np.frombuffer(export, np.uint8))
    digest = hashlib.sha256(json.dumps(_without_times(header), sort_keys=True).encode())
    for name, array in arrays.items():
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


class Cluster(ExitStack):
    """The first API process is never killed, so that its memory can be watched from start to end."""

    def __init__(
        self,
        folder: Path,
        settings: dict[str, str],
        servers: Mapping[str, OwnServer] | None = None,
        namespace: Namespace | None = None,
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._servers, self._namespace = folder, settings, servers or {}, namespace
        self.apis = [self._api() for _ in range(2)]
        self.workers = [self._worker(index) for index in range(3)]
        self.kills = dict.fromkeys(
            ["chain process", "worker", "API process", *self._servers, *["network"] * bool(namespace)], 0
        )
        self.in_namespace = self.workers[:1] * bool(namespace)  # with those that were killed

    def _start(self, *command: str, namespace: Namespace | None = None) -> Spn:
        host = namespace.host if namespace else "127.0.0.1"
        settings = {name: value.replace("127.0.0.1", host) for name, value in self._settings.items()}
        started = Spn(self._folder, list(command), settings, prefix=namespace.prefix if namespace else ())
        self.callback(started.stop)
        return started

    def _worker(self, index: int) -> Spn:
        return self._start("worker", namespace=None if index else self._namespace)

    def _api(self) -> Api:
        return Api(self._start("serve", "--port", "0", "--workers", "0"))

    def kill_something(self, rng: random.Random) -> None:
        kind = rng.choices(list(self.kills), [_WEIGHTS[kind] for kind in self.kills])[0]
        ready = [index for index, worker in enumerate(self.workers) if worker.process.children()]
        if server := self._servers.get(kind):
            server.crash()
            time.sleep(rng.uniform(0.5, 1.5 * _LEASE_SECONDS))
            server.start()
        elif kind == "network" and self._namespace:
            self._namespace.set_link(is_up=False)
            time.sleep(rng.uniform(0.5, 2 * _LEASE_SECONDS))
            self._namespace.set_link(is_up=True)
        elif kind == "API process":
            self.apis[1].server.process.kill()
            self.apis[1] = self._api()
        elif len(ready) < (2 if kind == "worker" else 1):
            return  # the others are still starting, and faults in an idle cluster would show nothing
        elif kind == "worker":
            index = rng.choice(ready)
            for process in (self.workers[index].process, *self.workers[index].process.children()):
                process.kill()
            self.workers[index] = self._worker(index)
            self.in_namespace += self.workers[:1] * bool(self._namespace and not index)
        else:
            worker = self.workers[rng.choice(ready)]
            children, started = worker.process.children(), [entry["pid"] for entry in worker.entries("task started")]
            next((child for child in children if child.pid in started), children[-1]).kill()
        self.kills[kind] += 1


class Queries(threading.Thread):
    """One client that asks both API processes in turn, without a pause, until the block ends."""

    def __init__(self, cluster: Cluster, expected: dict[str, Any]) -> None:
        super().__init__(daemon=True)
        self._cluster, self._expected, self._done = cluster, expected, threading.Event()
        self.seconds, self.wrong, self.unreachable = list[float](), 0, 0
        self.refused, self.missed_by_the_first = 0, 0

    def run(self) -> None:
        turns, self._began = itertools.cycle(itertools.product(self._expected, range(2))), time.perf_counter()
        while not self._done.is_set():
            (model, index), began = next(turns), time.perf_counter()
            try:
                response = self._cluster.apis[index].http.post(f"/v1/models/{model}/marginal", json=QUESTION)
            except httpx.TransportError:
                self.unreachable += 1
            else:
                if response.status_code != 503:
                    self.wrong += response.json() != self._expected[model]
                    self.seconds.append(time.perf_counter() - began)
                    continue
                self.refused += 1  # a new API process cannot load a model while the database is away
            self.missed_by_the_first += index == 0

    def report(self, name: str) -> None:
        self._done.set()
        self.join()
        rate, p99 = len(self.seconds) / (time.perf_counter() - self._began), 1000 * np.quantile(self.seconds, 0.99)
        line(
            f"queries {name}",
            f"{rate:.0f} a second, p99 {p99:.1f} ms; {self.wrong} wrong of {len(self.seconds):,} answered; "
            f"{self.unreachable:,} found no server and {self.refused:,} got a 503, "
            f"{self.missed_by_the_first} of them at the API process that is never killed",
        )


def soak(cluster: Cluster, folder: Path, n_jobs: int, faults: int | None = None, linked: bool = True) -> bool:
    """Faults come until the jobs are done or, with `faults`, jobs are added until there have been that many."""
    api, rng = cluster.apis[0], random.Random(0)
    (folder / "table.csv").write_text(example_csv(2000))
    dataset = api.upload(folder / "table.csv")
    training = {} if linked else {"chains": 2, "sweeps": 200}
    specs = [{"spn": {"linked": linked}, "training": training | {"seed": seed}} for seed in range(SEEDS)]
    expected = {model: api.ask(model, "marginal", **QUESTION) for model in (api.train(dataset, **s)[0] for s in specs)}
    heading("measure", "result")
    (idle := Queries(cluster, expected)).start()
    time.sleep(10)
    idle.report("when idle")

    jobs: list[str] = []

    def submit() -> None:
        """Each job is posted twice, once to each API process."""
        body, key = {"dataset_id": dataset["id"], **specs[len(jobs) % SEEDS]}, {"Idempotency-Key": str(len(jobs))}
        jobs.append({each.call("POST", "/v1/jobs", json=body, headers=key)["id"] for each in cluster.apis}.pop())

    for _ in range(n_jobs):
        submit()
    (busy := Queries(cluster, expected)).start()
    began, api_memory, worker_memory = time.monotonic(), [], []
    while time.monotonic() < began + max(LONGEST_SECONDS, 10 * (faults or 0)):
        unfinished = sum(not job["finished_at"] for job in api.every("/v1/jobs"))
        is_fault_due = sum(cluster.kills.values()) < (math.inf if faults is None else faults)
        if faults is not None and is_fault_due:
            for _ in range(_BACKLOG - unfinished):
                submit()
        elif not unfinished:
            break
        time.sleep(rng.uniform(0.5, 2.5))
        with suppress(psutil.Error):
            api_memory.append(api.server.process.memory_info().rss / 2**20)
            family = [process for worker in cluster.workers for process in (worker.process, *worker.process.children())]
            worker_memory.append(max(process.memory_info().rss for process in family) / 2**20)
            if is_fault_due:
                cluster.kill_something(rng)
    busy.report("during training and faults")

    listed, models = {job["id"]: job for job in api.every("/v1/jobs")}, list(api.every("/v1/models"))
    digests = [model_digest(api, model) for model in expected]
    right = sum(
        listed[job]["status"] == "succeeded" and model_digest(api, listed[job]["model_id"]) == digests[n % SEEDS]
        for n, job in enumerate(jobs)
    )
    duplicates = len(listed) - len(jobs) - SEEDS + len(models) - len({model["job_id"] for model in models})
    made, kinds = sum(cluster.kills.values()), ", ".join(f"{kind} {count}" for kind, count in cluster.kills.items())
    line("faults", f"{made} in {time.monotonic() - began:.0f} s: {kinds}")
    line("jobs whose exported model is that of an unbroken run", f"{right} of {len(jobs)}; {duplicates} duplicated")
    if cluster.in_namespace:
        line(
            "tasks that the worker in the namespace started",
            sum(len(own.entries("task started")) for own in cluster.in_namespace),
        )
    for job in (job for job in listed.values() if job["status"] != "succeeded"):
        line(f"job {job['id']}", f"{job['status']}: {job['error']}")
    for name, sizes in (("API process", api_memory), ("largest worker process", worker_memory)):
        line(
            f"memory of the {name}, peak by quarter",
            ", ".join(f"{part.max():.0f}" for part in np.array_split(sizes, 4)) + " MB",
        )
    bad_queries = sum(queries.wrong + queries.missed_by_the_first for queries in (idle, busy))
    return right == len(jobs) and made >= (faults or 0) and not duplicates and not bad_queries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", help="a server on which to create a database, instead of one with outages")
    parser.add_argument("--redis", help="a server to use, instead of one with outages")
    parser.add_argument("--jobs", type=int, default=50, help="to begin with")
    parser.add_argument("--faults", type=int, help="add jobs until there have been this many faults")
    parser.add_argument("--unlinked", action="store_true", help="train leaves of one column, not the default model")
    asked = parser.parse_args()
    with ExitStack() as parts:
        can_cut = os.geteuid() == 0 and shutil.which("ip") and not (asked.postgres or asked.redis)
        if not (namespace := parts.enter_context(own_namespace()) if can_cut else None):
            print("No worker is cut off: that takes root, iproute2, and servers of the run's own.")
        wanted = [("PostgreSQL", asked.postgres, own_postgres), ("Redis", asked.redis, own_redis)]
        servers = {
            name: parts.enter_context(start(namespace.host if namespace else None))
            for name, given, start in wanted
            if not given
        }
        settings = {
            "SPN_DATABASE_URL": parts.enter_context(new_database(asked.postgres or servers["PostgreSQL"].url)),
            "SPN_REDIS_URL": asked.redis or servers["Redis"].url,
            "SPN_QUEUE_NAME": f"soak-{os.getpid()}",
            "SPN_CHECKPOINT_SECONDS": "1",
            "SPN_LEASE_SECONDS": str(_LEASE_SECONDS),
        }
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory()))
        settings["SPN_BLOB_URL"] = str(folder / "blobs")
        passed = soak(
            parts.enter_context(Cluster(folder, settings, servers, namespace)),
            folder,
            asked.jobs,
            asked.faults,
            not asked.unlinked,
        )
    raise SystemExit(0 if passed else "A job was lost or duplicated, a query went wrong, or time ran out.")


if __name__ == "__main__":
    main()
