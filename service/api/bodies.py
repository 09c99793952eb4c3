"""What comes in: JSON bodies, uploads and query strings, each within its limits."""

import codecs
from dataclasses import dataclass
from io import BytesIO
from tempfile import SpooledTemporaryFile
from typing import IO, Any
from wsgiref.types import WSGIEnvironment

import numpy as np
import orjson
from flask import Request
from marshmallow import Schema, fields
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.formparser import FormDataParser

from wearout.core.errors import Refusal, pointer, within
from wearout.core.fields import load
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.queries.work import check_memory

SMALL_BODY_BYTES = 32_768

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1
_MARK_BYTES = {b"{": 400, b"[": 100, b",": 60, b":": 50}  # an object is held twice: as parsed, and as checked
_MOST_FIELDS = 100_000  # of one object in a query
_HARMLESS_BYTES = 4_000_000  # too few for the fields that would fill the memory
_MOST_PARTS = 10
_PARTS = "The form takes one part `file` and one part `spec` (the other fields, as JSON)"
_PIECE = 2**16
_MOST_IN_MEMORY = 2**22


@dataclass(frozen=True)
class Upload:
    """The `file` part of a form. It stands in the body as its `data`."""

    content: bytes
    filename: str | None


def may_be_large(environ: WSGIEnvironment) -> bool:
    return "HTTP_TRANSFER_ENCODING" in environ or _announced_bytes(environ) > SMALL_BODY_BYTES


def _announced_bytes(environ: WSGIEnvironment) -> int:
    length = environ.get("CONTENT_LENGTH", "")
    return int(length) if length.isdecimal() else 0


def receive(request: Request, max_bytes: int) -> IO[bytes]:
    """The whole body, at its end. A large one lies on disk, so that many may arrive at once."""
    announced = _announced_bytes(request.environ)
    if announced > max_bytes:
        raise _too_large(max_bytes)
    if not may_be_large(request.environ):
        body: IO[bytes] = BytesIO()
        body.write(request.input_stream.read(announced))
        return body
    body = SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
    try:
        while body.tell() <= max_bytes and (piece := request.stream.read(_PIECE)):
            body.write(piece)
        body.flush()
    except OSError:
        raise Refusal("unavailable", "The body could not be kept: the temporary directory may be full.") from None
    if body.tell() > max_bytes:
        raise _too_large(max_bytes)
    return body


def discard(request: Request, max_bytes: int) -> None:
    for _ in range(max_bytes // _PIECE + 1):
        if not request.stream.read(_PIECE):
            return


def json_body(request: Request, body: IO[bytes], max_nesting: int, query_limits: Limits | None = None) -> Json:
    """With `query_limits`, the body is held to the memory of a query."""
    if request.environ.get("CONTENT_TYPE") != "application/json" and not request.is_json:
        raise Refusal("invalid_request", "Send JSON, with the header Content-Type: application/json.", at="")
    raw = body.read()
    if query_limits and len(raw) > SMALL_BODY_BYTES:
        check_memory(_parsed_bytes(raw), query_limits)
    parsed = parse_object(raw, max_nesting)
    if query_limits and len(raw) > _HARMLESS_BYTES:
        _check_fields(parsed)
    return parsed


def _check_fields(document: Json) -> None:
    """marshmallow keeps a message for every wrong field of an object, however many there are."""
    waiting: list[Any] = [document]
    while waiting:
        members = waiting.pop()
        if type(members) is dict:
            if len(members) > _MOST_FIELDS:
                raise Refusal("too_large", f"An object in a query may have {_MOST_FIELDS:,} fields.", at="")
            members = members.values()
        waiting += [member for member in members if type(member) in (dict, list)]


def _parsed_bytes(raw: bytes) -> int:
    """About the most that parsing takes: the text, the parser's copy, and an object for each of these marks."""
    return 2 * len(raw) + sum(size * raw.count(mark) for mark, size in _MARK_BYTES.items())


def form_body(request: Request, body: IO[bytes], max_nesting: int) -> Json:
    """The fields of the `spec` part, with the `file` part as their `data`."""
    parser = FormDataParser(lambda *_, **__: BytesIO(), max_form_parts=_MOST_PARTS)
    try:
        _, texts, files = parser.parse(body, request.mimetype, None, request.mimetype_params)
    except RequestEntityTooLarge:
        raise Refusal("invalid_request", f"{_PARTS}, and no more.", at="") from None
    names = [name for name, _ in (*texts.items(multi=True), *files.items(multi=True))]
    for name in names:
        if name not in ("file", "spec") or names.count(name) > 1:
            raise Refusal("invalid_request", f"{_PARTS}; remove `{name}`.", at=pointer(name))
    if "file" not in files:
        raise Refusal("invalid_request", "Send the table as the part `file`, with a file name.", at="/file")
    with within("spec"):
        spec = parse_object(files["spec"].read() if "spec" in files else texts.get("spec", "{}").encode(), max_nesting)
    if "data" in spec:
        raise Refusal("invalid_request", "The file is the data: leave `data` out of `spec`.", at="/data")
    return spec | {"data": Upload(files["file"].read(), files["file"].filename)}


def parse_object(raw: bytes, max_nesting: int) -> Json:
    raw = raw.removeprefix(codecs.BOM_UTF8)
    plainly_shallow = len(raw) <= SMALL_BODY_BYTES and raw.count(b"[") + raw.count(b"{") <= max_nesting
    if not plainly_shallow and nesting(raw) > max_nesting:
        raise Refusal("too_large", f"The JSON is nested more than {max_nesting} deep (WEAROUT_MAX_NESTING).", at="")
    try:
        body = orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        raise Refusal("invalid_request", f"This is not JSON in UTF-8: {error}.", at="") from None
    if not isinstance(body, dict):
        raise Refusal("invalid_request", "This must be a JSON object.", at="")
    return body


def nesting(raw: bytes) -> int:
    """How deep a JSON text nests, counted on its bytes: a walk of the parsed value would cost more than the parse."""
    if b"\\" in raw:
        raw = raw.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(raw.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    in_text = np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_STEP[marks[~in_text]], dtype=np.int32).max(initial=0))


def query_of(request: Request, schema: Schema) -> Json:
    """The query string, checked by `schema` as a body would be. Only a list field may be repeated."""
    given: Json = {}
    for name, values in request.args.lists():
        field = schema.fields.get(name)
        if isinstance(field, fields.List):
            given[name] = [_typed(value, field.inner) for value in values]
        elif len(values) > 1:
            raise Refusal("invalid_request", f"The query parameter `{name}` is given twice.", at=pointer(name))
        else:
            given[name] = _typed(values[0], field)
    return load(schema, given)


def _typed(value: str, field: fields.Field | None) -> Any:
    if isinstance(field, fields.Number | fields.Boolean):
        try:
            return orjson.loads(value)
        except orjson.JSONDecodeError:
            return value  # the field says what is wrong with it
    return value


def _too_large(max_bytes: int) -> Refusal:
    return Refusal("too_large", f"This route takes a body of at most {max_bytes:,} bytes.")
