"""A version document as tables for people: for `print(model)` and the command line. Any kind of model has them."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from wearout.core.types import Json
from wearout.queries.level_list import main_parameters, warning_codes

PARTS = ("estimate", "lower", "upper")
SHOWN_LEVELS = 10
LEVELS_TITLE = "The levels with most failures:"
_BOUNDED = ("estimate", "lower 95%", "upper 95%")
_STATISTICS = ("log_likelihood", "aicc", "concordance")
_WIDTH = 100


class TextTable(NamedTuple):
    """The first column holds labels, and the others numbers."""

    headings: Sequence[str]
    rows: list[Sequence[Any]]


def summary_text(document: Json, levels: Sequence[Json] = ()) -> str:
    """`levels` are those of `by` with most failures."""
    title = f"{document['name']}/{document['version']}: " if "name" in document else ""
    unit = f", times in {document['time_unit']}" if document["time_unit"] else ""
    blocks = [[f"{title}{document['family']}{unit}", *facts(document)]]
    blocks += [_lines(table) for table in summary_tables(document)]
    if levels:
        blocks.append([LEVELS_TITLE, *_lines(level_table(document, levels))])
    blocks.append([statistics_line(document)])
    for warning in document["warnings"]:
        blocks.append(textwrap.wrap(warning_line(warning), _WIDTH))
    return "\n\n".join("\n".join(map(printable, lines)) for lines in blocks if any(lines))


def summary_tables(document: Json, prefix: str = "") -> Iterator[TextTable]:
    """The parameters and coefficients; then those of each failure mode, whose headings have a `prefix`."""
    population = (document.get("levels") or {}).get("population")
    if parameters := document.get("parameters"):
        heading = "parameter of a typical level" if population else f"{prefix}parameter"
        yield TextTable((heading, *_BOUNDED), [[name, *parts(each)] for name, each in parameters.items()])
    if population:
        yield TextTable(("population of levels", "estimate"), list(population.items()))
    for form, terms in (document.get("coefficients") or {}).items():
        if terms and set(terms) != {"(intercept)"}:
            rows: list[Sequence[Any]] = [[name, *parts(term), term.get("p_value")] for name, term in terms.items()]
            yield TextTable((f"{prefix}{form} coefficient", *_BOUNDED, "p value"), rows)
    for mode, fit in (document.get("modes") or {}).items():
        yield from summary_tables(fit, f"{mode} ({fit['family']}, {cell(fit['failures'])} failed): ")


def level_table(document: Json, levels: Sequence[Json]) -> TextTable:
    names = main_parameters(levels)
    codes = [level["error"]["code"] if level["error"] else " ".join(warning_codes(level)) for level in levels]
    rows: list[Sequence[Any]] = []
    for level, code in zip(levels, codes, strict=True):
        estimates = [(level["parameters"] or {}).get(name) for name in names]
        bounded = [each and "{} ({} to {})".format(*map(cell, parts(each))) for each in estimates]
        rows.append([level["level"], "{failures:,}/{units:,}".format(**level), *bounded, *[code] * any(codes)])
    headings = [
        document["levels"]["column"],
        "failed",
        *(f"{name} (95%)" for name in names),
        *["problems"] * any(codes),
    ]
    return TextTable(headings, rows)


def levels_line(levels: Json) -> str:
    failed = f"; {levels['failed']:,} could not be fitted" if levels.get("failed") else ""
    return "{count:,} levels of {column}, pooling: {pooling}".format(**levels) + failed


def statistics_line(document: Json) -> str:
    fit = document.get("fit") or {}
    return ", ".join(f"{name} {cell(fit[name])}" for name in _STATISTICS if fit.get(name))


def warning_line(warning: Json) -> str:
    return f"Warning ({warning['code']}): {warning['detail']}"


def parts(estimate: Json) -> list[Any]:
    return [estimate[part] for part in PARTS]


def cell(value: Any) -> str:
    """A number to four significant digits, or in full from 1,000; anything else as text."""
    if value is None:
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return printable(value)
    if 0.9999 < value < 1:  # rounding to 1 would promise that nothing fails, so keep two digits of 1 - value
        exponent = int(f"{1 - value:e}".partition("e")[2])
        return f"{value:.{1 - exponent}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def printable(text: object) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def facts(document: Json) -> Iterator[str]:
    if data := document.get("data"):
        yield "{units:,} units, {failures:,} failures, {right_censored:,} right-censored".format(**data)
    if levels := document.get("levels"):
        yield levels_line(levels)
    if components := (document.get("definition") or {}).get("components"):
        yield textwrap.shorten(f"Components: {', '.join(components)}", _WIDTH)
    if document["covariates"]:
        yield f"Covariates: {', '.join(document['covariates'])}"


def _lines(table: TextTable) -> list[str]:
    rows = [list(map(cell, row)) for row in (table.headings, *table.rows)]
    label_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([label.ljust(label_width), *map(str.rjust, cells, widths)]) for label, *cells in rows]
