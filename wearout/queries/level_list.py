"""The levels of a version that was trained with `by`: searched, sorted, and laid out as a table."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.levels import level_key

# The command line reads these lists too, and starts without pandas.
if TYPE_CHECKING:
    import pandas as pd

_COUNTS = ("units", "failures")
_SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}


def parameter_names(levels: Sequence[Json]) -> list[str]:
    """With `family: auto`, levels may differ in them."""
    return list(dict.fromkeys(name for level in levels for name in level["parameters"] or ()))


def main_parameters(levels: Sequence[Json]) -> list[str]:
    """For a table that people read: without the rate, where it only restates a scale or a mean."""
    names = parameter_names(levels)
    return [name for name in names if name != "rate" or not {"scale", "mttf"} & set(names)]


def selected(levels: Sequence[Json], search: str = "", sort: str = "level") -> list[Json]:
    """Those whose names hold `search`, whatever the case and spaces, in the order of `sort`.

    That is level, units, failures or a parameter, after a minus sign for the highest first.
    """
    column = sort.removeprefix("-")
    known = ["level", *_COUNTS, *parameter_names(levels)]
    if column not in known:
        detail = f"sort must be one of {', '.join(known)}, after a minus sign for the highest first."
        raise Refusal("invalid_request", detail, at="/sort")

    def value_of(level: Json) -> Any:
        if column == "level" or column in _COUNTS:
            return level[column]
        return (level["parameters"] or {}).get(column, {}).get("estimate")

    wanted = level_key(search)
    found = [level for level in levels if wanted in level_key(level["level"])] if wanted else levels
    return in_order(found, value_of, highest_first=column != sort)


def in_order(levels: Sequence[Json], value_of: Callable[[Json], Any], *, highest_first: bool = False) -> list[Json]:
    """Those whose value is None come last either way, and ties keep their order."""
    with_value = [level for level in levels if value_of(level) is not None]
    without = [level for level in levels if value_of(level) is None]
    return sorted(with_value, key=value_of, reverse=highest_first) + without


def level_frame(levels: Sequence[Json], column: str | None) -> "pd.DataFrame":
    """Indexed by level. Each estimate has three columns, such as shape, shape_lower and shape_upper."""
    import pandas as pd

    index = pd.Index([level["level"] for level in levels], name=column)
    counts = pd.DataFrame({name: [level[name] for level in levels] for name in _COUNTS}, index)
    figures = pd.DataFrame([dict(_figures(level)) for level in levels], index, dtype=float)
    texts = {}
    if any("family" in level for level in levels):  # separate fits
        texts["family"] = [level.get("family") for level in levels]
        texts["warnings"] = [" ".join(warning_codes(level)) for level in levels]
    texts["error"] = [level["error"] and level["error"]["detail"] for level in levels]
    return pd.concat([counts, figures, pd.DataFrame(texts, index)], axis=1)


def warning_codes(level: Json) -> list[str]:
    return list(dict.fromkeys(warning["code"] for warning in level.get("warnings", ())))


def level_csv(levels: Sequence[Json]) -> bytes:
    """UTF-8, with the byte order mark that a spreadsheet needs unless all is ASCII."""
    from wearout.data.export import escape_for_spreadsheet

    frame = level_frame(levels, "level").reset_index().rename(columns=escape_for_spreadsheet)
    frame["level"] = frame["level"].map(escape_for_spreadsheet)
    frame["error"] = frame["error"].map(escape_for_spreadsheet, na_action="ignore")  # it may open with a column's name
    text = frame.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _figures(fit: Json, prefix: str = "") -> Iterator[tuple[str, float]]:
    """The parameters; coefficients, such as aft.load; and those of each failure mode, such as wear.shape."""
    groups = {prefix: fit["parameters"]}
    for form, terms in (fit.get("coefficients") or {}).items():
        groups[f"{prefix}{form}."] = terms
    for group, estimates in groups.items():
        for name, estimate in (estimates or {}).items():
            if name != "(intercept)":
                for part, suffix in _SUFFIXES.items():
                    yield group + name + suffix, math.nan if estimate[part] is None else estimate[part]
    for mode, own in (fit.get("modes") or {}).items():
        yield from _figures(own, f"{mode}.")
