"""A training table given back, in a form that trains to the same fit with no options."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.csv

from wearout.core.types import Json
from wearout.data.cells import name_key
from wearout.data.life_data import Category, LifeData
from wearout.data.roles import IN_SERVICE_HEADING, ROLE_PREFIX

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")
_CONVERTED_BY_SPREADSHEETS = re.compile(
    r"[-=+@'＝＋－＠].*|[\d.,/:%$€() -]+(e[-+]?\d+| ?[ap]m)?"
    r"|(\d+[-/ ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[-/ ]?\d*",
    re.IGNORECASE | re.DOTALL,
)


def as_columns(data: LifeData) -> Json:
    """An object of columns. A survivor's `upper` is NaN, which JSON writes as null."""
    columns: Json = {}
    for name, values in _columns(data).items():
        if isinstance(values, Category):
            columns[name] = [values.levels[code] for code in values.codes.tolist()]
        else:
            columns[name] = values
    return columns


def as_csv(data: LifeData) -> bytes:
    """UTF-8 CSV, with the byte order mark that a spreadsheet needs to tell the encoding, unless all is ASCII."""
    arrays = {escape_for_spreadsheet(name): _csv_cells(values) for name, values in _columns(data).items()}
    header = csv_header(arrays, plain=all(name.isidentifier() for name in arrays))
    content = header + csv_rows(arrays)
    return content if content.isascii() else "\ufeff".encode() + content


def csv_header(names: Iterable[str], *, plain: bool) -> bytes:
    """The first line, with each name in quotes unless all are `plain`. Older releases of Arrow quote them all."""
    cells = names if plain else ('"' + name.replace('"', '""') + '"' for name in names)
    return (",".join(cells) + "\n").encode()


def csv_rows(columns: Mapping[str, pa.Array]) -> bytes:
    written = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), written, pyarrow.csv.WriteOptions(include_header=False))
    return written.getvalue().to_pybytes()


def digest(data: LifeData) -> str:
    """The SHA-256 of the rows as read, the same whatever file they came in."""
    content = hashlib.sha256()
    for name, values in sorted(_columns(data).items()):
        levels = values.levels if isinstance(values, Category) else None
        numbers = values.codes if isinstance(values, Category) else values
        content.update(json.dumps([name, levels, len(numbers)]).encode())
        content.update((numbers + 0.0).astype("<f8", copy=False).data)  # adding 0 turns -0.0 into 0.0
    return content.hexdigest()


def _columns(data: LifeData) -> dict[str, np.ndarray | Category]:
    """The roles that are needed to give the data, its further columns, and then the covariates."""
    covariate_keys = {name_key(name) for name in data.covariates}
    roles: dict[str, np.ndarray | Category]
    if (data.exact | ~data.failed).all():
        roles = {"time": data.lower, "event": data.failed.astype(np.int64)}
    else:
        roles = {"lower": data.lower, "upper": np.where(data.failed, data.upper, np.nan)}
    if data.entry.any() or "entry" in covariate_keys:
        roles["entry"] = data.entry
    if (data.count != 1).any():
        roles["count"] = data.count.astype(np.int64)
    if data.unit is not None:
        roles["unit"] = data.unit
    roles |= {IN_SERVICE_HEADING if role == "in_service" else role: values for role, values in data.further.items()}
    headed = {ROLE_PREFIX + role if role in covariate_keys else role: values for role, values in roles.items()}
    return {**headed, **data.covariates}


def _csv_cells(values: np.ndarray | Category) -> pa.Array:
    if isinstance(values, Category):
        levels = pa.array([escape_for_spreadsheet(level) for level in values.levels])
        return levels.take(values.codes)
    return pa.array(values, from_pandas=True)


def escape_for_spreadsheet(text: str) -> str:
    """An apostrophe stops a spreadsheet from making a formula, a date or another number of a CSV cell."""
    if _CONVERTED_BY_SPREADSHEETS.fullmatch(text.lstrip()) and not _PLAIN_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def unescape_spreadsheet_text(text: str) -> str:
    return text[1:] if text.startswith("'") and escape_for_spreadsheet(text[1:]) == text else text
