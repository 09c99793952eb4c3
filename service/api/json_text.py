"""Documents as JSON text, in which whatever is not finite is null."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from wearout.core.types import Floats, Json
from wearout.queries.predict import Results
from wearout.queries.work import MOST_ROWS_WRITTEN

_PIECE_BYTES = 2**19
_LONG_ARRAY = 10_000  # numbers
_BETWEEN_ROWS = re.compile(rb"\],\[")  # bytes.split takes nearly twice as long to find it


def json_text(document: Json) -> Iterator[bytes]:
    """What is long goes in pieces: orjson holds the interpreter while it writes, and all the text in memory."""
    if not _is_long(document):
        yield _dumps(document)
        return
    for place, (key, value) in enumerate(document.items()):
        yield (b"," if place else b"{") + _dumps(key) + b":"
        if type(value) is dict:
            yield from json_text(value)
        elif _is_long(value):
            yield from _entries(value)
        else:
            yield _dumps(value)
    yield b"}"


def _is_long(value: Any) -> bool:
    if type(value) is dict:
        return any(map(_is_long, value.values()))
    if type(value) is list:  # a few documents may each be long
        return len(value) > (1 if value and type(value[0]) is dict else MOST_ROWS_WRITTEN)
    if type(value) is Results:
        return len(value) > MOST_ROWS_WRITTEN or value.size > _LONG_ARRAY
    return type(value) is np.ndarray and value.size > (MOST_ROWS_WRITTEN if value.dtype == object else _LONG_ARRAY)


def _entries(value: Any) -> Iterator[bytes]:
    """Each piece has as many entries as the length of the last one allows."""
    first, count = 0, 1
    while first < len(value):
        rows = slice(first, first + count)
        piece = _by_column(value, rows) if type(value) is Results else _dumps(value[rows])[1:-1]
        yield b"," if first else b"["
        yield piece
        first += count
        count = max(1, min(count * _PIECE_BYTES // len(piece), MOST_ROWS_WRITTEN))
    yield b"]"


def _by_column(results: Results, rows: slice) -> bytes:
    """Each column is written at once, and its cells are then set into the gaps, ||, of a template of one result."""
    template, columns = b"||", [[_dumps(scenario)[:-1] for scenario in results.scenarios[rows]]]
    for name, ends in results.columns.items():
        gaps = [b"null" if end is None else b"||" if end.ndim == 1 else b"[||]" for end in ends]
        template += b',"%b":{"estimate":%b,"lower":%b,"upper":%b}' % (name.encode(), *gaps)
        columns += [_cells(end[rows]) for end in ends if end is not None]
    parts = (template + b"},").split(b"|")
    pieces = parts * len(columns[0])
    for place, column in enumerate(columns):
        pieces[1 + 2 * place :: len(parts)] = column
    pieces[-1] = parts[-1].removesuffix(b",")
    return b"".join(pieces)


def _cells(column: Floats) -> list[bytes]:
    text = _dumps(column)
    return text[1:-1].split(b",") if column.ndim == 1 else _BETWEEN_ROWS.split(text[2:-2])


def _dumps(value: Any) -> bytes:
    return orjson.dumps(value, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)


def _plain(value: Any) -> Any:
    """What orjson leaves over: results, strided views, arrays of text and NumPy's rarer scalars."""
    if isinstance(value, Results):
        return list(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not JSON")
