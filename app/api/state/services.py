"""What the routes work with."""

from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from anyio import CapacityLimiter
from fastapi import Depends, Request

from app.api.state.alias_targets import AliasTargets
from app.api.state.cache import ModelCache
from app.api.state.lifecycle import Lifecycle
from app.api.state.metrics import Metrics
from app.core.cores import usable_cores
from app.store.store import Store


class Services:
    def __init__(self, store: Store) -> None:
        self.store, self.settings = store, store.settings
        self.lifecycle = Lifecycle()
        self.metrics = Metrics(store)
        self.models = ModelCache(store, self.metrics)
        self.aliases = AliasTargets(store.database)
        # Queries have threads of their own, so requests that wait for a database that is away cannot starve them.
        self.query_threads = ThreadPoolExecutor(8 * usable_cores(), thread_name_prefix="answer")
        # Files parsed at once, each of which may fill the memory.
        self.readers = CapacityLimiter(max(2, usable_cores() // 2))
        self.query_readers = CapacityLimiter(self.readers.total_tokens)  # likewise, and apart for the same reason


async def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Using = Annotated[Services, Depends(services_of)]
