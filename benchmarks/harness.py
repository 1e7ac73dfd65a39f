"""What the benchmarks share: a live service, timing, and Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

SPN = str(Path(sys.executable).with_name("spn"))
MB = 2**20


def arguments(description: str | None, *extras: tuple[str, dict[str, Any]]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of tables")
    parser.add_argument("--only", nargs="+", default=[], help="just these tables or parts")
    for flag, options in extras:
        parser.add_argument(flag, **options)
    return parser.parse_args()


def chosen(names: Iterable[str], only: list[str]) -> list[str]:
    names = list(names)
    return [name for name in names if name in only] or names


def best_seconds(*actions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each action's shortest time. They take turns, so that a busy spell falls on all alike."""
    times = [[timed(action) for action in actions] for _ in range(repeats)]
    return [min(own) for own in zip(*times, strict=True)]


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


@contextmanager
def watching(measure: Callable[[], float]) -> Iterator[list[float]]:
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


def heading(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|{' --- |' * len(names)}", flush=True)


def line(*cells: object) -> None:
    print(f"| {' | '.join(f'{c:.2f}' if isinstance(c, float) else str(c) for c in cells)} |", flush=True)


def split_table(data: Path, name: str, folder: Path) -> tuple[Path, Path]:
    """By the script that lies beside the data folder."""
    subprocess.run([sys.executable, "-B", data.resolve().parent / "split.py", data / f"{name}.csv", folder], check=True)
    return folder / "train.csv", folder / "test.csv"


class Spn:
    """A running `spn` command, with its log in a file."""

    def __init__(
        self,
        folder: Path,
        command: list[str],
        settings: Mapping[str, str] | None = None,
        source: Path | None = None,
        prefix: Iterable[str] = (),
    ) -> None:
        """`source` holds another version of the project, to run in place of the installed one; `prefix` runs it."""
        self.log, environment = folder / f"{time.time_ns()}.log", {**os.environ, **(settings or {})}
        if source:
            environment["PYTHONPATH"] = os.pathsep.join([str(source), str(source / "client")])
        with self.log.open("w") as log:
            arguments = [*prefix, SPN, *command, "--data-dir", str(folder / "data")]
            self.process = psutil.Popen(arguments, stderr=log, env=environment, cwd=source)

    def entries(self, message: str) -> list[dict[str, Any]]:
        lines = self.log.read_text().splitlines(keepends=True)
        return [json.loads(text) for text in lines if f'"message": "{message}' in text and text.endswith("\n")]

    def wait_for(self, message: str) -> dict[str, Any]:
        while not (found := self.entries(message)):
            if self.process.poll() is not None:
                raise RuntimeError(self.log.read_text())
            time.sleep(0.05)
        return found[0]

    def stop(self) -> None:
        if self.process.poll() is None:
            self.process.terminate()
            self.process.wait()


class Api:
    def __init__(self, server: Spn) -> None:
        self.server = server
        self.http = httpx.Client(base_url=server.wait_for("serving at")["url"], timeout=3600, trust_env=False)

    def call(self, method: str, path: str, **request: Any) -> Any:
        response = self.http.request(method, path, **request)
        if not response.is_success:
            raise RuntimeError(response.text)
        return response.json()

    def every(self, path: str) -> Iterator[Any]:
        """The items of all pages of a list."""
        after = ""
        while after is not None:
            page = self.call("GET", path, params={"limit": 1000, "after": after})
            yield from page["items"]
            after = page["next"]

    def upload(self, path: Path, **fields: Any) -> Any:
        with path.open("rb") as file:
            return self.call("POST", "/v1/datasets", content=file, params={k: json.dumps(v) for k, v in fields.items()})

    def wait(self, job: Any) -> Any:
        while job["status"] in ("queued", "running"):
            time.sleep(0.1)
            job = self.call("GET", f"/v1/jobs/{job['id']}")
        if job["status"] != "succeeded":
            raise RuntimeError(job)
        return job

    def train(self, dataset: Any, **spec: Any) -> tuple[str, float]:
        """The model's id, and the seconds from the POST until the job is seen to have succeeded."""
        began = time.perf_counter()
        job = self.wait(self.call("POST", "/v1/jobs", json={"dataset_id": dataset["id"], **spec}))
        return job["model_id"], time.perf_counter() - began

    def ask(self, model: str, question: str, **body: Any) -> Any:
        return self.call("POST", f"/v1/models/{model}/{question}", json=body)

    def mean_log_density(self, model: str, path: Path) -> tuple[float, int]:
        """Over the rows that are possible, with the number that are not."""
        values = self.call("POST", f"/v1/models/{model}/density", content=path.read_bytes())["log_density"]
        possible = [value for value in values if value is not None]
        return sum(possible) / len(possible), len(values) - len(possible)


@contextmanager
def running(*command: str, source: Path | None = None) -> Iterator[tuple[Api, Path]]:
    """A warm embedded service, and a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        server = Spn(Path(folder), ["serve", "--port", "0", *command], source=source)
        try:
            server.wait_for("worker ready")
            yield Api(server), Path(folder)
        finally:
            server.stop()
