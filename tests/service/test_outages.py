"""The same code on PostgreSQL, Redis and S3, and what it does when each goes away."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.example import example_csv
from app.store.database import VERSION_TABLE, Database
from app.store.schema import Base
from tests.harness import EAGER, LONG, QUICK, Service, fingerprint, problem, until
from tests.stack import Stack


@pytest.fixture(scope="module")
def stack():
    with Stack() as servers:
        yield servers


@pytest.fixture(scope="module")
def hosted(stack, brake, tmp_path_factory):
    settings = stack.settings | {"environment": stack.settings["environment"] | brake.environment}
    with Service(tmp_path_factory.mktemp("hosted"), **settings, **EAGER) as running:
        running.fruit = running.upload(example_csv())["id"]
        running.loaded = running.train(running.fruit, training=QUICK)
        running.answers = fingerprint(running, running.loaded)
        yield running


def test_the_journey_gives_the_embedded_stacks_model(hosted, unbroken):
    assert hosted.answers == unbroken({"training": QUICK})
    assert hosted.get("/health/ready")["checks"] == {"database": "ok", "queue": "ok", "blobs": "ok"}
    assert not hosted.data_dir.exists()


def test_a_table_of_many_parts_goes_through_s3(hosted):
    table = "a,b\n" + "1.5,x\n2.5,y\n" * 400_000
    dataset = hosted.upload(table)["id"]
    assert hosted.get(f"/v1/datasets/{dataset}/histograms")["columns"]["b"]["counts"] == [400_000, 400_000]


def test_migrations_build_the_schema_that_the_code_uses(hosted, stack, service):
    for url in (stack.settings["database_url"], f"sqlite:///{service.data_dir}/spn.sqlite"):
        with Database(url).transaction(read_only=True) as session:
            context = MigrationContext.configure(session.connection(), opts={"version_table": VERSION_TABLE})
            assert compare_metadata(context, Base.metadata) == []


def test_concurrent_posts_with_one_key_make_one_job(hosted):
    def post(_):
        return hosted.post(
            "/v1/jobs", {"dataset_id": hosted.fruit, "training": QUICK}, headers={"Idempotency-Key": "k"}
        )

    with ThreadPoolExecutor(8) as pool:
        assert len({job["id"] for job in pool.map(post, range(8))}) == 1


def test_jobs_finish_though_redis_restarts_empty(hosted, stack, brake, unbroken):
    running, _ = brake.start(hosted, hosted.fruit, LONG)
    stack.redis.stop()
    assert "queue" in problem(hosted.http.get("/health/ready"), 503)
    until(lambda: hosted.http.get("/health/serving").is_success, 300, "the kernels' loading")
    queued = hosted.submit(hosted.fruit, training=QUICK)
    brake.release()
    stack.redis.start()
    assert fingerprint(hosted, hosted.model_of(running)) == unbroken(LONG)
    assert fingerprint(hosted, hosted.model_of(queued)) == hosted.answers


def test_postgres_and_then_s3_away_for_a_while(hosted, stack, brake, unbroken):
    job, _ = brake.start(hosted, hosted.fruit, LONG)
    for switch, name, sweep in ((stack.postgres, "database", 40), (stack.s3, "blobs", 1000)):
        with switch.cut():
            brake.hold(sweep)  # it samples through the first outage, and ends in the second
            response = hosted.http.post("/v1/datasets", content=example_csv(30))
            problem(response, 503, f"{name}_unavailable")
            assert response.headers["retry-after"]
            assert name in problem(hosted.http.get("/health/ready"), 503)
            assert fingerprint(hosted, hosted.loaded) == hosted.answers
            assert hosted.http.get("/metrics").status_code == 200
            time.sleep(3)  # longer than a lease
    assert fingerprint(hosted, hosted.model_of(job)) == unbroken(LONG)
    log = hosted.log_path.read_text()
    assert "unavailable" in log
    assert stack.password not in log
    assert "an-s3-secret" not in log


def test_kills_in_the_middle_of_a_trial_a_checkpoint_and_publishing(hosted, stack, unbroken):
    spec = {"spn": {"structure": "balanced", "sum_children": 2}, "training": QUICK, "tuning": {"trials": 11}}
    stack.s3.stall_on = b"GET /bucket/spn/datasets/"
    job = hosted.submit(hosted.fruit, **spec)
    for task, following in (
        ("trial", b"PUT /bucket/spn/checkpoints/"),
        ("chain", b"PUT /bucket/spn/models/"),
        ("publish", None),
    ):
        assert stack.s3.stalled.wait(300)
        stack.s3.stalled.clear()
        stack.s3.stall_on = following
        started = [entry for entry in hosted.logs() if entry["message"] == "task started"][-1]
        assert (started["job_id"], started["task"].split()[0]) == (job, task)
        os.kill(started["pid"], signal.SIGKILL)
    assert fingerprint(hosted, hosted.model_of(job)) == unbroken(spec)
    assert [model["job_id"] for model in hosted.get("/v1/models")["items"]].count(job) == 1
