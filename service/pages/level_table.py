"""The report of a version with `by`, until a level is chosen: one page of its table of levels."""

import math
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from marshmallow import fields

from service.pages import report
from service.pages.query_string import FiguresQuery, option_name
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.plots.context import PlotContext
from wearout.plots.levels import b10_estimates, b10_lives, bounds_of_lives, can_rank_all
from wearout.queries.base import allow_non_finite
from wearout.queries.level_list import in_order, main_parameters, selected, warning_codes

_ROWS = 25
OPTIONS = ("search", "sort", "page")
_FIRST_SORT = "-failures"
_SHAPES = ("shape", "sigma")  # the parameters that do not depend on the covariates


class ReportQuery(FiguresQuery):
    search = fields.Raw(metadata={"type": "string", "description": "With `by`: as in the version's `/levels`."})
    sort = fields.Raw(metadata={"type": "string", "description": "Likewise, or `b10`. Default: `-failures`."})
    page = fields.Raw(metadata={"type": "integer", "description": "Of the table of levels, from 1."})


@allow_non_finite
def all_levels(context: PlotContext, query: Mapping[str, str], options: Mapping[str, str]) -> Json:
    """`query` and `options` are from `split_query`."""
    every = context.model.level_table()
    sort = options.get("sort", _FIRST_SORT)
    found = _found(context, every, options.get("search", ""), sort)
    pages = max(1, math.ceil(len(found) / _ROWS))
    page = min(_page_number(options.get("page", "1")), pages)
    shown = found[(page - 1) * _ROWS : page * _ROWS]
    lives = b10_lives(context, shown)

    columns = context.subject.columns
    kept = {name: written for name, written in query.items() if written.strip()}
    names = {option: option_name(option, columns) for option in OPTIONS}

    def link(**changed: Any) -> str:
        return f"?{urlencode(kept | {names[option]: value for option, value in {**options, **changed}.items()})}#levels"

    column = context.subject.document["levels"]["column"]
    has_terms = len(columns) > 1
    table = {
        "rows": [level | {"life": lives.get(level["level"]), "codes": warning_codes(level)} for level in shown],
        "parameters": [name for name in main_parameters(every) if name in _SHAPES or not has_terms],
        "bounds": bounds_of_lives(list(lives.values())),
        "sorts_by_life": can_rank_all(context, found),
        "found": len(found),
        "first": (page - 1) * _ROWS + 1,
        "page": page,
        "pages": pages,
        "sort": sort,
        "search": options.get("search", ""),
        "names": names,
        "kept": kept,
        "link": link,
        "link_to_level": lambda level: f"?{urlencode(kept | {column: level})}",
    }
    warnings = report.by_headline(context.subject.document["warnings"])
    return {"context": context, "table": table, "warnings": warnings} | report.plots_of(context, query)


def _found(context: PlotContext, levels: list[Json], search: str, sort: str) -> list[Json]:
    if sort.removeprefix("-") != "b10":
        return selected(levels, search, sort)
    found = selected(levels, search)
    if not can_rank_all(context, found):
        detail = f"{len(found):,} separate fits are too many to sort by B10 life. Search for fewer, or sort otherwise."
        raise Refusal("too_large", detail, at="/sort")
    estimates = b10_estimates(context, found)
    return in_order(found, lambda level: estimates.get(level["level"]), highest_first=sort != "b10")


def _page_number(written: str) -> int:
    if not re.fullmatch("[1-9][0-9]{0,8}", written):
        raise Refusal("invalid_request", "page must be a whole number from 1.", at="/page")
    return int(written)
