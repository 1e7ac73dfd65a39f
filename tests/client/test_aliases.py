"""Aliases and `extends`, from both clients and from the command."""

import uuid

import polars as pl
import pytest

from app.client import Client, ServiceError
from tests.client.commands import QUICK, rows_of
from tests.client.orders import TRAINING

pytestmark = pytest.mark.filterwarnings("ignore::spn_client.ServiceWarning")

JANUARY = [{"shop": shop, "sales": sales + n % 5} for n in range(20) for shop, sales in (("north", 10), ("south", 50))]
FEBRUARY = [{"shop": "east", "sales": 90 + n % 5} for n in range(20)]


@pytest.fixture
def name():
    return f"shops-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="module")
def months(service):
    """The second model has a category and a column that the first lacks."""
    with Client(service.url) as client:
        later = [row | {"staff": 3 + row["sales"] // 30} for row in JANUARY + FEBRUARY]
        return [client.fit(rows, training=TRAINING, progress=False).id for rows in (JANUARY, later)]


def as_polars(answer):
    return pl.DataFrame(answer, infer_schema_length=None)


def test_new_rows_retraining_and_rolling_back_need_no_change_in_the_caller(either, name):
    first = either.fit(JANUARY, training=TRAINING, progress=False, alias=name)
    model = either.model(f"@{name}")

    def shop():
        return as_polars(model.predict({"sales": 92}, "shop", probabilities=True)).row(0, named=True)

    assert "shop=east" not in shop()
    second = either.fit(FEBRUARY, training=TRAINING, progress=False, alias=name, extends=f"@{name}")
    assert shop()["shop=east"] > 0.5
    assert (model.id, model.n_rows, first.n_rows) == (second.id, 60, 40)
    assert either.roll_back(name).model_id == first.id
    assert "shop=east" not in shop()
    assert [earlier.model_id for earlier in either.alias(name).history] == [second.id, first.id]


def test_aliases_are_set_listed_and_deleted(light, months, name):
    made = light.set_alias(name, light.model(months[0]))
    assert made in list(light.aliases())
    assert light.set_alias(f"{name}.copy", f"@{name}").model_id == months[0]
    with pytest.raises(ServiceError, match="never named another"):
        light.roll_back(name)
    model = light.model(f"@{name}")
    with pytest.raises(ServiceError) as refusal:
        model.delete()
    assert refusal.value.status == 409
    light.delete_alias(f"@{name}")
    with pytest.raises(ServiceError, match="alias_not_found"):
        model.sample(1)
    with pytest.raises(ServiceError, match="is no alias"):
        light.delete_alias(f"../models/{months[0]}")


def test_a_column_that_only_the_new_model_has_is_evidence_though_it_is_kept(either, months, name):
    rows = [{"shop": "north", "staff": 3}]
    either.set_alias(name, months[0])
    model = either.model(f"@{name}")
    for model_id in (*months, months[0]):
        either.set_alias(name, model_id)
        assert as_polars(model.marginal(rows, keep=True)).equals(
            as_polars(either.model(model_id).marginal(rows, keep=True))
        )
    either.set_alias(name, months[1])
    assert model.diagnostics == either.model(months[1]).diagnostics


def test_the_batches_of_one_call_go_to_one_model(relay, client, months, name):
    client.set_alias(name, months[0])
    with Client(relay.client.url, batch_rows=10) as batched:
        model = batched.model(f"@{name}")
        relay.faults = [None, lambda: client.set_alias(name, months[1])]
        assert model.sample(30).columns == ["shop", "sales"]
        assert relay.posts == [f"/v1/models/{own}/sample" for own in (f"@{name}", months[0], months[0])]
        assert model.sample(30)["staff"].count() == 30


def test_a_call_begins_again_if_its_model_is_replaced_and_deleted(relay, client, months, name, tmp_path):
    client.model(months[0]).export(tmp_path / "model.spn")
    client.set_alias(name, doomed := client.import_model(tmp_path / "model.spn"))
    with Client(relay.client.url, batch_rows=10) as batched:
        relay.faults = [None, lambda: (client.set_alias(name, months[1]), doomed.delete())]
        assert batched.model(f"@{name}").sample(30)["staff"].count() == 30


def test_the_commands_deploy_and_roll_back(spn, client, name, tmp_path):
    pl.DataFrame(JANUARY).write_csv(january := tmp_path / "january.csv")
    pl.DataFrame(FEBRUARY).write_csv(february := tmp_path / "february.csv")
    first = spn("fit", january, "--alias", name, "--no-rules", *QUICK).stdout.strip()
    assert client.job(client.model(first).job_id).spec["spn"]["rules"] is False
    second = spn("fit", february, "--alias", name, "--extends", client.model(first).dataset_id, *QUICK).stdout.strip()
    assert [(row["id"], row["aliases"], row["n_rows"]) for row in rows_of(spn("models", "--limit", 2))] == [
        (second, name, "60"),
        (first, "", "40"),
    ]
    assert len(rows_of(spn("sample", f"@{name}", "-g", "shop=east"))) == 10
    assert [row["model_id"] for row in rows_of(spn("alias", name))] == [second, first]
    assert rows_of(spn("alias", name, "--roll-back"))[0]["model_id"] == first
    assert {row["name"]: row["model_id"] for row in rows_of(spn("alias"))}[name] == first
    assert rows_of(spn("alias", name, second))[0]["model_id"] == second
    assert "at most one of" in spn("alias", name, first, "--delete", status=2).stderr
    spn("alias", name, "--delete")
    assert "alias_not_found" in spn("alias", name, status=1).stderr
