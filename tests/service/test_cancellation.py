"""Work ends when nobody waits for it. Cancellation is timed by counting checks, and never by the clock."""

import io
import itertools
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import polars as pl
import pytest
import uvicorn
from starlette.requests import ClientDisconnect

from app.api.messages.disconnection import ClientWatch
from app.api.messages.streaming import Body, Streamed
from app.core.cancellation import Cancelled, cancel_when, check_cancelled
from app.example import example_csv
from app.library.target import LocalTarget
from app.spn.inference.evaluation import evaluate
from app.spn.inference.model import TableModel
from app.store.formats import read_model
from tests.harness import QUICK

FRUIT = pl.read_csv(example_csv(300).encode())
FRUIT[list(range(0, 300, 10)), "sugar_brix"] = None
ROWS = FRUIT.drop("grade").to_dicts()
QUERIES = [
    ("marginal", {"rows": ROWS, "uncertainty": True}),
    ("conditional", {"rows": ROWS, "given": {"grade": "table"}}),
    ("predict", {"rows": ROWS}),
    ("anomalies", {"rows": ROWS}),
    ("odd", {"rows": ROWS}),
    ("evaluate", {"rows": ROWS}),
    ("fill", {"rows": ROWS}),
    ("fill", {"rows": ROWS, "method": "draw", "seed": 1}),
    ("sample", {"n": 20_000, "seed": 1}),
    ("synthesize", {"n": 4000, "seed": 1}),  # whose candidates fill two blocks
    ("moments", {}),
    ("dependence", {"n": 200, "seed": 1}),
]


@pytest.fixture(scope="module")
def dataset(service):
    return service.upload(FRUIT.write_csv())["id"]


@pytest.fixture(scope="module", params=[True, False], ids=["multivariate", "univariate"])
def export(service, dataset, request):
    model = service.train(dataset, spn={"missing": "modelled", "linked": request.param}, training=QUICK)
    return service.http.get(f"/v1/models/{model}/export").content


def after(n_checks):
    """A condition that holds once it has been checked so often."""
    checks = itertools.count()
    return lambda: next(checks) >= n_checks


def counted(work):
    """Its result, and how often it checked for cancellation."""
    checks = []
    with cancel_when(lambda: checks.append(None)):
        return work(), len(checks)


@pytest.mark.parametrize(("question", "body"), QUERIES, ids=[question for question, _ in QUERIES])
def test_a_query_stops_midway_and_spoils_no_later_one(export, question, body):
    answer, n_checks = counted(lambda: LocalTarget.of_export(export).post(question, body))
    assert n_checks > 1
    target = LocalTarget.of_export(export)
    with cancel_when(after(n_checks // 2)), pytest.raises(Cancelled):
        target.post(question, body)
    assert target.post(question, body) == answer


@pytest.mark.parametrize("write", [pl.DataFrame.write_ndjson, pl.DataFrame.write_parquet])
def test_reading_a_file_stops_too(export, write):
    write(FRUIT, file := io.BytesIO())
    with cancel_when(after(0)), pytest.raises(Cancelled) as caught:
        LocalTarget.of_export(export).post_file("marginal", file, {}, None)
    assert "read_query_rows" in [entry.name for entry in caught.traceback]


def figures(report):
    scores = (part for column in report.columns.values() for part in (column, column.baseline))
    return [
        report.log_likelihood,
        *(figure for part in scores for _, figure in part if isinstance(figure, int | float)),
    ]


def test_an_evaluation_reports_on_the_rows_that_it_had_time_for(export):
    stored = read_model(np.frombuffer(export, np.uint8).copy())
    model = TableModel.of(stored.columns, stored.chains, stored.encoding, stored.facts)
    values = model.sample(model.condition(model.nothing), 100, np.random.default_rng(0))
    values[0, 3] = 12.0  # a column without any value would count as unknown, and not as missing

    def report(n_rows, is_late=None):
        return evaluate(model, values[:n_rows], [0, 1, 3], 1000, None, is_late)

    checks = []
    whole, in_time = report(100), report(100, lambda: checks.append(None))
    assert (in_time.n_rows, in_time.warnings) == (100, [])
    assert figures(in_time) == pytest.approx(figures(whole), rel=1e-9)
    at_once, midway = report(100, after(0)), report(100, after(len(checks) // 2))
    assert 1 == at_once.n_rows < midway.n_rows < 100
    for cut in (at_once, midway):
        assert [warning.code for warning in cut.warnings] == ["evaluation_cut_short"]
        assert figures(cut) == pytest.approx(figures(report(cut.n_rows)), rel=1e-9)
        assert cut.synthetic == whole.synthetic
    left = threading.Event()
    with cancel_when(left.is_set), pytest.raises(Cancelled):
        report(100, left.set)


def test_a_job_without_time_cuts_its_evaluation_short(service, dataset):
    model = service.train(dataset, training=QUICK | {"validation_fraction": 0.2, "max_seconds": 1e-9})
    report = service.get(f"/v1/models/{model}")["evaluation"]
    assert report["n_rows"] == report["columns"]["variety"]["n"] == 1
    assert "evaluation_cut_short" in [warning["code"] for warning in report["warnings"]]


class EndlessWork:
    def __init__(self):
        self.began, self.ended, self.given_up = threading.Event(), threading.Event(), threading.Event()

    def __call__(self):
        self.began.set()
        try:
            while not self.given_up.is_set():
                check_cancelled()
                time.sleep(0.01)
        except Cancelled:
            self.ended.set()
            raise


@contextmanager
def serving(application):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(application, lifespan="off", log_config=None, ws="none"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            yield listener.getsockname()
        finally:
            server.should_exit = True
            thread.join()


@pytest.mark.parametrize("has_begun_to_answer", [False, True])
def test_work_ends_when_its_client_leaves(has_begun_to_answer):
    work = EndlessWork()

    async def whole(scope, receive, send):
        await receive()
        with ClientWatch(receive, threads) as client, suppress(ClientDisconnect):
            await client.run(work)

    with ThreadPoolExecutor(1) as threads:
        streamed = Streamed(Body(b"1\n", iter(work, None), bytes), {}, "text/csv", threads)
        with serving(streamed if has_begun_to_answer else whole) as address:
            try:
                with socket.create_connection(address) as client:
                    client.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
                    assert work.began.wait(60)
                    assert not work.ended.wait(0.2)
                assert work.ended.wait(60)
            finally:
                work.given_up.set()
