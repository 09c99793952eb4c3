"""The API's description of itself: /openapi.json, and /docs, which loads nothing from outside."""

from functools import cache
from pathlib import Path

import flask_swagger_ui
from flask import Response, abort, send_file

from service.api.context import RequestContext
from service.api.endpoints import Routes, discover
from service.api.openapi import document
from wearout.core.types import Json

routes = Routes("Operations")

_OWN_FOLDER = Path(__file__).parents[1] / "docs"
_SWAGGER_FOLDER = Path(flask_swagger_ui.__file__).parent / "dist"
_FOLDER_BY_ASSET = {"start.js": _OWN_FOLDER, "swagger-ui-bundle.js": _SWAGGER_FOLDER, "swagger-ui.css": _SWAGGER_FOLDER}
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


@cache
def _document() -> Json:
    return document(discover())


@routes.get("/openapi.json", role=None, bulkhead=None, answer="application/json")
def get_openapi(context: RequestContext) -> Json:
    """Give this description of the API."""
    return _document()


@routes.get("/docs", role=None, bulkhead=None, answer="text/html", documented=False)
def get_docs(context: RequestContext) -> Response:
    return Response((_OWN_FOLDER / "index.html").read_bytes(), headers={"Content-Security-Policy": _POLICY})


@routes.get("/docs/<asset>", role=None, bulkhead=None, answer="text/plain", documented=False)
def get_docs_asset(context: RequestContext, asset: str) -> Response:
    if asset not in _FOLDER_BY_ASSET:
        abort(404)
    return send_file(_FOLDER_BY_ASSET[asset] / asset, conditional=False, max_age=3600)
