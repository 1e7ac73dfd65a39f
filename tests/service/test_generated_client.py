"""A client that openapi-python-client generates from the served document, against the real service."""

import io
import json
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from app.example import example_csv
from tests.harness import APPLE, QUICK

ROWS = {"rows": [APPLE, APPLE | {"weight_g": 900.0, "blemishes": 3}]}
QUESTIONS = {
    "density": ROWS | {"uncertainty": True, "keep": ["grade"]},
    "marginal": {"rows": [{"weight_g": {"min": 200}, "variety": {"in": ["cox", "gala"]}, "grade": None}]},
    "conditional": {"rows": [{"weight_g": {"max": 120}}], "given": {"variety": "cox"}},
    "predict": ROWS | {"columns": ["variety", "weight_g", "blemishes"]},
    "sample": {"n": 3, "seed": 1, "given": {"variety": "cox"}},
    "moments": {"given": {"grade": "juice"}},
    "anomalies": ROWS,
    "dependence": {"n": 50, "columns": ["variety", "weight_g"]},
    "fill": {"rows": [APPLE | {"weight_g": None, "grade": None}], "method": "draw", "seed": 1},
    "synthesize": {"n": 3, "seed": 1},
    "evaluate": ROWS,
    "drift": ROWS,
    "odd": ROWS | {"top": 1},
}


def generated(module):
    return import_module(f"generated_client.{module}")


def file_of(text):
    return generated("types").File(io.BytesIO(text.encode()), "fruit.csv")


def body_types(route):
    """JSON's, and if it takes a file, the form's."""
    body = get_type_hints(generated(f"api.{route}").sync_detailed)["body"]
    return (get_args(body) or (body,))[:2]


@pytest.fixture(scope="module")
def call(service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "openapi.json").write_bytes(service.http.get("/openapi.json").content)
    (folder / "config.json").write_text('{"post_hooks": []}')
    command = [Path(sys.executable).with_name("openapi-python-client"), "generate", "--path", "openapi.json"]
    command += ["--config", "config.json", "--meta", "none", "--output-path", "generated_client", "--fail-on-warning"]
    subprocess.run(command, cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        with generated("client").Client(service.url, httpx_args={"trust_env": False}) as client:
            yield lambda route, *path, **given: generated(f"api.{route}").sync_detailed(*path, client=client, **given)


@pytest.fixture(scope="module")
def dataset(call):
    return call("datasets.upload_dataset", body=file_of(example_csv(200)), name="fruit").parsed


@pytest.fixture(scope="module")
def model_id(call, dataset):
    models = generated("models")
    asked = models.JobRequest(dataset.id, training=models.TrainingSpec(**QUICK, validation_fraction=0.2), alias="made")
    job = call("jobs.get_job", call("jobs.submit_job", body=asked).parsed.id, wait=600).parsed
    assert job.status == "succeeded", job
    return job.model_id


def test_every_module_imports(call):
    package = import_module("generated_client")
    names = [module.name for module in pkgutil.walk_packages(package.__path__, "generated_client.")]
    assert "generated_client.api.queries.predict" in [import_module(name).__name__ for name in names]


def test_each_kind_of_upload(call, dataset):
    as_json, as_form = body_types("datasets.upload_dataset")
    assert (dataset.name, dataset.n_rows, dataset.columns[0].categories) == ("fruit", 200, ["bramley", "cox", "gala"])
    form = as_form(file=file_of(example_csv(30)), columns=json.dumps({"grade": {"type": "ignored"}}))
    assert call("datasets.upload_dataset", body=form).parsed.columns[-1].type_ == "ignored"
    extended = call("datasets.upload_dataset", body=as_json.from_dict(ROWS), extends=dataset.id).parsed
    assert (extended.extends, extended.n_rows) == (dataset.id, 202)


def test_every_query_gets_the_answer_that_plain_http_gets(call, service, model_id):
    for name in (module.name for module in pkgutil.iter_modules(generated("api.queries").__path__)):
        response = call(f"queries.{name}", "@made", body=body_types(f"queries.{name}")[0].from_dict(QUESTIONS[name]))
        assert (response.status_code, response.headers["x-model-id"]) == (200, model_id), (name, response.content)
        expected = service.ask(model_id, name, **QUESTIONS[name])
        assert expected.items() <= response.parsed.to_dict().items(), name


def test_a_query_with_a_file_as_the_body_or_in_a_form(call, model_id):
    text, columns = "variety,diameter_mm\ncox,65\nbramley,85\n", '["weight_g"]'
    raw = call("queries.predict", model_id, body=file_of(text), columns=columns).parsed
    form = call("queries.predict", model_id, body=body_types("queries.predict")[1](file_of(text), columns=columns))
    assert raw == form.parsed
    assert raw.rows[0]["weight_g"].value < raw.rows[1]["weight_g"].value


def test_models_aliases_and_problems(call, model_id):
    assert call("models.get_model", "@made").parsed.id == model_id
    copy = call("models.import_model", body=call("models.export_model", "@made").parsed).parsed.id
    for target in (copy, "@made"):
        alias = call("aliases.set_alias", "moved", body=generated("models").AliasRequest(target)).parsed
    assert (alias.model_id, alias.history[0].model_id) == (model_id, copy)
    assert alias == call("aliases.get_alias", "moved").parsed == call("aliases.list_aliases", limit=1).parsed.items[0]
    assert call("models.delete_model", model_id).parsed.code == "model_in_use"
    assert call("aliases.delete_alias", "moved").status_code == 204
