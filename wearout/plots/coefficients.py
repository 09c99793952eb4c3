"""A forest plot of the terms' effects."""

import numpy as np

from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MUTED, FigureBuilder
from wearout.plots.scales import log_axis, log_range
from wearout.plots.wording import number, short

_MOST_TERMS = 30
_WIDEST = 25.0  # of a coefficient on the axis


def coefficients(study: PlotContext) -> FigureBuilder:
    tables = study.version.document["coefficients"]
    form, label = ("aft", "Life ratio") if tables.get("aft") else ("ph", "Hazard ratio")
    terms = {name: term for name, term in tables[form].items() if name != "(intercept)"}
    clearest = set(sorted(terms, key=lambda name: -abs(terms[name]["z"] or 0))[:_MOST_TERMS])
    names = [name for name in terms if name in clearest]
    logs = np.array([[terms[name][end] for name in names] for end in ("estimate", "lower", "upper")], float)
    estimate, lower, upper = np.exp(np.clip(logs, -_WIDEST, _WIDEST))

    sheet = FigureBuilder(study, "Effects of the terms", height=60 + 22 * max(len(names), 2))
    axes, rows = sheet.figure.add_subplot(), np.arange(len(names))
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
    sheet.note(f"Ratios are for one unit of a term, or for a level against its reference. Above 1, {effect}.")
    sheet.note(
        "Bars are 95% Wald bounds." if np.isfinite(logs[1]).any() else "The values were given, so have no bounds."
    )
    if any(name.startswith("arrhenius(") for name in names):
        sheet.note("An Arrhenius term is 1/kT in 1/eV, so it falls as the temperature rises.")
    if len(terms) > len(names):
        sheet.note(f"These are the {len(names)} clearest of {len(terms)} terms.")
    return sheet


def _written(estimate: float, lower: float, upper: float) -> str:
    """With more digits where a ratio and its bounds are all near 1, as for a covariate in small units."""
    furthest = np.nanmax(np.abs(np.array([estimate, lower, upper]) - 1))
    digits = min(7, 2 - int(np.floor(np.log10(furthest)))) if 0 < furthest < 0.1 else 3
    bounds = "" if np.isnan(lower) else f" ({number(lower, digits)} to {number(upper, digits)})"
    return number(estimate, digits) + bounds
