"""Prometheus metrics. Those of training come from SQL, so any API process reports on all workers."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from app.core.errors import Unavailable
from app.store.presence import has_worker
from app.store.schema import JobRow, JobStatus, TaskRow
from app.store.store import Store

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_UP = "spn_api_process_up"


class _TrainingCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        with suppress(Unavailable):
            with self._store.transaction(read_only=True) as session:
                jobs = dict(session.execute(select(JobRow.status, func.count()).group_by(JobRow.status)).all())
                tasks = dict(session.execute(select(TaskRow.state, func.count()).group_by(TaskRow.state)).all())
                sweeps = session.scalar(select(func.sum(TaskRow.sweeps - TaskRow.inherited_sweeps))) or 0
                worker_ready = has_worker(session)
            by_status = GaugeMetricFamily("spn_jobs", "Jobs by status.", labels=["status"])
            for status in get_args(JobStatus):
                by_status.add_metric([status], jobs.get(status, 0))
            yield by_status
            yield GaugeMetricFamily("spn_queue_depth", "Tasks waiting for a worker.", tasks.get("pending", 0))
            yield GaugeMetricFamily("spn_tasks_running", "Tasks that a worker holds.", tasks.get("running", 0))
            yield GaugeMetricFamily("spn_worker_ready", "1 if some worker can run jobs.", worker_ready)
            yield CounterMetricFamily("spn_sweeps", "Sweeps made by the chains of all jobs.", float(sweeps))


class _AllProcessesCollector(Collector):
    """The sums of what the API processes write to their shared folder, and each one's `process_` metrics by pid."""

    def __init__(self) -> None:
        self._shared: Collector = MultiProcessCollector(None)  # type: ignore[no-untyped-call]
        Gauge(_UP, "1 for each API process.", registry=None, multiprocess_mode="liveall").set(1)

    def collect(self) -> Iterator[Metric]:
        shared, by_name = list(self._shared.collect()), dict[str, Metric]()
        for pid in (sample.labels["pid"] for family in shared if family.name == _UP for sample in family.samples):
            for family in ProcessCollector(pid=partial(str, pid), registry=None).collect():
                merged = by_name.setdefault(family.name, Metric(family.name, family.documentation, family.type))
                for sample in family.samples:
                    merged.add_sample(sample.name, {"pid": pid}, sample.value)
        yield from (*shared, *by_name.values())


class Metrics:
    def __init__(self, store: Store) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_TrainingCollector(store))
        is_shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ  # the library then keeps every value in that folder
        self.registry.register(_AllProcessesCollector() if is_shared else ProcessCollector(registry=None))
        own, labels = None if is_shared else self.registry, ["method", "route", "status"]
        self.latency = Histogram("spn_request_seconds", "Time to answer.", labels, registry=own, buckets=_BUCKETS)
        self.cache_hits = Counter("spn_model_cache_hits", "Queries whose model was loaded.", registry=own)
        self.cache_misses = Counter("spn_model_cache_misses", "Models loaded for a query.", registry=own)
        self.cache_bytes = Gauge(
            "spn_model_cache_bytes", "Size of the loaded models.", registry=own, multiprocess_mode="livesum"
        )
