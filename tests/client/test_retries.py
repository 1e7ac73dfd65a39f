from types import SimpleNamespace

import httpx
import pytest

from app.client import Client, ServiceError
from spn_client import transport
from tests.client.servers import recorder


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    asked = []
    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=asked.append))
    return asked


def refusal(status, **headers):
    return httpx.Response(status, json={"code": "busy", "detail": "Not now."}, headers=headers)


def copies(client, name):
    return [dataset.n_rows for dataset in client.datasets() if dataset.name == name]


def test_a_job_whose_answer_was_lost_is_made_once(relay, fruit_csv):
    dataset = relay.client.upload(fruit_csv)
    relay.faults = ["lose the answer", httpx.Response(504)]
    job = relay.client.submit(dataset, training={"chains": 1, "sweeps": 2, "draws": 1})
    assert relay.posts.count("/v1/jobs") == 3
    assert [listed.id for listed in relay.client.jobs() if listed.dataset_id == dataset.id] == [job.id]


def test_an_upload_is_not_repeated_when_it_may_have_been_stored(relay, fruit_csv):
    relay.faults = ["lose the answer", httpx.Response(504, text="<html>")]
    with pytest.raises(ServiceError, match="may have been carried out"):
        relay.client.upload(fruit_csv, name="lost")
    with pytest.raises(ServiceError, match="504 Gateway Timeout"):
        relay.client.upload(fruit_csv, name="lost")
    assert (len(relay.posts), copies(relay.client, "lost")) == (2, [60])


def test_a_refused_upload_is_sent_again_whole_after_the_pause_asked_for(relay, fruit_csv, pauses):
    relay.faults = [refusal(429, **{"Retry-After": "7"}), refusal(503, **{"Retry-After": "2"})]
    relay.client.upload(fruit_csv, name="patient")
    assert (pauses, copies(relay.client, "patient")) == ([7, 2], [60])


def test_queries_are_retried_only_so_often(relay, fruit_model):
    model = relay.client.model(fruit_model)
    relay.faults = ["lose the answer", refusal(503)]
    assert len(model.sample(3)) == 3
    relay.faults = [refusal(503)] * 4
    with pytest.raises(ServiceError, match="Not now") as failure:
        model.sample(3)
    assert (failure.value.code, failure.value.status, len(relay.faults)) == ("busy", 503, 1)


@pytest.mark.parametrize(
    ("fault", "sent"), [(httpx.Response(504), 1), (httpx.Response(502), 2), ("lose the answer", 2)], ids=str
)
def test_a_query_that_may_be_running_is_not_piled_up(relay, fruit_model, fruit_csv, fault, sent):
    model = relay.client.model(fruit_model)
    for ask in (lambda: model.sample(3), lambda: model.marginal(fruit_csv)):
        relay.faults, relay.posts = [fault] * 3, []
        with pytest.raises(ServiceError, match="may still be at work"):
            ask()
        assert len(relay.posts) == sent


def test_a_read_is_repeated_whatever_became_of_it():
    with recorder(replies=[(status, {}) for status in (504, 502, 502, 503)]) as server:
        assert list(Client(f"http://{server.place}").models()) == []
    assert len(server.seen) == 5


def test_a_redirected_upload_arrives_whole_unless_its_method_may_change(relay, fruit_csv):
    relay.faults = [httpx.Response(status, headers={"Location": "/v1/datasets"}) for status in (307, 308)]
    relay.client.upload(fruit_csv, name="redirected")
    for status in (301, 302, 303):
        relay.faults = [httpx.Response(status, headers={"Location": "/v1/datasets"})]
        with pytest.raises(ServiceError, match="only a 307 or 308"):
            relay.client.upload(fruit_csv, name="redirected")
    assert copies(relay.client, "redirected") == [60]


def test_an_absent_service_is_named(pauses, deaf_url):
    with Client(deaf_url, retries=2) as client, pytest.raises(ServiceError, match=f"reach the service at {deaf_url}"):
        client.model("abc")
    assert len(pauses) == 2
