"""Joint confidence regions of a distribution's scale, at the chosen covariates, and its shape."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtri

from wearout.core.types import Floats
from wearout.core.units import conversion
from wearout.models.parametric.model import ParametricModel
from wearout.plots.axes import log_axis, log_range, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, MUTED, FigureBuilder
from wearout.plots.wording import plain

Deviance = Callable[[Floats], tuple[float, Floats]]

_RAYS, _REFINEMENTS = 60, 5
_RADII = np.append(0, 1.5 ** np.arange(13))  # in standard errors
_QUADRATIC_FROM = 1000  # failures, past which the regions are ellipses to the width of a line


def likelihood_contour(context: PlotContext) -> FigureBuilder:
    model = context.model
    assert isinstance(model, ParametricModel)
    confidences = sorted({0.5, 0.8, context.options["confidence"]}, reverse=True)
    outlines, best, estimate = regions(context, confidences)
    builder = FigureBuilder(context, "Likelihood contours", context.where())
    axes = builder.figure.add_subplot()
    scale_name, shape_name, power = (
        ("Median life", "Sigma", -1) if model.family == "lognormal" else ("Scale", "Shape", 1)
    )

    for confidence, (scales, shapes), style in zip(confidences, outlines, ("-", "--", ":"), strict=False):
        if np.isfinite(scales).all():
            axes.fill(scales, shapes**power, color=COLOURS[0], alpha=0.1, linewidth=0)
        else:
            builder.note("Where a contour is open, the data sets no limit.")
        builder.key(f"{plain(100 * confidence)}% region", *axes.plot(scales, shapes**power, style, color=COLOURS[0]))
    builder.key("Maximum likelihood", *axes.plot(best[0], best[1] ** power, "+", color=INK, markersize=9, mew=1.5))
    if model.method == "rank_regression":
        builder.key(
            "Rank regression", *axes.plot(estimate[0], estimate[1] ** power, "D", color=COLOURS[1], markersize=5)
        )
    log_axis(axes.xaxis, with_unit(scale_name, context.unit), *log_range([outlines[:, 0].ravel(), estimate[0]], 0.08))
    low, high = log_range([outlines[:, 1].ravel() ** power, estimate[1] ** power], 0.08)
    log_axis(axes.yaxis, shape_name, low, high)
    if model.family in ("weibull", "gamma") and low < 1 < high:
        builder.key("Shape 1: no wear-out", axes.axhline(1, color=MUTED, linewidth=0.9, linestyle="-."))
    if _deviance(context) is None:
        builder.note("The sample is large, so the likelihood is taken as quadratic.")
    elif model.design.size:
        builder.note("At each point the coefficients take their most likely values.")
    builder.note("Each region holds both parameters at once, so it is wider than the bounds of either.")
    return builder


def regions(context: PlotContext, confidences: list[float]) -> tuple[Floats, Floats, Floats]:
    """Scale and shape along each outline [confidences, 2, points], at the maximum, and at the model's estimate."""
    model = context.model
    assert isinstance(model, ParametricModel)
    (fit,) = model.uncertainties

    def logarithms(perturbations: Floats) -> Floats:
        curve = model.steady_curve(context.conditions(context.covariates).during(0), 1, {fit.key: perturbations})
        log_scale = curve.log_scale.ravel() + np.log(conversion(model.time_unit, context.unit))
        return np.array([log_scale, np.log(curve.shape.ravel())])

    # Both are linear in the shift, so two directions move them and all the others are free.
    origin, centre = np.zeros((1, fit.dimension)), np.zeros(fit.dimension) + fit.centre
    directions = np.linalg.svd(logarithms(np.eye(fit.dimension)) - logarithms(origin))[2]
    heights, deviance = np.sqrt(chdtri(2, 1 - np.array(confidences))), _deviance(context)

    def ray(angle: float) -> Floats:
        return np.cos(angle) * directions[0] + np.sin(angle) * directions[1]

    def reach(angle: float) -> Floats:
        return heights if deviance is None else _crossings(deviance, centre, ray(angle), directions[2:], heights)

    radii = {angle: reach(angle) for angle in np.linspace(0, 2 * np.pi, _RAYS + 1)}
    for _ in range(_REFINEMENTS):  # few failures give a region a long, thin tail
        for left, right in pairwise(sorted(radii)):
            if not np.allclose(radii[left], radii[right], rtol=0.07, equal_nan=True) and len(radii) < 4 * _RAYS:
                radii[(left + right) / 2] = reach((left + right) / 2)
    perturbations = np.array([centre + np.outer(radii[angle], ray(angle)) for angle in sorted(radii)])
    outlines = [logarithms(outline) for outline in perturbations.swapaxes(0, 1)]
    return np.exp(outlines), np.exp(logarithms(centre[None])[:, 0]), np.exp(logarithms(origin)[:, 0])


def _deviance(context: PlotContext) -> Deviance | None:
    return (
        context.model.uncertainties[0].deviance
        if context.version.document["data"]["failures"] < _QUADRATIC_FROM
        else None
    )


def _crossings(deviance: Deviance, centre: Floats, ray: Floats, free: Floats, heights: Floats) -> Floats:
    """How far along the ray the root of the profile deviance reaches each height; nan where it never does."""

    def across(point: Floats, start: Floats) -> tuple[float, Floats]:
        value, gradient = deviance(start + point @ free)
        return (value / 2, free @ gradient / 2) if np.isfinite(value + gradient.sum()) else (1e12, point)

    least, point = deviance(centre)[0], np.zeros(len(free))

    @cache
    def rise(radius: float) -> float:
        start = centre + radius * ray
        if len(free):
            point[:] = minimize(across, point, args=(start,), jac=True, method="BFGS", options={"gtol": 0.03}).x
        return np.sqrt(max(2 * across(point, start)[0] - least, 0))

    def crossing(height: float) -> float:
        for near, far in pairwise(_RADII):
            if rise(far) > height:
                return brentq(lambda radius: (radius and rise(radius)) - height, near, far, rtol=2e-3)
        return np.nan

    return np.array([crossing(height) for height in heights])
