"""Delivery of tasks through RQ. Redis may lose or repeat any of it: SQL decides what runs."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.serializers import JSONSerializer

from app.errors import Unavailable

log = logging.getLogger(__name__)

ENTRY_POINT = "worker.runner.run_task"


@contextmanager
def _outages() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        log.warning("the queue is unavailable: %s", error)
        raise Unavailable("queue_unavailable", "Redis cannot be reached.") from error


def connect(url: str, name: str, timeout: float = 3) -> Queue:
    redis = Redis.from_url(url, socket_connect_timeout=2, socket_timeout=timeout, retry=Retry(NoBackoff(), 1))
    return Queue(name, connection=redis, serializer=JSONSerializer)


class TaskQueue:
    def __init__(self, url: str, name: str) -> None:
        self.url, self.name, self._queue = url, name, connect(url, name)

    def offer(self, task_ids: Iterable[str], urgent: bool = False) -> None:
        """Never fails: whatever is not delivered now, the keeper offers again."""
        with suppress(Unavailable), _outages():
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
        with _outages():
            return {job_id.partition("-")[0] for job_id in self._queue.get_job_ids()}

    def check(self) -> None:
        with _outages():
            self._queue.connection.ping()
