"""A version as one file, for use without the service."""

from flask import Response

from service.api.answers import written_answer
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE

routes = Routes("Registry")

_BYTES = "application/octet-stream"  # a zip file; generated clients do not know application/zip


@routes.get(f"{VERSION_RULE}/file", bulkhead="upload", answer=_BYTES)
def get_version_file(context: RequestContext, name: str, version: int) -> Response:
    """Give a version, with its training table, as the file that `wearout.load` opens."""
    archive = context.registry.archive(name, version)
    disposition = f'attachment; filename="{name}-{version}.wearout"'  # the registry has checked the name
    return written_answer(iter([archive]), 200, {"Content-Disposition": disposition}, _BYTES)
