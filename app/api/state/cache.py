"""Loaded models, bounded in bytes. They keep answering while the stores are away."""

import threading
from collections import OrderedDict
from contextlib import suppress
from functools import partial

from sqlalchemy import select

from app.api.state.metrics import Metrics
from app.core.errors import Unavailable
from app.library.queries.answers import Answerer
from app.spn.inference.model import TableModel
from app.store.formats import read_model
from app.store.models import model_bytes
from app.store.schema import ModelRow
from app.store.store import Store
from app.store.training_rows import training_rows

_RECHECK_SECONDS = 0.5


class ModelCache:
    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._store, self._metrics = store, metrics
        self._loaded: OrderedDict[str, Answerer] = OrderedDict()  # the least recently used first
        self._lock = threading.Lock()
        self._loading = [threading.Lock() for _ in range(16)]  # callers of one model wait for one load

    @property
    def is_empty(self) -> bool:
        return not self._loaded

    def peek(self, model_id: str) -> Answerer | None:
        with self._lock:
            if answerer := self._loaded.get(model_id):
                self._loaded.move_to_end(model_id)
                self._metrics.cache_hits.inc()
            return answerer

    def load(self, model_id: str) -> Answerer:
        with self._loading[hash(model_id) % len(self._loading)]:
            if answerer := self.peek(model_id):
                return answerer
            stored = read_model(model_bytes(self._store, model_id))
            model = TableModel.of(
                stored.columns, stored.chains, stored.encoding, stored.facts, stored.folds, stored.centroids
            )
            trained_on = partial(training_rows, self._store, model_id, plain=stored.encoding is None)
            answerer = Answerer(model, self._store.settings, trained_on)
            self._metrics.cache_misses.inc()
            if answerer.table.n_bytes <= self._store.settings.model_cache_bytes:
                with self._lock:
                    self._loaded[model_id] = answerer
                    while self._bytes() > self._store.settings.model_cache_bytes:
                        self._loaded.popitem(last=False)
                    self._metrics.cache_bytes.set(self._bytes())
            return answerer

    def forget(self, model_id: str) -> None:
        with self._lock:
            self._loaded.pop(model_id, None)
            self._metrics.cache_bytes.set(self._bytes())

    def follow_deletions(self, stopping: threading.Event) -> None:
        """Another API process may delete a model. Asking in the background keeps SQL out of the queries' way."""
        while not stopping.wait(_RECHECK_SECONDS):
            with self._lock:
                loaded = set(self._loaded)
            if loaded:
                with suppress(Unavailable), self._store.transaction(read_only=True) as session:
                    for gone in loaded - set(session.scalars(select(ModelRow.id).where(ModelRow.id.in_(loaded)))):
                        self.forget(gone)

    def _bytes(self) -> int:
        return sum(answerer.table.n_bytes for answerer in list(self._loaded.values()))
