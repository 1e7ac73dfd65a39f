"""Redis servers that answer a ping and yet can run no job, and jobs that no worker is there for."""

import pytest
from redis import Redis

from app.core.errors import Misconfigured, Unavailable
from app.example import example_csv
from app.store.queue import TaskQueue
from benchmarks.servers import free_port
from tests.harness import QUICK, Process, Service, problem, until
from tests.stack import redis_server


def queue_on(server):
    return TaskQueue(f"redis://127.0.0.1:{server.port}", "spn")


def warning_codes(service, job):
    return [warning["code"] for warning in service.job(job)["warnings"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda _: ["--rename-command", "BLMOVE", ""], "unknown command 'BLMOVE'"),
        (lambda _: ["--replicaof", "127.0.0.1", free_port()], "read only replica"),
        (lambda d: ["--cluster-enabled", "yes", "--cluster-port", free_port(), "--dir", d], "it is in cluster mode"),
        (lambda _: ["--requirepass", "a-password"], "(?i)authenticat"),
        (lambda _: ["--user", "default", "on", "nopass", "~other:*", "+@all"], "(?i)permissions"),
    ],
    ids=["no BLMOVE", "replica", "cluster", "password", "keys"],
)
def test_a_redis_that_can_run_no_job_is_named(tmp_path, options, cause):
    with redis_server(*options(tmp_path)) as server, pytest.raises(Misconfigured, match=cause):
        queue_on(server).check()


@pytest.mark.parametrize("url", ["127.0.0.1:6379", "redis://127.0.0.1/0?no_such_option=1"])
def test_a_malformed_url_is_named(url):
    with pytest.raises(ValueError, match="SPN_REDIS_URL is wrong"):
        TaskQueue(url, "spn")


def test_the_probe_leaves_nothing_and_a_full_redis_is_an_outage():
    with redis_server() as server:
        queue_on(server).check()
        redis = Redis("127.0.0.1", server.port)
        assert redis.keys() == []
        redis.config_set("maxmemory", 1)
        with pytest.raises(Unavailable) as raised:
            queue_on(server).check()
        assert raised.value.status == 503


def test_a_job_says_when_no_worker_can_run_it_and_the_probe_covers_what_one_needs(tmp_path):
    def commands_since_last_asked():
        used = {name.removeprefix("cmdstat_").partition("|")[0] for name in redis.info("commandstats")}
        redis.config_resetstat()
        return used - {"config", "client", "hello"}

    with redis_server() as server:
        redis, settings = Redis("127.0.0.1", server.port), {"redis_url": queue_on(server).url, "lease_seconds": 2}
        queue_on(server).check()
        probed = commands_since_last_asked()
        redis.execute_command("ACL SETUSER default -blmove")
        with Service(tmp_path, 0, **settings) as api, Process(tmp_path, "worker", **settings) as worker:
            assert "blmove" in problem(api.http.get("/health/ready"), 503).lower()
            job = api.submit(api.upload(example_csv(50))["id"], training=QUICK)
            worker.logged("the queue refuses")
            assert (warning_codes(api, job), api.metrics()["spn_worker_ready"]) == (["no_worker"], 0)

            redis.execute_command("ACL SETUSER default +blmove")
            api.model_of(job)
            assert "no_worker" not in warning_codes(api, job)
            until(lambda: api.metrics()["spn_worker_ready"], what="an idle worker's report")
            assert commands_since_last_asked() - {"acl"} <= probed

            worker.kill()
            job = api.submit(api.job(job)["dataset_id"], training=QUICK)
            until(lambda: warning_codes(api, job) == ["no_worker"], what="the warning")
