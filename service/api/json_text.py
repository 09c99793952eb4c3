"""Documents as JSON text, in which whatever is not finite is null."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from wearout.prediction.results import Results
from wearout.types import Floats, Json

_PIECE = 200  # entries of a list
_BETWEEN_ROWS = re.compile(rb"\],\[")  # bytes.split takes nearly twice as long to find it


def json_text(document: Json) -> bytes | Iterator[bytes]:
    """A long list goes in pieces: orjson holds the interpreter while it writes, and one is sent as the next is made."""
    return _pieces(document) if any(map(_is_long, document.values())) else _dumps(document)


def _is_long(value: Any) -> bool:
    return type(value) in (list, Results) and len(value) > _PIECE


def _pieces(document: Json) -> Iterator[bytes]:
    for place, (key, value) in enumerate(document.items()):
        yield (b"," if place else b"{") + _dumps(key) + b":"
        if _is_long(value):
            for first in range(0, len(value), _PIECE):
                rows = slice(first, first + _PIECE)
                yield b"," if first else b"["
                yield _by_column(value, rows) if type(value) is Results else _dumps(value[rows])[1:-1]
            yield b"]"
        else:
            yield _dumps(value)
    yield b"}"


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
