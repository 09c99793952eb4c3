"""Plots with one row for each item: the effects of the terms, and the importance of a system's components."""

import numpy as np

from wearout.core.fields import load
from wearout.life.scenarios import LATEST
from wearout.plots.axes import linear_axis, log_axis, log_range
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MUTED, FigureBuilder
from wearout.plots.wording import number, plain, short
from wearout.queries.system_reliability import ReliabilityQuery, ReliabilitySchema, reliability

_MOST_TERMS = 30
_WIDEST = 25.0  # of a coefficient on the axis


def coefficients(context: PlotContext) -> FigureBuilder:
    tables = context.version.document["coefficients"]
    form, label = ("aft", "Life ratio") if tables.get("aft") else ("ph", "Hazard ratio")
    terms = {name: term for name, term in tables[form].items() if name != "(intercept)"}
    clearest = set(sorted(terms, key=lambda name: -abs(terms[name]["z"] or 0))[:_MOST_TERMS])
    names = [name for name in terms if name in clearest]
    logs = np.array([[terms[name][end] for name in names] for end in ("estimate", "lower", "upper")], float)
    estimate, lower, upper = np.exp(np.clip(logs, -_WIDEST, _WIDEST))

    builder = FigureBuilder(context, "Effects of the terms", height=60 + 22 * max(len(names), 2))
    axes, rows = builder.figure.add_subplot(), np.arange(len(names))
    low, high = log_range([estimate, lower, upper, 1.0], margin=0.1)
    log_axis(axes.xaxis, label, low, high, ticks=4)
    axes.axvline(1, color=MUTED, linewidth=1)
    axes.hlines(rows, lower, upper, color=COLOURS[0], linewidth=1.8)
    axes.plot(estimate, rows, "s", color=COLOURS[0], markersize=6)
    axes.set_yticks(rows, [short(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(rows, [_written(*ratios) for ratios in np.exp(logs).T])
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)

    effect = "life is longer" if form == "aft" else "units fail sooner"
    builder.note(f"Ratios are for one unit of a term, or for a level against its reference. Above 1, {effect}.")
    builder.note(
        "Bars are 95% Wald bounds." if np.isfinite(logs[1]).any() else "The values were given, so have no bounds."
    )
    if any(name.startswith("arrhenius(") for name in names):
        builder.note("An Arrhenius term is 1/kT in 1/eV, so it falls as the temperature rises.")
    if len(terms) > len(names):
        builder.note(f"These are the {len(names)} clearest of {len(terms)} terms.")
    return builder


def _written(estimate: float, lower: float, upper: float) -> str:
    """With more digits where a ratio and its bounds are all near 1, as for a covariate in small units."""
    furthest = np.nanmax(np.abs(np.array([estimate, lower, upper]) - 1))
    digits = min(7, 2 - int(np.floor(np.log10(furthest)))) if 0 < furthest < 0.1 else 3
    bounds = "" if np.isnan(lower) else f" ({number(lower, digits)} to {number(upper, digits)})"
    return number(estimate, digits) + bounds


_MOST_COMPONENTS = 20


def importance(context: PlotContext) -> FigureBuilder:
    time = context.time or float(np.clip(context.lives(0.1)[0], 1 / LATEST, LATEST))
    request = context.request(times=[time], quantiles=[], outputs=["importance"], bounds="none")
    query = ReliabilityQuery.of(load(ReliabilitySchema(), request))
    measures = reliability(context.model, query, context.limits).to_json()["results"][0]["importance"]
    names = sorted(measures, key=lambda name: -np.nan_to_num(measures[name]["criticality"][0]))[:_MOST_COMPONENTS]

    unit = context.unit or "time units"
    age = f"age {plain(time)} {unit}" if context.time else f"age {plain(time, 3)} {unit} (B10 life)"
    where = ", ".join(filter(None, (age, context.where())))
    builder = FigureBuilder(context, "Importance of the components", where, height=60 + 19 * max(len(names), 3))
    panels = {"criticality": "Criticality", "birnbaum": "Birnbaum importance"}
    for place, (measure, label) in enumerate(panels.items()):
        axes = builder.figure.add_subplot(1, 2, place + 1)
        values = np.array([measures[name][measure][0] for name in names])
        bars = axes.barh(range(len(names)), np.nan_to_num(values), height=0.62, color=COLOURS[place])
        axes.bar_label(bars, [number(value, 2) for value in values], padding=3, fontsize=8)
        axes.set_yticks(range(len(names)), [short(name, 22) if place == 0 else "" for name in names])
        axes.set(xlim=(0, 1.3 * (np.nan_to_num(values).max() or 1)), ylim=(len(names) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
        axes.grid(False, axis="y")
        linear_axis(axes.xaxis, label, ticks=3)
    if len(measures) > len(names):
        builder.note(f"These are the {len(names)} most critical of {len(measures):,} components.")
    if time > context.horizon or context.outside_data:
        builder.note("This ranking is extrapolated: it lies outside the data of a component.")
    builder.note("The values are estimates, without bounds.")
    return builder
