"""Time units: free text, of which the calendar's convert."""

from collections.abc import Iterable

from wearout.core.errors import Refusal

_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 24 * 3600,
    "week": 168 * 3600,
    "month": 730 * 3600,
    "quarter": 2190 * 3600,
    "year": 8760 * 3600,
}


def conversion(source: str | None, target: str | None) -> float:
    """What a time in `source` is multiplied by to be in `target`. A missing unit takes the other."""
    if source is None or target is None or _key(source) == _key(target):
        return 1.0
    if _key(source) in _SECONDS and _key(target) in _SECONDS:
        return _SECONDS[_key(source)] / _SECONDS[_key(target)]
    calendar = ", ".join(f"{unit}s" for unit in _SECONDS)
    raise Refusal("unit_mismatch", f"{source!r} does not convert to {target!r}; only {calendar} do.", at="/time_unit")


def query_unit(asked: str | None, units: Iterable[str | None]) -> str | None:
    """The unit of an answer: the one asked for, or else the one that its models share."""
    named = list({_key(unit): unit for unit in units if unit is not None}.values())
    for unit in named:
        conversion(unit, asked or named[0])
    if asked is None and len(named) > 1:
        detail = (
            f"The models have different time units, {' and '.join(named)}. Set time_unit to the one that the answer "
            "should use."
        )
        raise Refusal("unit_mismatch", detail, at="/time_unit")
    return asked or next(iter(named), None)


def _key(unit: str) -> str:
    word = unit.strip().casefold()
    return word.removesuffix("s") if word.removesuffix("s") in _SECONDS else word
