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

SMALL_BODY_BYTES = 32_768  # a larger body needs a bulkhead

_BYTES_READ_AT_ONCE = 2**16
_MOST_BYTES_IN_MEMORY = 2**22  # a longer body goes to a temporary file

# The memory that parsing takes for each of these characters. An object is held twice: as parsed, and as checked.
_BYTES_PER_CHARACTER = {b"{": 400, b"[": 100, b",": 60, b":": 50}
_MOST_FIELDS = 100_000  # of one object in a query
_MOST_BYTES_WITHOUT_FIELD_COUNT = 4_000_000  # too few for the fields that would fill the memory

_ALL_BUT_BRACKETS_AND_QUOTES = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_CHANGE = np.zeros(256, np.int8)  # by byte
_DEPTH_CHANGE[list(b"[{")] = 1
_DEPTH_CHANGE[list(b"]}")] = -1

_MOST_FORM_PARTS = 10
_FORM_ADVICE = "The form takes one part `file` and one part `spec` (the other fields, as JSON)"


@dataclass(frozen=True)
class Upload:
    """The `file` part of a form, which stands in the body as its `data`; or the part `units`."""

    content: bytes
    filename: str | None


def may_be_large(environ: WSGIEnvironment) -> bool:
    """A chunked body does not say its length beforehand."""
    return "HTTP_TRANSFER_ENCODING" in environ or _content_length(environ) > SMALL_BODY_BYTES


def _content_length(environ: WSGIEnvironment) -> int:
    length = environ.get("CONTENT_LENGTH", "")
    return int(length) if length.isdecimal() else 0


def receive(request: Request, max_bytes: int) -> IO[bytes]:
    """The whole body, as a file positioned at its end. A large one lies on disk, so that many may arrive at once."""
    content_length = _content_length(request.environ)
    if content_length > max_bytes:
        raise _too_large(max_bytes)
    if not may_be_large(request.environ):
        body: IO[bytes] = BytesIO()
        body.write(request.input_stream.read(content_length))
        return body
    body = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115 (the caller closes it)
    try:
        while body.tell() <= max_bytes:
            piece = request.stream.read(_BYTES_READ_AT_ONCE)
            if not piece:
                break
            body.write(piece)
        body.flush()
    except OSError:
        raise Refusal("unavailable", "The body could not be kept: the temporary directory may be full.") from None
    if body.tell() > max_bytes:
        raise _too_large(max_bytes)
    return body


