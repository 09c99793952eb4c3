"""Plots with one row for each item: a forest plot of the terms' effects, and the importance of components."""

import numpy as np
from matplotlib.axes import Axes

from wearout.core.types import Floats, Json
from wearout.life.scenarios import LATEST
from wearout.plots.axes import linear_axis, log_axis, log_range
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MUTED, FigureBuilder
from wearout.plots.wording import number, plain, short
from wearout.queries.system_reliability import Importance, ReliabilityQuery, reliability

_MOST_TERMS = 30
_LARGEST_COEFFICIENT = 25.0  # in size; a larger one is drawn here
_MOST_COMPONENTS = 20


def coefficients(context: PlotContext) -> FigureBuilder:
    """exp(β) of each term: a ratio of lives in an accelerated failure time model, and otherwise of hazards."""
    tables = context.subject.document["coefficients"]
    if tables.get("aft"):
        table, label, above_one = tables["aft"], "Life ratio", "life is longer"
    else:
        table, label, above_one = tables["ph"], "Hazard ratio", "units fail sooner"
    terms = {name: term for name, term in table.items() if name != "(intercept)"}
    names = _clearest(terms)
    log_ratios = np.array([[terms[name][part] for name in names] for part in ("estimate", "lower", "upper")], float)

    builder = FigureBuilder(context, "Effects of the terms", height=60 + 22 * max(len(names), 2))
    _draw_forest(builder.figure.add_subplot(), label, names, log_ratios)

    builder.add_note(f"Ratios are for one unit of a term, or for a level against its reference. Above 1, {above_one}.")
    has_bounds = np.isfinite(log_ratios[1]).any()
    builder.add_note("Bars are 95% Wald bounds." if has_bounds else "The values were given, so have no bounds.")
    if any(name.startswith("arrhenius(") for name in names):
        builder.add_note("An Arrhenius term is 1/kT in 1/eV, so it falls as the temperature rises.")
    if len(terms) > len(names):
        builder.add_note(f"These are the {len(names)} clearest of {len(terms)} terms.")
    return builder


def _clearest(terms: Json) -> list[str]:
    """The names of those with the largest Wald statistics |z|, in the model's order."""
    ranked = sorted(terms, key=lambda name: -abs(terms[name]["z"] or 0))
    kept = set(ranked[:_MOST_TERMS])
    return [name for name in terms if name in kept]


def _draw_forest(axes: Axes, label: str, names: list[str], log_ratios: Floats) -> None:
    """`log_ratios` is [3, terms]: the estimates, their lower bounds and their upper bounds."""
    estimate, lower, upper = np.exp(np.clip(log_ratios, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT))
    rows = np.arange(len(names))
    low, high = log_range([estimate, lower, upper, 1.0], margin=0.1)
    log_axis(axes.xaxis, label, low, high, ticks=4)
    axes.axvline(1, color=MUTED, linewidth=1)
    axes.hlines(rows, lower, upper, color=COLOURS[0], linewidth=1.8)
    axes.plot(estimate, rows, "s", color=COLOURS[0], markersize=6)
    axes.set_yticks(rows, [short(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)  # the first row is at the top
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)

    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [_ratio_with_bounds(*ratios) for ratios in np.exp(log_ratios).T])
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)


def _ratio_with_bounds(estimate: float, lower: float, upper: float) -> str:
    """With more digits where a ratio and its bounds are all near 1, as for a covariate in small units."""
    distance_from_one = np.nanmax(np.abs(np.array([estimate, lower, upper]) - 1))
    digits = 3
    if 0 < distance_from_one < 0.1:
        digits = min(7, 2 - int(np.floor(np.log10(distance_from_one))))
    if np.isnan(lower):
        return number(estimate, digits)
    return f"{number(estimate, digits)} ({number(lower, digits)} to {number(upper, digits)})"


def importance(context: PlotContext) -> FigureBuilder:
    """Criticality and Birnbaum importance, at the age that was asked about or else at the B10 life."""
    unit = context.unit or "time units"
    if context.options.time:
        age = context.options.time
        where = f"age {plain(age)} {unit}"
    else:
        age = float(np.clip(context.quantiles(0.1)[0], 1 / LATEST, LATEST))
        where = f"age {plain(age, 3)} {unit} (B10 life)"
    if context.covariates:
        where += f", {context.describe_covariates()}"

    measures = _importance_at(context, age)
    criticality = measures.criticality[0, :, 0]
    birnbaum = measures.birnbaum[0, :, 0]
    shown = np.argsort(-np.nan_to_num(criticality), kind="stable")[:_MOST_COMPONENTS]
    names = [short(measures.components[index], 22) for index in shown]

    builder = FigureBuilder(context, "Importance of the components", where, height=60 + 19 * max(len(names), 3))
    left = builder.figure.add_subplot(1, 2, 1)
    _draw_bars(left, "Criticality", names, criticality[shown], COLOURS[0])
    right = builder.figure.add_subplot(1, 2, 2)
    _draw_bars(right, "Birnbaum importance", ["" for _ in names], birnbaum[shown], COLOURS[1])

    if len(measures.components) > len(names):
        builder.add_note(f"These are the {len(names)} most critical of {len(measures.components):,} components.")
    if age > context.horizon or context.outside_data:
        builder.add_note("This ranking is extrapolated: it lies outside the data of a component.")
    builder.add_note("The values are estimates, without bounds.")
    return builder


def _importance_at(context: PlotContext, age: float) -> Importance:
    fields: Json = {"times": [age], "quantiles": [], "outputs": ["importance"], "bounds": "none"}
    query = ReliabilityQuery(**(context.query_fields() | fields))
    measures = reliability(context.model, query, context.limits).importance
    assert measures is not None
    return measures


def _draw_bars(axes: Axes, label: str, names: list[str], values: Floats, colour: str) -> None:
    rows = range(len(names))
    lengths = np.nan_to_num(values)
    bars = axes.barh(rows, lengths, height=0.62, color=colour)
    axes.bar_label(bars, [number(value, 2) for value in values], padding=3, fontsize=8)
    axes.set_yticks(rows, names)
    axes.set_xlim(0, 1.3 * (lengths.max() or 1))  # with room for the longest bar's number
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    linear_axis(axes.xaxis, label, ticks=3)
