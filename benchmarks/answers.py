"""The speed of queries, each as a ratio to a baseline in the same run.

Parts: lace, one_row, throughput, large, dependence.
"""

import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import orjson
import polars as pl
import psutil
from scipy.stats import gmean

from app.spn.numerics.jit import Floats
from benchmarks.harness import MB, Api, arguments, best_seconds, chosen, heading, line, running, timed, watching
from benchmarks.large_table import write_table

TABLES = ("abalone", "adult_5000", "cpu_small")
ROWS, PEERS_PREDICTED_ROWS, SAMPLES, CONNECTIONS = 4000, 200, 50_000, 8
QUERIES = (
    *("`density`", '`density` with `effort: "low"`', "`predict`", "`anomalies`", "`sample` as Arrow"),
    *("lace's `logp`", "lace's `predict`", "lace's `simulate`"),
)
ARROW, JSON = {"Accept": "application/vnd.apache.arrow.stream"}, {"Content-Type": "application/json"}


def _ask_peer(peer: "subprocess.Popen[bytes]", query: str) -> None:
    assert peer.stdin and peer.stdout
    if query:
        peer.stdin.write(f"{query}\n".encode())
    if not peer.stdout.readline():
        raise RuntimeError("pylace has stopped")


def _busy_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _beside_lace(api: Api, path: Path, python: str) -> Floats:
    """The `QUERIES` of ours and then of lace, each on `ROWS` rows or for the samples: seconds, and busy cores."""
    table, dataset = pl.read_csv(path, infer_schema_length=None), api.upload(path)
    model, quick = (api.train(dataset, training={"effort": effort})[0] for effort in ("normal", "low"))
    column, rows = next(c for c, kind in table.schema.items() if kind.is_numeric()), table.head(ROWS).write_csv()

    def post(query: str, of: str = model, **request: Any) -> None:
        api.http.post(f"/v1/models/{of}/{query}", **request).raise_for_status()

    command = [python, "-P", str(Path(__file__).with_name("peer_queries.py")), str(path), column]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as peer:
        _ask_peer(peer, "")
        ours: list[Callable[[], object]] = [
            partial(post, "density", content=rows),
            partial(post, "density", quick, content=rows),
            partial(post, "predict", content=rows, params={"columns": orjson.dumps([column]).decode()}),
            partial(post, "anomalies", content=rows),
            partial(post, "sample", json={"n": SAMPLES}, headers=ARROW),
        ]
        theirs = [partial(_ask_peer, peer, query) for query in ("density", "predict", "sample")]
        seconds, cores = best_seconds(*ours, *theirs), []
        for action, process in [(own, api.server.process) for own in ours] + [
            (own, psutil.Process(peer.pid)) for own in theirs
        ]:
            before, elapsed = _busy_seconds(process), 0.0
            while elapsed < 0.5:  # processor time is counted in hundredths of a second
                elapsed += timed(action)
            cores.append((_busy_seconds(process) - before) / elapsed)
    seconds[QUERIES.index("lace's `predict`")] *= ROWS / PEERS_PREDICTED_ROWS
    return np.array([seconds, cores])


def lace(data: Path, python: str) -> None:
    with running() as (api, folder):
        for name in TABLES:
            pl.read_csv(data / f"{name}.csv", infer_schema=False).drop_nulls().write_csv(folder / f"{name}.csv")
        seconds, cores = np.stack([_beside_lace(api, folder / f"{name}.csv", python) for name in TABLES], axis=2)
    heading("ours / the baseline, in ms", *TABLES, "rate", "rate for each busy core")
    for ours, theirs in ((0, 5), (1, 5), (2, 6), (3, 0), (4, 7)):
        pairs = (f"{1000 * own:,.0f} / {1000 * other:,.0f}" for own, other in seconds[[ours, theirs]].T)
        rates = (float(gmean(spent[theirs] / spent[ours])) for spent in (seconds, seconds * cores))
        line(f"{QUERIES[ours]} / {QUERIES[theirs]}", *pairs, *rates)


def _median_milliseconds(*requests: Callable[[], object]) -> list[float]:
    return list(1000 * np.median([[timed(request) for request in requests] for _ in range(1000)], axis=0))


def _one_row_body(path: Path) -> bytes:
    return orjson.dumps({"rows": pl.read_csv(path, n_rows=1000, infer_schema_length=None).head(1).to_dicts()})


def one_row(data: Path, _: str) -> None:
    heading("one row / `/health/live`, in ms", *TABLES, "geometric mean")
    found = []
    with running() as (api, _folder):
        bare = HTTPConnection(api.http.base_url.host, api.http.base_url.port)

        def send(*request: Any) -> None:
            bare.request(*request)
            bare.getresponse().read()

        for name in TABLES:
            model, body = api.train(api.upload(data / f"{name}.csv"))[0], _one_row_body(data / f"{name}.csv")
            api.call("POST", path := f"/v1/models/{model}/density", content=body, headers=JSON)
            with_httpx = partial(api.http.post, path, content=body, headers=JSON), partial(api.http.get, "/health/live")
            bare.close()  # the service has dropped it during the job
            with_bare = partial(send, "POST", path, body, JSON), partial(send, "GET", "/health/live")
            found.append([_median_milliseconds(*with_httpx), _median_milliseconds(*with_bare)])
    for client, times in zip(("httpx", "`http.client`"), np.array(found).transpose(1, 0, 2), strict=True):
        ratio = float(np.exp(np.log(times[:, 0] / times[:, 1]).mean()))
        line(f"with {client}", *(f"{one:.2f} / {live:.2f}" for one, live in times), ratio)