def discard(request: Request, max_bytes: int) -> None:
    """Read and drop what is left of the body, up to about `max_bytes`."""
    for _ in range(max_bytes // _BYTES_READ_AT_ONCE + 1):
        if not request.stream.read(_BYTES_READ_AT_ONCE):
            return


def json_body(request: Request, body: IO[bytes], max_nesting: int, query_limits: Limits | None = None) -> Json:
    """The parsed body. With `query_limits`, one that would take more memory than a query may is refused."""
    if not request.is_json:
        raise Refusal("invalid_request", "Send JSON, with the header Content-Type: application/json.", at="")
    return _parse_within_limits(body.read(), max_nesting, query_limits)


def _parse_within_limits(raw: bytes, max_nesting: int, query_limits: Limits | None) -> Json:
    if query_limits and len(raw) > SMALL_BODY_BYTES:
        check_memory(_memory_to_parse(raw), query_limits)
    parsed = _parse_object(raw, max_nesting)
    if query_limits and len(raw) > _MOST_BYTES_WITHOUT_FIELD_COUNT:
        _check_field_counts(parsed)
    return parsed


def _check_field_counts(document: Json) -> None:
    """marshmallow keeps a message for every wrong field of an object, however many there are."""
    unvisited: list[Any] = [document]
    while unvisited:
        members = unvisited.pop()
        if type(members) is dict:
            if len(members) > _MOST_FIELDS:
                raise Refusal("too_large", f"An object in a query may have {_MOST_FIELDS:,} fields.", at="")
            members = members.values()
        unvisited += [member for member in members if type(member) in (dict, list)]


def _memory_to_parse(raw: bytes) -> int:
    """A rough upper bound, in bytes: the text, the parser's copy of it, and the objects that it makes."""
    return 2 * len(raw) + sum(size * raw.count(character) for character, size in _BYTES_PER_CHARACTER.items())


def form_body(request: Request, body: IO[bytes], max_nesting: int, query_limits: Limits | None = None) -> Json:
    """The fields of the `spec` part, with the `file` part as their `data`. `query_limits` are as for `json_body`.

    Unless it is a query's, the form may also have a log's asset list, as the part `units`.
    """
    if "boundary" not in request.mimetype_params:
        detail = (
            "The header Content-Type says multipart/form-data, but names no boundary. For a form, let your HTTP client "
            "set the header. For JSON, set it to application/json."
        )
        raise Refusal("invalid_request", detail, at="")
    parts = ("file", "spec") if query_limits else ("file", "spec", "units")
    parser = FormDataParser(stream_factory=lambda *_, **__: BytesIO(), max_form_parts=_MOST_FORM_PARTS)
    try:
        _, texts, files = parser.parse(body, request.mimetype, None, request.mimetype_params)
    except RequestEntityTooLarge:
        raise Refusal("invalid_request", f"{_FORM_ADVICE}, and no more.", at="") from None
    names = [name for name, _ in (*texts.items(multi=True), *files.items(multi=True))]
    for name in names:
        if name not in parts or names.count(name) > 1:
            raise Refusal("invalid_request", f"{_FORM_ADVICE}; remove `{name}`.", at=pointer(name))
    if "file" not in files:
        raise Refusal("invalid_request", "Send the table as the part `file`, with a file name.", at="/file")
    raw_spec = files["spec"].read() if "spec" in files else texts.get("spec", "{}").encode()
    with within("spec"):
        spec = _parse_within_limits(raw_spec, max_nesting, query_limits)
    if "data" in spec:
        raise Refusal("invalid_request", "The file is the data: leave `data` out of `spec`.", at="/data")
    if "units" in names:
        if "units" not in files or "units" in spec:
            raise Refusal("invalid_request", "Send `units` once: as a file, or within `spec`.", at="/units")
        spec["units"] = Upload(files["units"].read(), files["units"].filename)
    return spec | {"data": Upload(files["file"].read(), files["file"].filename)}


def _parse_object(raw: bytes, max_nesting: int) -> Json:
    raw = raw.removeprefix(codecs.BOM_UTF8)
    has_few_brackets = len(raw) <= SMALL_BODY_BYTES and raw.count(b"[") + raw.count(b"{") <= max_nesting
    if not has_few_brackets and nesting(raw) > max_nesting:
        raise Refusal("too_large", f"The JSON is nested more than {max_nesting} deep (WEAROUT_MAX_NESTING).", at="")
    try:
        body = orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        raise Refusal("invalid_request", f"This is not JSON in UTF-8: {error}.", at="") from None
    if not isinstance(body, dict):
        raise Refusal("invalid_request", "This must be a JSON object.", at="")
    return body


def nesting(raw: bytes) -> int:
    """How deep a JSON text nests: the greatest running count of open brackets outside strings.

    It is counted on the bytes, because a walk of the parsed value would cost more than the parse.
    """
    if b"\\" in raw:  # drop the escapes, so that every quote left opens or closes a string
        raw = raw.replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = raw.translate(None, _ALL_BUT_BRACKETS_AND_QUOTES)
    skeleton = skeleton.replace(b'""', b"")  # most strings hold no bracket, and need not reach the arrays
    characters = np.frombuffer(skeleton, np.uint8)
    in_string = np.logical_xor.accumulate(characters == ord('"'))
    depth = np.cumsum(_DEPTH_CHANGE[characters[~in_string]], dtype=np.int32)
    return int(depth.max(initial=0))


def query_of(request: Request, schema: Schema) -> Json:
    """The query string, checked by `schema` as a body would be. Only a list field may be repeated."""
    given: Json = {}
    for name, values in request.args.lists():
        field = schema.fields.get(name)
        if isinstance(field, fields.List):
            given[name] = [_typed_value(value, field.inner) for value in values]
        elif len(values) > 1:
            raise Refusal("invalid_request", f"The query parameter `{name}` is given twice.", at=pointer(name))
        else:
            given[name] = _typed_value(values[0], field)
    return load(schema, given)


def _typed_value(value: str, field: fields.Field | None) -> Any:
    """A query parameter as the number or boolean that its field takes, or else as text."""
    if isinstance(field, fields.Number | fields.Boolean):
        try:
            return orjson.loads(value)
        except orjson.JSONDecodeError:
            return value  # the field says what is wrong with it
    return value


def _too_large(max_bytes: int) -> Refusal:
    return Refusal("too_large", f"This route takes a body of at most {max_bytes:,} bytes.")
