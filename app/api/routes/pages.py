"""The dashboard and the API's reference page. Neither loads anything from another host."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_WEB = Path(__file__).parents[2] / "web"
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


def add_pages(app: FastAPI) -> None:
    def serve(path: str, name: str) -> None:
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
        app.get(path, include_in_schema=False)(lambda: FileResponse(_WEB / name, headers=headers))

    serve("/", "index.html")
    serve("/docs", "docs.html")
    swagger = find_spec("swagger_ui")  # only its files are needed
    assert swagger is not None and swagger.origin is not None
    app.mount("/static/swagger", StaticFiles(directory=Path(swagger.origin).parent / "static"))
    app.mount("/static", StaticFiles(directory=_WEB))
