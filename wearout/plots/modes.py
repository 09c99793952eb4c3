"""Competing failure modes: all on one probability paper, and their cumulative incidence beside Aalen-Johansen's."""

from dataclasses import replace

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.aalen_johansen import aalen_johansen
from wearout.models.modes.model import CompetingModes
from wearout.models.modes.tables import exposures, in_intervals, mode_column, mode_table
from wearout.plots.axes import linear_axis, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.curves import last_age_shown
from wearout.plots.figure import COLOURS, MARKERS, FigureBuilder
from wearout.plots.fitted import curve_over_age, draw_curve, explain_curves, mark_ages
from wearout.plots.groups import LEFT_TRUNCATION_NOTE, Group, adjusted_data, by_condition
from wearout.plots.probability import draw_points, paper_of, points_of, set_paper_axes
from wearout.queries.outputs import incidence_output

_CURVE_POINTS = 60
_MOST_BANDS = 4
_MOST_CONDITIONS = 50  # among which the chosen one is looked for


def modes(context: PlotContext) -> FigureBuilder:
    name, paper = paper_of(context)
    builder = FigureBuilder(context, f"Failure modes on {name} paper", context.describe_covariates())
    axes = builder.figure.add_subplot()
    alone = _each_alone(context, _shown_modes(builder, context))
    groups = {mode: _group(builder, mode, own) for mode, own in alone.items()}
    points = {mode: points_of(builder, alone[mode], group) for mode, group in groups.items() if group}
    ends = set_paper_axes(axes, context, paper, list(filter(None, groups.values())), list(points.values()))
    times = np.geomspace(*ends, _CURVE_POINTS)

    curves = []
    for (mode, own), colour, marker in zip(alone.items(), COLOURS, MARKERS, strict=False):
        bounded = len(alone) <= _MOST_BANDS
        curves.append(curve_over_age(own, own.covariates, times, "failure_probability", bounded=bounded))
        symbols = [draw_curve(axes, curves[-1], colour, to_height=paper, faint=True)]
        if mode in points:
            symbols.append(draw_points(axes, points[mode], paper, colour, marker))
        builder.add_to_legend(mode, *symbols)
    curves.append(curve_over_age(context, context.covariates, times, "failure_probability", bounded=False))
    builder.add_to_legend("All modes together", draw_curve(axes, curves[-1], to_height=paper))
    builder.add_note("Each mode is drawn as if it were the only one.")
    explain_curves(builder, context, curves)
    mark_ages(builder, axes, context)
    return builder


def incidence(context: PlotContext) -> FigureBuilder:
    builder = FigureBuilder(context, "Cumulative incidence of each mode", context.describe_covariates())
    axes = builder.figure.add_subplot()
    last_age = last_age_shown(context)
    times = last_age * np.linspace(0.01, 1, _CURVE_POINTS) ** 1.5
    curves = {
        mode: curve_over_age(context, context.covariates, times, incidence_output(mode))
        for mode in _shown_modes(builder, context)
    }
    lines = _empirical_incidence(builder, context)

    heights = [curve.y.estimate if curve.y.upper is None else curve.y.upper for curve in curves.values()]
    heights += [failed[ages <= last_age] for ages, failed in lines.values()]
    top = min(1.0, 1.1 * float(np.nanmax(np.hstack([*heights, 1e-6]))))
    axes.set(xlim=(0, last_age), ylim=(-2 * top, 102 * top))
    linear_axis(axes.xaxis, with_unit("Age", context.unit))
    linear_axis(axes.yaxis, "Failed by the mode (%)")
    for (mode, curve), colour, marker in zip(curves.items(), COLOURS, MARKERS, strict=False):
        symbols = [draw_curve(axes, curve, colour, to_height=lambda failed: 100 * failed)]
        if mode in lines:
            ages, failed = lines[mode]
            symbols += axes.plot(
                ages, 100 * failed, color=colour, linewidth=0.9, marker=marker, markevery=[-1], drawstyle="steps-post"
            )
        builder.add_to_legend(mode, *symbols)
    explain_curves(builder, context, list(curves.values()))
    mark_ages(builder, axes, context)
    return builder


def _part(context: PlotContext) -> CompetingModes:
    assert isinstance(context.model, CompetingModes)
    return context.model


def _shown_modes(builder: FigureBuilder, context: PlotContext) -> list[str]:
    """Those with most failures, as many as there are colours."""
    part = _part(context)
    commonest = sorted(part.modes, key=lambda mode: -part.failures[mode])[: len(COLOURS)]
    if len(commonest) < len(part.modes):
        builder.add_note(f"Of {len(part.modes)} modes, the {len(commonest)} with most failures are shown.")
    return commonest


def _each_alone(context: PlotContext, shown: list[str]) -> dict[str, PlotContext]:
    """For each mode, the context of a plot of its own fit and table."""
    part, data = _part(context), context.subject.table
    exposure = {} if data is None else exposures(part.fits, data)
    alone = {}
    for mode in shown:
        table = None if data is None else mode_table(data, mode, exposure[mode], ties_in_order=part.ties_in_order)
        subject = replace(context.subject, model=part.fits[mode], table=table)
        given = {column: context.covariates[column] for column in subject.columns}
        alone[mode] = PlotContext(subject, given, replace(context.options, against=None), context.limits)
    return alone


def _group(builder: FigureBuilder, mode: str, alone: PlotContext) -> Group | None:
    """The mode's data as it bears on the chosen covariates, if any does."""
    model = alone.subject.regression
    if alone.data is None or model is None:
        return None
    if model.design.size and not model.is_accelerated:
        data = _tested_at_chosen(alone)
        builder.add_note("Points are shown only of units that were tested at these covariates.")
        return None if data is None else Group(mode, data, alone.covariates)
    if model.design.size:
        builder.add_note("Each mode's fit moves the units' ages to these covariates.")
    return Group(mode, adjusted_data(alone), alone.covariates)


def _tested_at_chosen(context: PlotContext) -> LifeData | None:
    groups = by_condition(context, _MOST_CONDITIONS) or []
    return next((group.data for group in groups if group.covariates == context.covariates), None)


def _empirical_incidence(builder: FigureBuilder, context: PlotContext) -> dict[str, tuple[Floats, Floats]]:
    """For each mode, the corners of its Aalen-Johansen estimate. With late entry it starts from the fit."""
    if context.data is None:
        return {}
    builder.add_note("Thin steps are the Aalen-Johansen estimates.")
    data = _tested_at_chosen(context)
    if data is None:
        data = context.data
        builder.add_note("They are of all conditions together, so they need not follow the curves at these covariates.")
    if not data.failures:
        return {}
    if in_intervals(data).any():
        builder.add_note("They count a failure in an interval at its upper end, so they lag.")

    first_entry = data.entry.min()
    before = dict.fromkeys(context.model.modes, 0.0)
    if first_entry:
        builder.add_note(LEFT_TRUNCATION_NOTE)
        at_entry = context.curve_at(context.covariates).incidence(np.full((1, 1, 1), first_entry))
        before = {mode: failed.item() for mode, failed in at_entry.items()}

    ages, by_mode = aalen_johansen(data, mode_column(data))
    lines = {}
    for mode, start in before.items():
        failed = start + (1 - sum(before.values())) * by_mode[mode]
        kept = thinned(ages, failed, cells=200)
        lines[mode] = (
            np.hstack([first_entry, ages[kept], data.last_seen.max()]),
            np.hstack([start, failed[kept], failed[-1]]),
        )
    return lines
