"""Puts the API together."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from app.api.messages.problems import handle_errors
from app.api.middleware.access import AccessPolicy
from app.api.middleware.cors import Cors
from app.api.middleware.gateway import Gateway
from app.api.middleware.model_names import ModelNames
from app.api.middleware.shortcut import Shortcut
from app.api.openapi import complete_openapi
from app.api.routes import aliases, counts, datasets, health, jobs, models, queries
from app.api.routes.pages import add_pages
from app.api.state.services import Services
from app.store.store import Store


def create_app(store: Store, on_loopback: bool) -> FastAPI:
    services = Services(store)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        stopping = threading.Event()
        threading.Thread(target=services.lifecycle.load_kernels, daemon=True).start()
        threading.Thread(target=services.models.follow_deletions, args=(stopping,), daemon=True).start()
        threading.Thread(target=services.aliases.follow, args=(stopping, services.models), daemon=True).start()
        yield
        stopping.set()

    app = FastAPI(
        title="spn-service",
        summary="Learns the joint distribution of a table and answers probability questions about it.",
        version=version("spn-service"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services = services
    for module in (health, queries, datasets, counts, jobs, models, aliases):
        app.include_router(module.router)
    add_pages(app)
    handle_errors(app)
    complete_openapi(app)
    app.add_middleware(Shortcut, router=queries.router)
    app.add_middleware(ModelNames, aliases=services.aliases)
    app.add_middleware(Gateway, policy=AccessPolicy(store.settings, on_loopback), metrics=services.metrics)
    if origins := store.settings.origins:  # outermost, since a preflight has no key and a page must see refusals too
        app.add_middleware(Cors, origins=origins)
    return app
