"""A file from outside is checked in full: a right checksum proves nothing about what it holds."""

import numpy as np
import pytest

from app.store.container import pack, unpack
from tests.harness import APPLE, QUICK, problem


@pytest.fixture(scope="module")
def export(service, fruit):
    return service.http.get(f"/v1/models/{service.train(fruit, spn={'linked': False}, training=QUICK)}/export").content


@pytest.fixture(scope="module")
def linked_export(service, fruit_model):
    return service.http.get(f"/v1/models/{fruit_model}/export").content


def tampered(export, change):
    meta, arrays = unpack("model", np.frombuffer(bytearray(export), np.uint8))
    change(meta, arrays)
    return b"".join(pack("model", meta, arrays))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda _, a: a["0.network.child"].put(3, 10**9), "edge"),
        (lambda _, a: a["0.network.child"].put(3, -1), "edge"),
        (lambda _, a: a["1.network.first"].put(-2, 10**9), "edges"),
        (lambda _, a: a["0.network.column"].put(-1, 99), "column"),
        (lambda _, a: a["0.network.is_sum"].put(-1, False), "decomposable"),
        (lambda _, a: a["0.network.cuts"].put(1, np.nan), "bins"),
        (lambda _, a: a["0.draws.weight"].put(0, 0.123), "weights"),
        (lambda _, a: a["0.draws.sharpness"].put(0, np.nan), "scale"),
        (lambda _, a: a.update({"1.draws.table": a["1.draws.table"][:, 1:]}), "'table'"),
        (lambda _, a: a.pop("1.draws.table"), "arrays"),
        (lambda m, _: m["columns"][0]["categories"].pop(), "'variety'"),
        (lambda m, _: m.pop("provenance"), "provenance"),
        (lambda m, _: m["encoding"]["axes"].pop(), "encoding"),
        (lambda m, _: m["encoding"].update(gapped=[9]), "gaps"),
        (lambda m, _: m["encoding"].update(gapped=[1]), "'first_cut'"),
        (lambda m, _: m["encoding"]["axes"][1].update(step=0), "step"),
        (lambda m, _: m["encoding"]["axes"][1].update(values=[2, 1], counts=[1, 1]), "axes.1"),
        (lambda m, _: m["encoding"]["axes"][0].update(origin=7), "'variety'"),
    ],
)
def test_a_tampered_model_is_refused(service, export, change, named):
    assert named in problem(
        service.http.post("/v1/models/import", content=tampered(export, change)), 422, "invalid_model"
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda _, a: a["warps.first_knot"].put(4, 10**9), "warps"),
        (lambda _, a: a["warps.z"].put(1, 50), "warp"),
        (lambda _, a: a["warps.level_start"].put(1, np.nan), "levels"),
        (lambda _, a: a["1.scope.column"].put(0, 99), "each column once"),
        (lambda _, a: a["1.scope.warp"].put(0, 3), "no warp"),
        (lambda _, a: a["1.scope.parent"].put(0, 1), "parent"),
        (lambda _, a: a["1.scope.size"].put(0, 2**30), "states"),
        (lambda _, a: a["1.scope.level"].put(0, 300), "no level"),
        (lambda _, a: a["1.scope.is_shared"].put(0, True), "shared"),
        (lambda _, a: a["0.tree.weight"].put(0, 0.5), "weights"),
        (lambda _, a: a["0.tree.factor"].put(0, 0), "singular"),
        (lambda _, a: a["0.tree.table"].put(0, 0.999), "add up"),
        (lambda _, a: a.update({"0.tree.mean": a["0.tree.mean"][1:]}), "'mean'"),
        (lambda m, _: m["reserves"][0].append(0), "arrays"),
        (lambda m, _: m["reserves"][0].__setitem__(slice(2), [0.6, 0.6]), "fallback"),
        (lambda _, a: a.pop("centroids.unit"), "lack centroids"),
        (lambda _, a: a.update({"centroids.cells": a["centroids.cells"][:, 1:]}), "type or shape"),
        (lambda _, a: a["centroids.first"].put(1, 0), "match its folds"),
        (lambda _, a: a["centroids.cells"].put(0, np.inf), "too large"),
    ],
)
def test_a_tampered_model_with_linked_leaves_is_refused(service, linked_export, change, named):
    response = service.http.post("/v1/models/import", content=tampered(linked_export, change))
    assert named in problem(response, 422, "invalid_model")


def test_a_file_that_is_cut_short_or_no_model_is_refused(service, export):
    for content in (b"", b"weight_g\n1\n", export[:-1], export[:20], export + b"\0"):
        problem(service.http.post("/v1/models/import", content=content), 422, "invalid_model")


@pytest.mark.parametrize("kind", ["export", "linked_export"])
def test_whatever_passes_the_checks_can_be_queried(service, kind, request):
    rng, accepted, export = np.random.default_rng(0), 0, request.getfixturevalue(kind)

    def change(_, arrays):
        array = arrays[rng.choice([name for name in arrays if arrays[name].size])]
        array.put(rng.integers(array.size), rng.choice([0, 1, 2, 7, array.max(), array.min()]))

    for _ in range(60):
        response = service.http.post("/v1/models/import", content=tampered(export, change))
        if response.status_code != 422:
            accepted += 1
            assert len(service.ask(response.json()["id"], "sample", n=20)["rows"]) == 20
            assert service.ask(response.json()["id"], "density", rows=[APPLE])["log_density"][0] < 0
    assert 0 < accepted < 60
