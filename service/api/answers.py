"""What goes out: JSON answers, and errors as problem documents (RFC 9457)."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from http import HTTPStatus
from itertools import chain
from tempfile import TemporaryFile
from typing import IO

from flask import Response
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound, RequestEntityTooLarge
from werkzeug.wsgi import FileWrapper

from service.api.json_text import json_text
from wearout.core.errors import ErrorCode, Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Json

PROBLEM_TYPE = "application/problem+json"
_DEFAULT_RETRY_SECONDS = 2
_MOST_BYTES_IN_MEMORY = 2**21  # a longer answer goes to a temporary file
_BYTES_SENT_AT_ONCE = 2**18  # from that file

_DEFAULT_STATUS = 422
_STATUS_BY_CODE: dict[str, int] = {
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


class RetryLater(Refusal):
    """A refusal that knows when the request is worth repeating."""

    def __init__(self, code: ErrorCode, detail: str, seconds: int) -> None:
        super().__init__(code, detail)
        self.seconds = seconds


class LoginNeeded(Refusal):
    """Makes a browser ask for a login, also where it sent a form."""

    def __init__(self, role: str) -> None:
        super().__init__("unauthorized", f"Log in with any user name, and a key with the role `{role}` as password.")


def json_answer(
    document: Json, status: int = 200, headers: dict[str, str] | None = None, media_type: str = "application/json"
) -> Response:
    return written_answer(json_text(document), status, headers, media_type)


def written_answer(pieces: Iterator[bytes], status: int, headers: dict[str, str] | None, media_type: str) -> Response:
    """The text is written whole before any is sent.

    So the work of writing is done inside the request's bulkhead, and a slow reader holds no place in it.
    """
    in_memory = []
    length = 0
    for piece in pieces:
        in_memory.append(piece)
        length += len(piece)
        if length > _MOST_BYTES_IN_MEMORY:
            file = _write_temporary_file(chain(in_memory, pieces))
            headers = (headers or {}) | {"Content-Length": str(file.tell())}
            file.seek(0)
            return Response(FileWrapper(file, _BYTES_SENT_AT_ONCE), status, headers, content_type=media_type)
    return Response(b"".join(in_memory), status, headers, content_type=media_type)


def _write_temporary_file(pieces: Iterable[bytes]) -> IO[bytes]:
    """An open file without a name, which is gone once it is closed."""
    try:
        with ExitStack() as close_on_failure:
            file = close_on_failure.enter_context(TemporaryFile())
            for piece in pieces:
                file.write(piece)
                checkpoint()
            file.flush()
            close_on_failure.pop_all()
    except OSError:
        raise Refusal("unavailable", "The answer could not be kept: the temporary directory may be full.") from None
    return file


def problem(error: Json, status: int | None = None) -> Json:
    """The problem document of a `code`, a `detail` and perhaps `errors`. By default, the code decides the status."""
    if status is None:
        status = _STATUS_BY_CODE.get(error["code"], _DEFAULT_STATUS)
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "errors": []} | error


def with_problem(document: Json) -> Json:
    """A job or a preview, with its `error`, if it has one, as a problem document."""
    if not document["error"]:
        return document
    return document | {"error": problem(document["error"])}


def problem_answer(error: Exception, method: str) -> Response:
    """The answer to a refusal or to one of Flask's own errors. `method` is the request's."""
    status = None
    headers = {}
    if isinstance(error, MethodNotAllowed):
        status = 405
        headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
        refusal = Refusal("invalid_request", f"This route takes {headers['Allow']}, not {method}.")
    else:
        refusal = _as_refusal(error)

    if refusal.code in ("unavailable", "rate_limited"):
        headers["Retry-After"] = str(refusal.seconds if isinstance(refusal, RetryLater) else _DEFAULT_RETRY_SECONDS)
    if refusal.code == "unauthorized":
        headers["WWW-Authenticate"] = _challenge(isinstance(refusal, LoginNeeded) or method in ("GET", "HEAD"))
    document = problem({"code": refusal.code, "detail": refusal.detail, "errors": refusal.errors}, status)
    return json_answer(document, document["status"], headers, PROBLEM_TYPE)


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, NotFound):
        return Refusal("not_found", "There is no such route. /docs lists them.")
    if isinstance(error, RequestEntityTooLarge):
        return Refusal("too_large", error.description)
    if isinstance(error, HTTPException) and error.code and error.code < 500:
        return Refusal("invalid_request", error.description or error.name)
    return Refusal("internal_error", "The service failed. Its log has the cause, under this X-Request-ID.")


def _challenge(takes_login: bool) -> str:
    bearer = 'Bearer realm="wearout"'
    if not takes_login:
        return bearer
    # Basic comes first, as browsers read only the first scheme of a header.
    return f'Basic realm="wearout", charset="UTF-8", {bearer}'
