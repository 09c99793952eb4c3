"""Writes a document as JSON text, in pieces. Whatever is not finite becomes null.

Beside JSON's own types, a document may hold NumPy arrays and scalars, and lazy lists. A lazy list is any object that
has a length and gives a list when sliced, so that only a few of its entries need exist at once.
"""

from collections.abc import Iterator, Sized
from typing import Any

import numpy as np
import orjson

from wearout.core.types import Json
from wearout.queries.work import MOST_ROWS_WRITTEN

_PIECE_BYTES = 2**19  # the size that a piece aims at
_MOST_NUMBERS_WRITTEN = 10_000  # of one array, at once


def json_text(document: Json) -> Iterator[bytes]:
    """Long lists go in pieces, because orjson holds the GIL while it writes, and all of its text in memory."""
    if not _is_long(document):
        yield _dumps(document)
        return
    separator = b"{"
    for key, value in document.items():
        yield separator + _dumps(key) + b":"
        if isinstance(value, dict):
            yield from json_text(value)
        elif _is_long(value):
            yield from _list_text(value)
        else:
            yield _dumps(value)
        separator = b","
    yield b"}"


def _is_long(value: Any) -> bool:
    """Whether the value's text may be too long for one piece."""
    if isinstance(value, str) or not isinstance(value, Sized):
        return False
    if isinstance(value, dict):
        return any(map(_is_long, value.values()))
    if isinstance(value, np.ndarray):
        return value.size > (MOST_ROWS_WRITTEN if value.dtype == object else _MOST_NUMBERS_WRITTEN)
    if isinstance(value, list | tuple) and value and not isinstance(value[0], dict):
        return len(value) > MOST_ROWS_WRITTEN
    return len(value) > 1  # documents, each of which may be long


def _list_text(entries: Any) -> Iterator[bytes]:
    """The first piece has one entry. Each later one has as many as would have filled the one before."""
    start = 0
    count = 1
    separator = b"["
    while start < len(entries):
        piece = _dumps(entries[start : start + count])[1:-1]  # without its brackets
        yield separator
        yield piece
        separator = b","
        start += count
        count = max(1, min(count * _PIECE_BYTES // len(piece), MOST_ROWS_WRITTEN))
    yield b"]"


def _dumps(value: Any) -> bytes:
    return orjson.dumps(value, default=_to_builtin, option=orjson.OPT_SERIALIZE_NUMPY)


def _to_builtin(value: Any) -> Any:
    """For what orjson cannot write: strided arrays, arrays of text, NumPy's rarer scalars, and lazy lists."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Sized):
        return value[:]  # type: ignore[index]
    raise TypeError(f"{type(value).__name__} is not JSON")
