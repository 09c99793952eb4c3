"""Between granian and Flask: answers a request on the event loop if it can, and else on a thread.

Threads that compute side by side hand the interpreter over at every NumPy call, which takes longer than the calls do.
So a request with a small body begins on the loop. Before it would wait or work long it raises `NeedsThread`, and
begins anew on a thread. This speaks RSGI, granian's own protocol.
"""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from io import BytesIO
from typing import Any, NamedTuple
from wsgiref.types import WSGIApplication, WSGIEnvironment

from granian.rsgi import HTTPProtocol, ProtocolClosed, ProtocolError, Scope

from service.api.bodies import may_be_large
from service.api.lanes import ON_LOOP, NeedsThread
from service.settings import Settings

_MOST_EXCESS_BYTES = 10**9
_UNPREFIXED = {"content-length": "CONTENT_LENGTH", "content-type": "CONTENT_TYPE"}


class _Answer(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    pieces: list[bytes]


class Dispatcher:
    def __init__(self, app: WSGIApplication, settings: Settings) -> None:
        self._app, self._threads = app, ThreadPoolExecutor(settings.api_threads, "request")
        self._most_unread = settings.max_body_bytes + _MOST_EXCESS_BYTES

    async def __call__(self, scope: Scope, protocol: HTTPProtocol) -> None:
        environ = _environ(scope)
        try:
            if may_be_large(environ):
                body = _ArrivingBody(aiter(protocol))
                await _send(await self._on_thread(environ, body), protocol)
                await body.hear_out(self._most_unread)
            else:
                content = await protocol() if "CONTENT_LENGTH" in environ else b""
                answer = self._on_loop(environ, BytesIO(content)) or await self._on_thread(environ, BytesIO(content))
                await _send(answer, protocol)
        except (ProtocolClosed, ProtocolError):
            pass  # the client has left

    def _on_loop(self, environ: WSGIEnvironment, body: BytesIO) -> _Answer | None:
        environ["wsgi.input"], environ[ON_LOOP] = body, True
        try:
            return self._answer(environ)
        except NeedsThread:
            return None

    async def _on_thread(self, environ: WSGIEnvironment, body: "BytesIO | _ArrivingBody") -> _Answer:
        environ["wsgi.input"], environ[ON_LOOP] = body, False
        return await asyncio.wrap_future(self._threads.submit(self._answer, environ))

    def _answer(self, environ: WSGIEnvironment) -> _Answer:
        head: list[Any] = []
        body: Any = self._app(environ, lambda status, headers: head.extend((status, headers)))  # type: ignore[arg-type]
        try:
            pieces = list(body)
        finally:
            body.close()
        return _Answer(int(head[0][:3]), head[1], pieces)


class _ArrivingBody:
    """A body that a thread reads as the loop receives it."""

    def __init__(self, pieces: AsyncIterator[bytes]) -> None:
        self._pieces, self._loop, self._piece = pieces, asyncio.get_running_loop(), BytesIO()

    def read(self, size: int) -> bytes:
        if found := self._piece.read(size):
            return found
        self._piece = BytesIO(asyncio.run_coroutine_threadsafe(self._next(), self._loop).result())
        return self._piece.read(size)

    async def hear_out(self, most_bytes: int) -> None:
        """Many clients read nothing until they have sent all, and would see a broken pipe in place of a refusal."""
        while most_bytes > 0 and (piece := await self._next()):
            most_bytes -= len(piece)

    async def _next(self) -> bytes:
        """Empty at the end, however that came."""
        piece = b""
        with suppress(StopAsyncIteration, ProtocolClosed, ProtocolError):
            while not piece:
                piece = await anext(self._pieces)  # `async for` would have granian open the body anew, and lose it
        return piece


def _environ(scope: Scope) -> WSGIEnvironment:
    headers: dict[str, str] = {}
    for name, value in scope.headers.items():
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    host, _, port = scope.server.rpartition(":")
    environ = {
        "REQUEST_METHOD": scope.method,
        "PATH_INFO": scope.path.encode().decode("latin-1"),
        "QUERY_STRING": scope.query_string.encode().decode("latin-1"),
        "SERVER_NAME": host,
        "SERVER_PORT": port,
        "wsgi.url_scheme": scope.scheme,
        "wsgi.input_terminated": True,
    }
    # granian lists the name of a header that is not ASCII, but not its value. Empty, it is refused where it matters.
    for name in scope.headers.keys():  # noqa: SIM118
        environ[_UNPREFIXED.get(name) or "HTTP_" + name.upper().replace("-", "_")] = headers.get(name, "")
    if scope.authority:
        environ["HTTP_HOST"] = scope.authority
    return environ


async def _send(answer: _Answer, protocol: HTTPProtocol) -> None:
    if len(answer.pieces) > 1:
        stream = protocol.response_stream(answer.status, answer.headers)
        for piece in answer.pieces:
            await stream.send_bytes(piece)
    else:
        protocol.response_bytes(answer.status, answer.headers, b"".join(answer.pieces))
