"""What goes out: JSON, and errors as problem documents (RFC 9457)."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from http import HTTPStatus
from itertools import chain
from tempfile import TemporaryFile
from typing import IO

from flask import Response
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound
from werkzeug.wsgi import FileWrapper

from service.api.json_text import json_text
from wearout.core.errors import ErrorCode, Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Json

PROBLEM_TYPE = "application/problem+json"
_RETRY_SECONDS = 2
_MOST_IN_MEMORY = 2**21  # bytes of an answer
_SENT_AT_ONCE = 2**18

_STATUSES: dict[str, int] = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "conflict": 409,
    "too_large": 413,
    "rate_limited": 429,
    "internal_error": 500,
    "worker_lost": 500,
    "unavailable": 503,
    "timeout": 504,
}

log = logging.getLogger(__name__)


class RetryLater(Refusal):
    """A refusal that knows when the request is worth repeating."""

    def __init__(self, code: ErrorCode, detail: str, seconds: int) -> None:
        super().__init__(code, detail)
        self.seconds = seconds


def json_answer(
    document: Json, status: int = 200, headers: dict[str, str] | None = None, media_type: str = "application/json"
) -> Response:
    """Written whole before any is sent: the work is done in the request's lane, and a slow reader holds no lane."""
    pieces, held, length = json_text(document), [], 0
    for piece in pieces:
        held.append(piece)
        length += len(piece)
        if length > _MOST_IN_MEMORY:
            file = _on_disk(chain(held, pieces))
            headers = (headers or {}) | {"Content-Length": str(file.tell())}
            file.seek(0)
            return Response(FileWrapper(file, _SENT_AT_ONCE), status, headers, content_type=media_type)
    return Response(b"".join(held), status, headers, content_type=media_type)


def _on_disk(pieces: Iterable[bytes]) -> IO[bytes]:
    """A file without a name, which is gone once it is closed."""
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(TemporaryFile())
            for piece in pieces:
                file.write(piece)
                checkpoint()
            file.flush()
            on_failure.pop_all()
    except OSError:
        raise Refusal("unavailable", "The answer could not be kept: the temporary directory may be full.") from None
    return file


def problem(fault: Json, status: int | None = None) -> Json:
    """The problem document of a `code`, a `detail` and perhaps `errors`."""
    status = status or _STATUSES.get(fault["code"], 422)
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "errors": []} | fault


def problem_answer(error: Exception, method: str) -> Response:
    """The one error handler. `method` is the request's."""
    status, headers = None, []
    if isinstance(error, Refusal):
        refusal = error
    elif isinstance(error, NotFound):
        refusal = Refusal("not_found", "There is no such route. /docs lists them.")
    elif isinstance(error, MethodNotAllowed):
        allowed = ", ".join(sorted(error.valid_methods or ()))
        refusal = Refusal("invalid_request", f"This route takes {allowed}, not {method}.")
        status, headers = 405, [("Allow", allowed)]
    elif isinstance(error, HTTPException) and error.code and error.code < 500:
        refusal = Refusal("too_large" if error.code == 413 else "invalid_request", error.description or error.name)
    else:
        log.error("request failed", exc_info=error)
        refusal = Refusal("internal_error", "The service failed. Its log has the cause, under this X-Request-ID.")

    if refusal.code in ("unavailable", "rate_limited"):
        headers.append(("Retry-After", str(refusal.seconds if isinstance(refusal, RetryLater) else _RETRY_SECONDS)))
    if refusal.code == "unauthorized":
        headers.append(("WWW-Authenticate", _challenge(method)))
    document = problem({"code": refusal.code, "detail": refusal.detail, "errors": refusal.errors}, status)
    answer = json_answer(document, document["status"], media_type=PROBLEM_TYPE)
    answer.headers.extend(headers)
    return answer


def _challenge(method: str) -> str:
    # Basic comes first, as browsers read only the first scheme of a header.
    bearer = 'Bearer realm="wearout"'
    return f'Basic realm="wearout", charset="UTF-8", {bearer}' if method in ("GET", "HEAD") else bearer
