"""Probes and metrics."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.api.messages.schemas import Health, Readiness
from app.api.state.services import Using
from app.core.errors import Unavailable

router = APIRouter(tags=["operations"])


@router.get("/health/live")
async def live() -> Health:
    return Health(status="ok")


@router.get("/health/serving")
async def serving(services: Using) -> Health:
    """Whether this process has loaded its kernels and is not draining. It asks no store."""
    services.lifecycle.check_serving()
    return Health(status="ok")


@router.get("/health/ready")
def ready(services: Using) -> Readiness:
    """Whether the database is migrated and writable, Redis can run jobs, and the blob store is writable and ours."""
    store, failures = services.store, dict[str, str]()

    def check_blobs() -> None:
        store.blobs.check()
        if "database" not in failures:
            store.ownership.check()

    checks = {"database": store.database.check, "queue": store.queue.check, "blobs": check_blobs}
    for name, check in checks.items():
        try:
            check()
        except Unavailable as outage:
            failures[name] = outage.detail
    if failures:
        raise Unavailable("not_ready", " ".join(f"{name}: {detail}" for name, detail in failures.items()))
    return Readiness(status="ok", checks=dict.fromkeys(checks, "ok"))


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(services: Using) -> PlainTextResponse:
    return PlainTextResponse(generate_latest(services.metrics.registry), media_type=CONTENT_TYPE_LATEST)
