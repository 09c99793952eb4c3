"""Joint likelihood-ratio confidence regions of a distribution's scale, at the chosen covariates, and its shape.

A region holds the pairs whose profile deviance, twice the drop in log-likelihood with all else at its most likely, is
at most the χ² quantile with 2 degrees of freedom. Its outline is found along rays from the maximum, in the
perturbation z. There the deviance is about |z|², so every outline is roughly a circle.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Protocol, cast

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtri

from wearout.core.types import Floats
from wearout.core.units import conversion
from wearout.plots.axes import log_axis, log_range, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, MUTED, FigureBuilder
from wearout.plots.wording import plain

Deviance = Callable[[Floats], tuple[float, Floats]]  # from z to the deviance and its gradient

_FIRST_RAYS = 60
_MOST_RAYS = 240
_REFINEMENTS = 5
_RADIUS_JUMP = 0.07  # between neighbouring rays, relative; a greater one gets a ray between them
_BRACKETS = np.append(0, 1.5 ** np.arange(13))  # radii between which an outline is sought, in standard errors
_QUADRATIC_FROM = 1000  # failures, past which the regions are ellipses to the width of a line
_IMPOSSIBLE = 1e12  # stands for a drop in log-likelihood that is not finite


class _ScaleShapeCurve(Protocol):
    """The steady curve of a model whose `shape_is_free`."""

    log_scale: Floats
    shape: Floats


class Regions(NamedTuple):
    """Each axis of length 2 is scale, then shape."""

    outlines: Floats  # [confidences, 2, points]; nan where the data sets no limit
    maximum: Floats  # [2]: of the likelihood
    estimate: Floats  # [2]: the model's, which rank regression puts elsewhere


def likelihood_contour(context: PlotContext) -> FigureBuilder:
    model = context.subject.regression
    assert model is not None
    family, _ = model.probability_paper
    confidences = sorted({0.5, 0.8, context.options.confidence}, reverse=True)
    outlines, maximum, estimate = regions(context, confidences)
    x_label, y_label = "Scale", "Shape"
    if family == "lognormal":  # it is known by σ = 1 / shape
        x_label, y_label = "Median life", "Sigma"
        outlines[:, 1] = 1 / outlines[:, 1]
        maximum[1] = 1 / maximum[1]
        estimate[1] = 1 / estimate[1]

    builder = FigureBuilder(context, "Likelihood contours", context.describe_covariates())
    axes = builder.figure.add_subplot()
    for confidence, (x, y), style in zip(confidences, outlines, ("-", "--", ":"), strict=False):
        if np.isfinite(x).all():
            axes.fill(x, y, color=COLOURS[0], alpha=0.1, linewidth=0)
        else:
            builder.add_note("Where a contour is open, the data sets no limit.")
        builder.add_to_legend(f"{plain(100 * confidence)}% region", *axes.plot(x, y, style, color=COLOURS[0]))
    builder.add_to_legend("Maximum likelihood", *axes.plot(*maximum, "+", color=INK, markersize=9, markeredgewidth=1.5))
    if context.subject.document["method"] == "rank_regression":
        builder.add_to_legend("Rank regression", *axes.plot(*estimate, "D", color=COLOURS[1], markersize=5))

    left, right = log_range([outlines[:, 0].ravel(), estimate[0]], margin=0.08)
    log_axis(axes.xaxis, with_unit(x_label, context.unit), left, right)
    bottom, top = log_range([outlines[:, 1].ravel(), estimate[1]], margin=0.08)
    log_axis(axes.yaxis, y_label, bottom, top)
    if family in ("weibull", "gamma") and bottom < 1 < top:
        builder.add_to_legend("Shape 1: no wear-out", axes.axhline(1, color=MUTED, linewidth=0.9, linestyle="-."))

    if _deviance(context) is None:
        builder.add_note("The sample is large, so the likelihood is taken as quadratic.")
    elif model.design.size:
        builder.add_note("At each point the coefficients take their most likely values.")
    builder.add_note("Each region holds both parameters at once, so it is wider than the bounds of either.")
    return builder


def regions(context: PlotContext, confidences: list[float]) -> Regions:
    model = context.subject.regression
    assert model is not None
    (fit,) = model.uncertainties
    covariates = context.batch_at(context.covariates).during(0)

    def log_parameters(perturbations: Floats) -> Floats:
        """[2, sets]: ln scale and ln shape, for perturbations [sets, dimension]."""
        curve = cast(_ScaleShapeCurve, model.steady_curve(covariates, 1, {fit.key: perturbations}))
        log_scale = curve.log_scale.ravel() + np.log(conversion(model.time_unit, context.unit))
        return np.array([log_scale, np.log(curve.shape.ravel())])

    # Both are linear in z. So two directions span the plane that moves them, and the others are nuisance directions.
    at_estimate = log_parameters(np.zeros((1, fit.dimension)))
    gradients = log_parameters(np.eye(fit.dimension)) - at_estimate
    directions = np.linalg.svd(gradients).Vh
    nuisance = directions[2:]
    centre = np.zeros(fit.dimension) + fit.centre  # z at the maximum
    critical_roots = np.sqrt(chdtri(2, 1 - np.array(confidences)))
    deviance = _deviance(context)

    def ray(angle: float) -> Floats:
        return np.cos(angle) * directions[0] + np.sin(angle) * directions[1]

    def radii_at(angle: float) -> Floats:
        if deviance is None:
            return critical_roots
        return _crossings(deviance, centre, ray(angle), nuisance, critical_roots)

    radii = _radii_by_angle(radii_at)
    # [angles, confidences, dimension]
    perturbations = np.array([centre + np.outer(radii[angle], ray(angle)) for angle in sorted(radii)])
    outlines = [log_parameters(outline) for outline in perturbations.swapaxes(0, 1)]
    at_maximum = log_parameters(centre[None])
    return Regions(np.exp(outlines), np.exp(at_maximum[:, 0]), np.exp(at_estimate[:, 0]))


def _deviance(context: PlotContext) -> Deviance | None:
    """None where the quadratic approximation |z|² stands in for it."""
    if context.subject.document["data"]["failures"] >= _QUADRATIC_FROM:
        return None
    return context.model.uncertainties[0].deviance


def _radii_by_angle(radii_at: Callable[[float], Floats]) -> dict[float, Floats]:
    """At even angles, and at more where the radius jumps: few failures give a region a long, thin tail."""
    radii = {angle: radii_at(angle) for angle in np.linspace(0, 2 * np.pi, _FIRST_RAYS + 1)}
    for _ in range(_REFINEMENTS):
        for left, right in pairwise(sorted(radii)):
            is_smooth = np.allclose(radii[left], radii[right], rtol=_RADIUS_JUMP, equal_nan=True)
            if not is_smooth and len(radii) < _MOST_RAYS:
                middle = (left + right) / 2
                radii[middle] = radii_at(middle)
    return radii


def _crossings(deviance: Deviance, centre: Floats, ray: Floats, nuisance: Floats, critical_roots: Floats) -> Floats:
    """How far along the ray the square root of the profile deviance reaches each critical value; nan if never."""
    least_deviance, _ = deviance(centre)
    best_offset = np.zeros(len(nuisance))  # along the nuisance directions; each search starts from the last one's

    def half_deviance(offset: Floats, on_ray: Floats) -> tuple[float, Floats]:
        value, gradient = deviance(on_ray + offset @ nuisance)
        if not np.isfinite(value + gradient.sum()):
            return _IMPOSSIBLE, offset  # a gradient that leads back to the ray
        return value / 2, nuisance @ gradient / 2

    @cache
    def profile_root(radius: float) -> float:
        nonlocal best_offset
        if radius == 0:
            return 0.0
        on_ray = centre + radius * ray
        if len(nuisance):
            found = minimize(half_deviance, best_offset, (on_ray,), jac=True, method="BFGS", options={"gtol": 0.03})
            best_offset = found.x
        half, _ = half_deviance(best_offset, on_ray)
        return np.sqrt(max(2 * half - least_deviance, 0))

    def crossing(critical: float) -> float:
        for near, far in pairwise(_BRACKETS):
            if profile_root(far) > critical:
                return brentq(lambda radius: profile_root(radius) - critical, near, far, rtol=2e-3)
        return np.nan

    return np.array([crossing(critical) for critical in critical_roots])
