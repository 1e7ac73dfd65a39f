"""`spn_service.fit` gives the model that a job gives."""

import io
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import spn_service
from app.example import example_csv
from app.library import fitting
from app.store.container import unpack
from tests.library.settings import FITTING, TRAINING

FRUIT = pd.read_csv(io.StringIO(example_csv(150)))


def without_times(value):
    if isinstance(value, dict):
        return {name: without_times(own) for name, own in value.items() if "second" not in name}
    return list(map(without_times, value)) if isinstance(value, list) else value


def contents(model, folder):
    """All that its export holds, but for how long the training took."""
    model.export(path := folder / "model.spn")
    header, arrays = unpack("model", np.fromfile(path, np.uint8))
    return without_times(header), {name: array.tobytes() for name, array in arrays.items()}


@pytest.mark.parametrize(
    "arguments",
    [
        {"training": {"seed": 1}},
        {"spn": {"linked": False}},
        {"spn": {"structure": "balanced"}, "training": TRAINING | {"sampler": "bottom_up"}},
        {"spn": {"missing": "modelled"}, "training": TRAINING | {"validation_fraction": 0.2}},
        {"columns": {"blemishes": {"type": "categorical"}}, "training": TRAINING | {"max_rows": 100}},
        {"tuning": {"trials": 3}},
        {"spn": {"linked": False}, "tuning": {"trials": 20}},  # enough for trials to learn from earlier ones
    ],
    ids=["default", "univariate", "balanced", "held out", "declared", "tuned", "tuned univariate"],
)
def test_the_model_is_the_jobs_to_the_last_bit(client, tmp_path, arguments):
    local, served = (fit(FRUIT, **FITTING | arguments) for fit in (spn_service.fit, client.fit))
    assert contents(local, tmp_path) == contents(served, tmp_path)


def test_every_kind_of_table_gives_the_same_model(tmp_path):
    (path := tmp_path / "fruit.csv").write_text(example_csv(150))
    structured = FRUIT.to_records(index=False)
    tables = [path, str(path), pl.read_csv(path), FRUIT.to_dict("records"), FRUIT.to_dict("list"), structured]
    expected = contents(spn_service.fit(FRUIT, **FITTING), tmp_path)
    assert [contents(spn_service.fit(table, **FITTING), tmp_path) == expected for table in tables] == [True] * 6


def test_a_large_pandas_frame_is_read_as_a_small_one_is(monkeypatch, tmp_path):
    frame = FRUIT.assign(ripe=FRUIT.sugar_brix > 12, count=FRUIT.blemishes.where(FRUIT.index > 3))
    frame.loc[5, "variety"], frame.loc[6, "weight_g"] = None, np.inf
    tables = [frame, frame.astype({"diameter_mm": "float32"})]
    expected = [contents(spn_service.fit(table, **FITTING), tmp_path) for table in tables]
    monkeypatch.setattr(fitting, "_MANY_CELLS", 1)
    assert [contents(spn_service.fit(table, **FITTING), tmp_path) for table in tables] == expected


def test_another_seed_gives_another_model():
    first, second = (spn_service.fit(FRUIT, **FITTING | {"training": TRAINING | {"seed": seed}}) for seed in (1, 2))
    assert not first.marginal(FRUIT).equals(second.marginal(FRUIT))


def test_the_warnings_are_the_clients_and_point_at_the_caller(client):
    found = []
    for fit in (spn_service.fit, client.fit):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit(FRUIT.assign(id=range(len(FRUIT))), **FITTING)
        found.append([(own.message.code, own.message.detail, own.filename) for own in caught])
    assert found[0] == found[1]
    assert ("column_ignored", __file__) in [(code, file) for code, _, file in found[0]]


@pytest.mark.parametrize(
    "arguments",
    [{"training": {"sead": 1}}, {"columns": {"weight": {"type": "real"}}}, {"training": {"draws": 10**6}}],
    ids=["field", "column", "limit"],
)
def test_a_refusal_is_the_clients(client, arguments):
    found = []
    for fit in (spn_service.fit, client.fit):
        with pytest.raises(spn_service.ServiceError) as caught:
            fit(FRUIT, **arguments)
        found.append((caught.value.code, caught.value.detail, caught.value.status))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("table", "arguments", "cause"),
    [
        (FRUIT, {"alias": "prod"}, "what a service holds"),
        (FRUIT, {"returns": "numpy"}, "`returns` is one of"),
        (np.arange(5), {}, "rows by columns"),
        ({"a": [1, 2], "b": [1]}, {}, "of the same length"),
        ({"a": 1}, {}, "a list of cells"),
    ],
)
def test_what_cannot_be_fitted_is_named(table, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        spn_service.fit(table, **arguments)


def test_progress_is_shown_unless_it_is_turned_off(capsys):
    spn_service.fit(FRUIT, **FITTING)
    assert capsys.readouterr() == ("", "")
    spn_service.fit(FRUIT, training=TRAINING)
    out, bar = capsys.readouterr()
    assert (out, "sampling" in bar, "100%" in bar) == ("", True, True)


def test_a_deadline_ends_a_run_that_would_take_hours():
    model = spn_service.fit(FRUIT, training={"chains": 2, "sweeps": 10**6, "max_seconds": 1}, progress=False)
    assert np.isfinite(model.marginal(FRUIT)).all()


def test_a_fit_on_threads_alone_gives_the_same_model(tmp_path):
    with ThreadPoolExecutor(1) as pool:  # only the main thread forks
        threaded = pool.submit(spn_service.fit, FRUIT, **FITTING).result()
    assert contents(threaded, tmp_path) == contents(spn_service.fit(FRUIT, **FITTING), tmp_path)


def test_an_interrupt_stops_the_chains():
    def interrupt(phase, fraction, seconds_left):
        if fraction:
            raise KeyboardInterrupt

    request = fitting.JobSpec.model_validate({"training": {"chains": 4, "sweeps": 10**6}})
    training = fitting.Training(fitting.read(FRUIT, None, None).table, request, fitting.limits_of_environment())
    with pytest.raises(KeyboardInterrupt):
        training.run(interrupt)
    for thread in [thread for thread in threading.enumerate() if thread.name == "spn-fit"]:
        thread.join(600)
        assert not thread.is_alive()
