"""The kinds of plot, and the versions that each suits."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.life.part import RegressionModel
from wearout.models.systems.model import SystemModel
from wearout.plots.context import PlotContext, PlotSubject

MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


class Kind(NamedTuple):
    drawn_by: str  # a module here, with a function named like the kind
    reading: str  # how to read it
    suits: Callable[[PlotSubject], bool] = lambda version: True
    needs: str = ""


def _has_terms(version: PlotSubject) -> bool:
    return any(table.keys() - {"(intercept)"} for table in (version.document["coefficients"] or {}).values() if table)


def _has_residuals(version: PlotSubject) -> bool:
    is_fit = (isinstance(version.model, RegressionModel) and version.model.is_accelerated) or _has_terms(version)
    return is_fit and version.table is not None and version.table.failures > 0


def _has_contour(version: PlotSubject) -> bool:
    return version.model.shape_is_free


KINDS = {
    "probability": Kind("probability", "Where the model suits the data, the points of each condition follow its line."),
    "life_stress": Kind(
        "life_stress",
        "How life changes with one covariate while the others are held.",
        lambda version: bool(version.columns),
        "a covariate",
    ),
    "survival": Kind("curves", "The share of units still working at each age."),
    "failure_probability": Kind("curves", "The share of units that have failed by each age."),
    "hazard": Kind(
        "curves", "The failure rate of the units still working. Rising means wear-out; falling, early failures."
    ),
    "importance": Kind(
        "rankings",
        "Criticality is the share of system failures that a component decides. Birnbaum's measure is the reliability "
        "that the system gains for each unit that the component gains.",
        lambda version: isinstance(version.model, SystemModel),
        "a system",
    ),
    "coefficients": Kind(
        "rankings",
        "The effect of each term. Where an interval crosses 1, the data does not show an effect.",
        _has_terms,
        "coefficients of its own",
    ),
    "likelihood_contour": Kind(
        "likelihood_contour",
        "The pairs of parameters that the data allows. Designs whose regions lie apart differ.",
        _has_contour,
        "a fitted distribution whose shape was estimated",
    ),
    "residuals": Kind(
        "residuals",
        "What the model leaves unexplained. A good fit follows the dotted lines.",
        _has_residuals,
        "a distribution or a Cox model that was fitted to failures",
    ),
}


def kinds_for(version: PlotSubject) -> list[str]:
    return [name for name, kind in KINDS.items() if kind.suits(version)]


@np.errstate(all="ignore")
def plot(context: PlotContext, name: str, file_format: str) -> bytes:
    version, kind = context.version, KINDS[name]
    if not kind.suits(version):
        if name == "residuals" and version.damage:
            raise Refusal("unavailable", version.damage)
        detail = f"The plot {name} needs {kind.needs}. {version.reference} has: {', '.join(kinds_for(version))}."
        raise Refusal("unsupported", detail)
    builder = getattr(import_module(f"wearout.plots.{kind.drawn_by}"), name)(context)
    return builder.render(file_format)