def _ask_for(url: str, path: str, body: bytes, seconds: float) -> int:
    """The number of answers that one connection gets in that time."""
    connection, end, count = HTTPConnection(url), time.perf_counter() + seconds, 0
    while time.perf_counter() < end:
        connection.request("POST", path, body, JSON)
        with connection.getresponse() as response:
            count += response.read().startswith(b'{"log_density"')
    return count


def throughput(data: Path, _: str) -> None:
    """The clients run on the service's own cores."""
    heading("API processes", f"one-row densities a second on abalone, from {CONNECTIONS} connections", "ratio")
    rates, body = list[float](), _one_row_body(data / "abalone.csv")
    for processes in (1, 2):
        with running("--api-processes", str(processes)) as (api, _folder), ThreadPoolExecutor(CONNECTIONS) as clients:
            path = f"/v1/models/{api.train(api.upload(data / 'abalone.csv'))[0]}/density"
            ask = partial(_ask_for, api.http.base_url.netloc.decode(), path, body)
            list(clients.map(ask, [3.0] * CONNECTIONS))  # each process loads the model
            rates.append(sum(clients.map(ask, [5.0] * CONNECTIONS)) / 5.0)
        line(processes, f"{rates[-1]:,.0f}", rates[-1] / rates[0])


def _drag(api: Api, model: str, table: pl.DataFrame) -> None:
    """What the dashboard asks for its twelve cards once a range is let go, here one request after another."""
    first, *others = table.columns[:12]
    given = {first: {"min": table[first].quantile(0.5), "max": table[first].quantile(0.85)}}
    ends = {name: np.linspace(table[name].to_numpy().min(), table[name].to_numpy().max(), 32) for name in others}
    rows = [{name: {"min": low, "max": own[-1]}} for name, own in ends.items() for low in own[:-1]]
    api.ask(model, "moments", given=given, columns=others)
    api.ask(model, "conditional", given=given, rows=rows)
    api.ask(model, "marginal", rows=[given])


def large(*_: object) -> None:
    heading("on a model of 20 columns", "figures", "ratio")
    with running() as (api, folder), httpx.Client(base_url=api.http.base_url, trust_env=False) as other:
        write_table(small := folder / "small.csv", 50_000)
        write_table(scored := folder / "scored.csv", 1_000_000)
        model, body = api.train(api.upload(small))[0], _one_row_body(small)
        ask = partial(other.post, path := f"/v1/models/{model}/density", content=body, headers=JSON)
        idle = _median_milliseconds(ask)[0]
        (drag,) = best_seconds(partial(_drag, api, model, pl.read_csv(small)), repeats=3)
        line("the dashboard's cards after a drag / one row", f"{1000 * drag:.0f} / {idle:.2f} ms", 1000 * drag / idle)

        def score() -> None:
            with scored.open("rb") as file:
                answer = api.http.post(path, content=file, headers=ARROW).raise_for_status().content
            assert pl.read_ipc_stream(answer)["log_density"].is_finite().sum() == 1_000_000

        with watching(lambda: api.server.process.memory_info().rss) as memory, watching(lambda: timed(ask)) as waits:
            seconds = timed(score)
        added, size, (median, slow) = (max(memory) - memory[0]) / MB, scored.stat().st_size / MB, (50, 99)
        line("`density` of 1,000,000 rows, in one request", f"{seconds:.0f} s", "")
        line("memory that it adds to the API process / the file", f"{added:.0f} / {size:.0f} MB", added / size)
        for name, share in (("median", median), ("99th percentile", slow)):
            wait = 1000 * float(np.percentile(waits, share))
            line(f"one row meanwhile, {name} / when idle", f"{wait:.1f} / {idle:.2f} ms", wait / idle)


def dependence(data: Path, _: str) -> None:
    """A model's first answer for the dashboard's map, which needs every pair."""
    with running() as (api, _folder):
        model, training = api.train(api.upload(data / "wide/ames.csv"))
        seconds = timed(partial(api.ask, model, "dependence", n=300))
    heading("measure", "figures", "ratio")
    line("`dependence` of all 72 columns of ames / its job", f"{seconds:.2f} / {training:.1f} s", seconds / training)


if __name__ == "__main__":
    asked = arguments(__doc__, ("--python", {"default": ".venv-peers/bin/python", "help": "from `make peers`"}))
    parts: dict[str, Callable[[Path, str], None]] = {
        part.__name__: part for part in (lace, one_row, throughput, large, dependence)
    }
    for name in chosen(parts, asked.only):
        parts[name](asked.data, asked.python)
