"""Answers as tables for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.padding import Padding
from rich.table import Table

from service.cli.client import printable
from wearout.core.types import Json

console = Console(markup=False, emoji=False, highlight=False)  # users' text stays text

_OVER_TIME = ("survival", "failure_probability", "hazard", "cumulative_hazard", "density", "restricted_mean")
_SHOWN_CELLS = 4
_PARTS = ("estimate", "lower", "upper")


def show_prediction(answer: Json) -> None:
    model, unit = answer["model"], answer["time_unit"]
    bounds = "no bounds" if answer["bounds"] == "none" else f"{100 * answer['confidence']:g}% {answer['bounds']} bounds"
    _heading(f"{model['name']}/{model['version']}: {f'times in {unit}, ' if unit else ''}{bounds}")
    for result in answer["results"]:
        given = result["covariates"] | ({"age": result["age"]} if result["age"] else {})
        if given:
            _line("at " + ", ".join(f"{name} = {_cell(value)}" for name, value in given.items()))
        _table(("", *_PARTS), _outputs(result, answer))
        _warnings(result["warnings"])
    _warnings(
        [warning for warning in answer["warnings"] if not any(warning in r["warnings"] for r in answer["results"])]
    )


def show_preview(preview: Json, *, with_warnings: bool) -> None:
    found = (f"{key.replace('_', ' ')} {value!r}" for key, value in preview["format"].items() if value is not None)
    _heading("Read with " + ", ".join(found))
    roles = {column: role for role, column in preview["roles"].items()}
    first_cells = [row["cells"] for row in preview["first_rows"][:_SHOWN_CELLS]]
    rows = (
        [column["name"], roles.get(column["name"]), column["type"], " | ".join(cells[place] for cells in first_cells)]
        for place, column in enumerate(preview["columns"])
    )
    _table(("column", "role", "holds", "first cells"), rows, justify="left")
    if counts := preview["data"]:
        _line(
            "{rows:,} rows, {units:,} units: {failures:,} failed, {right_censored:,} still working\n".format(**counts)
        )
    if with_warnings:
        _warnings(preview["warnings"])


def show_version(version: Json) -> None:
    aliases = "".join(f" @{alias}" for alias in version["aliases"])
    unit = f", times in {version['time_unit']}" if version["time_unit"] else ""
    _heading(f"Registered {version['name']}/{version['version']}{aliases}: {version['family']}{unit}")
    if parameters := version.get("parameters"):
        _table(
            ("parameter", *_PARTS), ([name, *(value[part] for part in _PARTS)] for name, value in parameters.items())
        )
    for form, terms in (version.get("coefficients") or {}).items():
        if terms and set(terms) != {"(intercept)"}:
            rows = ([name, *(term[part] for part in _PARTS), term.get("p_value")] for name, term in terms.items())
            _table((f"{form} coefficient", *_PARTS, "p value"), rows)
    fit = version.get("fit") or {}
    figures = [f"{name} {_cell(fit[name])}" for name in ("log_likelihood", "aicc", "concordance") if fit.get(name)]
    _line(", ".join(figures))
    _warnings(version["warnings"])


def _outputs(result: Json, answer: Json) -> Iterator[list[Any]]:
    for output in _OVER_TIME:
        if output in result:
            yield from _rows([f"{output.replace('_', ' ')} at {_cell(t)}" for t in answer["times"]], result[output])
    if "mttf" in result:
        yield ["mean remaining life" if result["age"] else "MTTF", *(result["mttf"][part] for part in _PARTS)]
    if "quantiles" in result:
        yield from _rows([f"B{100 * fraction:g} life" for fraction in answer["quantiles"]], result["quantiles"])


def _rows(labels: list[str], estimates: Json) -> Iterator[list[Any]]:
    columns = [estimates[part] or [None] * len(labels) for part in _PARTS]
    return map(list, zip(labels, *columns, strict=True))


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]], justify: JustifyMethod = "right") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(printable(heading), justify=justify if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console.print(Padding(table, (1, 0), expand=False))


def _warnings(cautions: list[Json]) -> None:
    for warning in cautions:
        _line(f"Warning ({warning['code']}): {warning['detail']}", style="yellow")


def _heading(text: str) -> None:
    _line(text, style="bold")


def _line(text: str, style: str | None = None) -> None:
    console.print(printable(text), style=style)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return printable(value)
    if 0.9999 < value < 1:  # rounding to 1 would promise that nothing fails
        return f"{value:.{1 - int(f'{1 - value:e}'.partition('e')[2])}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
