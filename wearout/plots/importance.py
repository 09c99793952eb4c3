"""The components of a system, ranked by how much they matter at one age."""

import numpy as np

from wearout.core.fields import load
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, FigureBuilder
from wearout.plots.scales import linear_axis
from wearout.plots.wording import number, plain, short
from wearout.queries.system_reliability import ReliabilitySchema, reliability

_MOST_COMPONENTS = 20


def importance(study: PlotContext) -> FigureBuilder:
    time = study.time or float(np.clip(study.lives(0.1)[0], 1 / LATEST, LATEST))
    request = study.request(times=[time], quantiles=[], outputs=["importance"], bounds="none")
    measures = reliability(study.model, load(ReliabilitySchema(), request), study.limits)["results"][0]["importance"]
    names = sorted(measures, key=lambda name: -np.nan_to_num(measures[name]["criticality"][0]))[:_MOST_COMPONENTS]

    age = f"age {plain(time, 6 if study.time else 3)} {study.unit or 'time units'}{'' if study.time else ' (B10 life)'}"
    where = ", ".join(filter(None, (age, study.where())))
    sheet = FigureBuilder(study, "Importance of the components", where, height=60 + 19 * max(len(names), 3))
    panels = {"criticality": "Criticality", "birnbaum": "Birnbaum importance"}
    for place, (measure, label) in enumerate(panels.items()):
        axes = sheet.figure.add_subplot(1, 2, place + 1)
        values = np.array([measures[name][measure][0] for name in names])
        bars = axes.barh(range(len(names)), np.nan_to_num(values), height=0.62, color=COLOURS[place])
        axes.bar_label(bars, [number(value, 2) for value in values], padding=3, fontsize=8)
        axes.set_yticks(range(len(names)), [short(name, 22) if place == 0 else "" for name in names])
        axes.set(xlim=(0, 1.3 * (np.nan_to_num(values).max() or 1)), ylim=(len(names) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
        axes.grid(False, axis="y")
        linear_axis(axes.xaxis, label, ticks=3)
    if len(measures) > len(names):
        sheet.note(f"These are the {len(names)} most critical of {len(measures):,} components.")
    if time > study.horizon or study.outside_data:
        sheet.note("This ranking is extrapolated: it lies outside the data of a component.")
    sheet.note("The values are estimates, without bounds.")
    return sheet
