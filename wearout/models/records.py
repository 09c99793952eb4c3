"""The stored form of what all regression models share, and the `Record` that a kind's `load` reads.

The strings in `dump` and `load` functions are the stored format. A field may be added, but never renamed or dropped.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

from wearout.core.types import Json
from wearout.life.damage import DAMAGE_RULES
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.training_range import LevelRanges, Leverage, TrainingRange
from wearout.terms.covariate import TRANSFORMS, Categorical, Covariate, Numeric
from wearout.terms.design import Design
from wearout.terms.expansion import Factor

KIND = "$kind"


class UnknownContent(ValueError):
    """A version holds something that this release does not know. To leave it out could give a wrong number."""


class Record:
    """One stored object. It keeps track of the fields that were read, so that an unknown one cannot pass unseen."""

    def __init__(self, kind: str, fields: Json) -> None:
        self.kind = kind
        self._fields = fields
        self._unread = dict.fromkeys(fields)

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            raise UnknownContent(f"{self.kind!r} lacks the field {name!r}")
        self._unread.pop(name, None)
        return self._fields[name]

    def one_of(self, name: str, known: Collection[Any]) -> Any:
        """A field that names a formula, of which a later release may have more."""
        value = self[name]
        if value not in known:
            raise UnknownContent(f"the {name} {value!r} is unknown")
        return value

    def expect(self, *kinds: str) -> None:
        if self.kind not in kinds:
            raise UnknownContent(f"the kind {self.kind!r} is unknown")

    def check_all_read(self) -> None:
        for name in self._unread:
            raise UnknownContent(f"the field {name!r} of {self.kind!r} is unknown")


class ManyModels(Sequence[LifeModel]):
    """So many models that each is stored by itself, and loaded when it is first used."""

    def __init__(self, size: int, load: Callable[[int], LifeModel]) -> None:
        self._size = size
        self._load = cache(load)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        return self._load(range(self._size)[index])


def dump_regression(model: RegressionModel) -> Json:
    stored = {"time_unit": model.time_unit, "warnings": model.warnings, "design": _dump_design(model.design)}
    if model.damage is not None:
        stored["damage"] = model.damage
    if model.training_range is None:
        return stored
    return stored | {"training_range": _dump_training_range(model.training_range)}


def load_regression(stored: Record) -> Json:
    """The arguments of `RegressionModel`."""
    return {
        "time_unit": stored["time_unit"],
        "warnings": stored["warnings"],
        "design": _load_design(stored["design"]),
        "training_range": _load_training_range(stored["training_range"]) if "training_range" in stored else None,
        "damage": stored.one_of("damage", DAMAGE_RULES) if "damage" in stored else None,
    }


def dump_covariate(covariate: Covariate) -> Json:
    if isinstance(covariate, Categorical):
        return {
            KIND: "categorical",
            "column": covariate.column,
            "levels": covariate.levels,
            "reference": covariate.reference,
        }
    return {
        KIND: "numeric",
        "column": covariate.column,
        "low": covariate.low,
        "median": covariate.median,
        "high": covariate.high,
        "above": covariate.above,
        "apart_from": covariate.apart_from,
    }


def load_categorical(stored: Record) -> Categorical:
    stored.expect("categorical")
    return Categorical(column=stored["column"], levels=stored["levels"], reference=stored["reference"])


def load_covariate(stored: Record) -> Covariate:
    if stored.kind != "numeric":
        return load_categorical(stored)
    return Numeric(
        column=stored["column"],
        low=stored["low"],
        median=stored["median"],
        high=stored["high"],
        above=stored["above"],
        apart_from=stored["apart_from"],
    )


def _dump_design(design: Design) -> Json:
    return {
        KIND: "design",
        "covariates": [dump_covariate(covariate) for covariate in design.covariates],
        "terms": [[_dump_factor(factor) for factor in term] for term in design.terms],
        "kept": design.kept,
        "centre": design.centre,
        "basis": design.basis,
        "aliases": design.aliases,
    }


def _load_design(stored: Record) -> Design:
    stored.expect("design")
    return Design(
        covariates=tuple(map(load_covariate, stored["covariates"])),
        terms=tuple(tuple(map(_load_factor, term)) for term in stored["terms"]),
        kept=stored["kept"],
        centre=stored["centre"],
        basis=stored["basis"],
        aliases=stored["aliases"],
    )


def _dump_factor(factor: Factor) -> Json:
    return {
        KIND: "factor",
        "column": factor.column,
        "transform": factor.transform,
        "power": factor.power,
        "knot": factor.knot,
        "level": factor.level,
    }


def _load_factor(stored: Record) -> Factor:
    stored.expect("factor")
    return Factor(
        column=stored["column"],
        transform=stored.one_of("transform", [None, *TRANSFORMS]),
        power=stored["power"],
        knot=stored["knot"],
        level=stored["level"],
    )


def _dump_training_range(known: TrainingRange) -> Json:
    return {
        KIND: "training_range",
        "first_age": known.first_age,
        "numeric": known.numeric,
        "levels": [_dump_level_ranges(ranges) for ranges in known.levels],
        "leverage": None if known.leverage is None else _dump_leverage(known.leverage),
    }


def _load_training_range(stored: Record) -> TrainingRange:
    stored.expect("training_range")
    return TrainingRange(
        first_age=stored["first_age"],
        numeric=stored["numeric"],
        levels=tuple(map(_load_level_ranges, stored["levels"])),
        leverage=None if stored["leverage"] is None else _load_leverage(stored["leverage"]),
    )


def _dump_level_ranges(ranges: LevelRanges) -> Json:
    return {
        KIND: "level_ranges",
        "units": ranges.units,
        "failures": ranges.failures,
        "first_age": ranges.first_age,
        "last_age": ranges.last_age,
        "low": ranges.low,
        "high": ranges.high,
    }


def _load_level_ranges(stored: Record) -> LevelRanges:
    stored.expect("level_ranges")
    return LevelRanges(
        units=stored["units"],
        failures=stored["failures"],
        first_age=stored["first_age"],
        last_age=stored["last_age"],
        low=stored["low"],
        high=stored["high"],
    )


def _dump_leverage(leverage: Leverage) -> Json:
    return {
        KIND: "leverage",
        "design": _dump_design(leverage.design),
        "numeric_terms": leverage.numeric_terms,
        "greatest": leverage.greatest,
    }


def _load_leverage(stored: Record) -> Leverage:
    stored.expect("leverage")
    return Leverage(
        design=_load_design(stored["design"]), numeric_terms=stored["numeric_terms"], greatest=stored["greatest"]
    )
