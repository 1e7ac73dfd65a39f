"""Delivery of tasks through RQ. Redis may lose or repeat any of it: SQL decides what runs."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from redis import Redis, RedisError, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.serializers import JSONSerializer

from app.core.errors import Misconfigured, Unavailable

log = logging.getLogger(__name__)

ENTRY_POINT = "worker.runner.run_task"
_NEEDS = "It must be a writable Redis 6.2 or later, or Valkey, and not in cluster mode."
_PASSING_REPLIES = ("OOM", "BUSY", "LOADING", "MISCONF", "NOREPLICAS", "TRYAGAIN", "UNBLOCKED")


def _is_lasting(error: RedisError) -> bool:
    if isinstance(error, exceptions.AuthenticationError | exceptions.InvalidResponse):  # the latter: it is no Redis
        return True
    passing = isinstance(error, exceptions.OutOfMemoryError) or any(word in str(error) for word in _PASSING_REPLIES)
    return isinstance(error, exceptions.ResponseError) and not passing


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        if _is_lasting(error):
            log.error("the queue refuses: %s", error)
            cause = str(error).rpartition("caused error: ")[2].partition(", with args")[0].strip(" .")
            raise Misconfigured("queue_misconfigured", f"Redis cannot run jobs ({cause}). {_NEEDS}") from error
        log.warning("the queue is unavailable: %s", error)
        raise Unavailable("queue_unavailable", "Redis cannot be reached or written.") from error


def _is_cluster(redis: Redis) -> bool:
    with suppress(exceptions.ResponseError):  # RQ can do without INFO
        return bool(redis.info("cluster").get("cluster_enabled"))
    return False


def _rehearse(redis: Redis, prefix: str) -> None:
    """Every command that RQ needs to run a job, on keys that are gone at the end of the transaction."""
    keys = waiting, taken, fields, members, ranked, lock = [f"{prefix}:{number}" for number in range(6)]
    commands = [
        *(("RPUSH", waiting, 1), ("LPUSH", waiting, 2), ("LRANGE", waiting, 0, -1)),
        *(("BLMOVE", waiting, taken, "LEFT", "RIGHT", 1), ("LREM", taken, 1, 2)),
        *(("HSET", fields, "n", 1), ("HINCRBY", fields, "n", 1), ("HINCRBYFLOAT", fields, "n", 1)),
        *(("HGET", fields, "n"), ("HGETALL", fields), ("SADD", members, 1), ("SMEMBERS", members)),
        *(("SREM", members, 1), ("ZADD", ranked, 1, 1), ("ZRANGE", ranked, 0, -1), ("ZRANGEBYSCORE", ranked, 0, 1)),
        *(("ZREM", ranked, 1), ("ZREMRANGEBYSCORE", ranked, 0, 1), ("SET", lock, 1), ("EXPIRE", lock, 60)),
        *(("PERSIST", lock), ("EXISTS", lock), ("UNWATCH",), ("DEL", *keys)),
    ]
    with redis.pipeline() as transaction:
        transaction.watch(lock)
        transaction.multi()
        for command in commands:
            transaction.execute_command(*command)
        transaction.execute()


def connect(url: str, name: str, timeout: float = 3) -> Queue:
    try:
        redis = Redis.from_url(url, socket_connect_timeout=2, socket_timeout=timeout, retry=Retry(NoBackoff(), 1))
        redis.connection_pool.connection_class(**redis.connection_pool.connection_kwargs)  # knows the URL's options
    except (ValueError, TypeError) as error:
        raise ValueError(f"SPN_REDIS_URL is wrong: {error}") from None
    return Queue(name, connection=redis, serializer=JSONSerializer)


class TaskQueue:
    def __init__(self, url: str, name: str) -> None:
        self.url, self.name, self._queue = url, name, connect(url, name)

    def offer(self, task_ids: Iterable[str], urgent: bool = False) -> None:
        """Never fails: whatever is not delivered now, the keeper offers again."""
        with suppress(Unavailable), _faults():
            for task_id in task_ids:
                self._queue.enqueue_call(
                    ENTRY_POINT,
                    args=(task_id,),
                    job_id=f"{task_id}-{os.urandom(4).hex()}",
                    timeout=-1,
                    result_ttl=0,
                    failure_ttl=60,
                    at_front=urgent,
                )

    def waiting(self) -> set[str]:
        with _faults():
            return {job_id.partition("-")[0] for job_id in self._queue.get_job_ids()}

    def check(self) -> None:
        with _faults():
            if _is_cluster(self._queue.connection):
                raise exceptions.ResponseError("it is in cluster mode")
            _rehearse(self._queue.connection, f"rq:probe:{os.urandom(8).hex()}")
