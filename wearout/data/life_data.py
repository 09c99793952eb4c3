"""Checked failure data, which every fit starts from, and the .npz archive in which it is stored.

NumPy alone opens the archive. Stored versions hold these: only add to the format. The arrays are `lower`, `upper`,
`entry`, `count`, perhaps `unit`, `covariate_0` onwards, and perhaps `further_0` onwards. `about` is UTF-8 JSON that
names the covariates and further columns in that order, with the levels that a category's codes index.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Bools, Floats, Ints, Json

_FORMAT_VERSION = 2  # a table without further columns is written as 1


@dataclass(frozen=True)
class ColumnSpec:
    """How a model needs a covariate column read. Numbers must be greater than `above` and differ from `apart_from`."""

    kind: Literal["auto", "numeric", "categorical"] = "auto"
    above: float | None = None
    apart_from: float | None = None
    is_by: bool = False  # its levels are identifiers, such as part numbers: very many, and kept as they are written


BY_COLUMN = ColumnSpec("categorical", is_by=True)


@dataclass(frozen=True, eq=False)
class Category:
    """A column of levels: `codes` index `levels`, which are sorted and all occur in the training data."""

    codes: Ints
    levels: tuple[str, ...]

    def __getitem__(self, rows: Bools | Ints | slice) -> "Category":
        return Category(self.codes[rows], self.levels)


@dataclass(frozen=True, eq=False)
class LifeData:
    """Each row stands for `count` units, observed from age `entry`, that failed in (lower, upper]. Arrays are [rows].

    exact failure       lower == upper
    right-censored      upper is infinite: the unit still worked at `lower`
    left-censored       0 == lower < upper
    interval-censored   0 < lower < upper
    left-truncated      entry > 0, with any of the above

    Always `0 <= entry <= lower <= upper` and `count >= 1`.
    `entry < upper`, except for a failure at age 0, where all three are 0. Only some families are given those.
    A survivor may have `entry == lower`: see `informative`.
    Rows with one `unit` code are consecutive episodes of one life; without `unit`, each row is its own.
    In a table of repairs a unit runs on after a failure, and may fail twice at one age: see `data/repairs.py`.

    `further` holds columns that are no covariates, where a request needs them:

    mode        the cause of each failure
    start_date  when the row's age was 0, in days since 1970
    in_service  1 for a survivor that is still in service; without this column, all survivors are
    asset       the name of the asset, in a log or a table of repairs
    """

    lower: Floats
    upper: Floats
    entry: Floats
    count: Floats
    unit: Ints | None = None
    covariates: Mapping[str, Floats | Category] = field(default_factory=dict)
    time_unit: str | None = None
    warnings: tuple[ModelWarning, ...] = ()
    further: Mapping[str, Floats | Category] = field(default_factory=dict)
    conversion: Json | None = None  # how the lives were made, if they came from a log or from warranty returns

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            entry=self.entry[rows],
            count=self.count[rows],
            unit=None if self.unit is None else self.unit[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
            further={name: column[rows] for name, column in self.further.items()},
        )

    @property
    def failed(self) -> Bools:
        return np.isfinite(self.upper)

    @property
    def exact(self) -> Bools:
        return self.lower == self.upper

    @property
    def failed_at_zero(self) -> Bools:
        return self.upper == 0

    @property
    def informative(self) -> Bools:
        """All but the survivors that entered late and left at once: they count as units, but were never at risk."""
        return self.failed | (self.entry < self.lower) | (self.entry == 0)

    def at_risk(self) -> Self:
        """The informative rows, which are all that a fit may rest on."""
        informative = self.informative
        return self if informative.all() else self[informative]

    @property
    def last_seen(self) -> Floats:
        """The age at which each row's observation ended."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def ends_unit(self) -> Bools:
        """[rows]: whether each is the last of its unit."""
        is_last = np.ones(len(self), bool)
        if self.unit is not None:
            # Ties keep their order, in which a machine's end follows its repairs.
            order = np.lexsort((self.failed_at_zero, self.entry, self.last_seen, self.unit))
            is_last[order[:-1]] = self.unit[order[:-1]] != self.unit[order[1:]]
        return is_last

    @property
    def failures(self) -> int:
        return int(self.count @ self.failed)

    @property
    def units(self) -> int:
        if self.unit is None:
            return int(self.count.sum())
        _, first_rows = np.unique(self.unit, return_index=True)
        return int(self.count[first_rows].sum())


def pack(data: LifeData) -> bytes:
    arrays: dict = {"lower": data.lower, "upper": data.upper, "entry": data.entry, "count": data.count}
    if data.unit is not None:
        arrays["unit"] = _in_smallest_type(data.unit)
    about = {
        "format_version": 1,
        "covariates": _pack_columns(data.covariates, "covariate", arrays),
        "time_unit": data.time_unit,
        "warnings": data.warnings,
    }
    if data.further:
        about |= {"format_version": _FORMAT_VERSION, "further": _pack_columns(data.further, "further", arrays)}
    if data.conversion:
        about["conversion"] = data.conversion
    about_bytes = np.frombuffer(json.dumps(about).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, about=about_bytes, **arrays)
    return archive.getvalue()


def unpack(packed: bytes) -> LifeData:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        if about["format_version"] > _FORMAT_VERSION:
            raise Refusal("unsupported", "This training table was stored by a newer wearout. Upgrade to read it.")
        return LifeData(
            lower=arrays["lower"],
            upper=arrays["upper"],
            entry=arrays["entry"],
            count=arrays["count"],
            unit=arrays["unit"].astype(np.intp) if "unit" in arrays else None,
            covariates=_unpack_columns(about["covariates"], "covariate", arrays),
            time_unit=about["time_unit"],
            warnings=tuple(about["warnings"]),
            further=_unpack_columns(about.get("further", []), "further", arrays),
            conversion=about.get("conversion"),
        )


def _pack_columns(columns: Mapping[str, Floats | Category], prefix: str, arrays: Json) -> list[Json]:
    """Their entries in `about`. Their values join `arrays`."""
    entries: list[Json] = []
    for index, (name, values) in enumerate(columns.items()):
        if isinstance(values, Category):
            arrays[f"{prefix}_{index}"] = _in_smallest_type(values.codes)
            entries.append({"name": name, "levels": values.levels})
        else:
            arrays[f"{prefix}_{index}"] = values
            entries.append({"name": name, "levels": None})
    return entries


def _unpack_columns(entries: list[Json], prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, Floats | Category]:
    columns: dict[str, Floats | Category] = {}
    for index, entry in enumerate(entries):
        values = arrays[f"{prefix}_{index}"]
        if entry["levels"] is None:
            columns[entry["name"]] = values
        else:
            columns[entry["name"]] = Category(values.astype(np.intp), tuple(entry["levels"]))
    return columns


def _in_smallest_type(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.min_scalar_type(codes.max(initial=0)))
