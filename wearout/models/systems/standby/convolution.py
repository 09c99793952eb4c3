"""The convolution of two lifetime distributions, by Gauss-Legendre quadrature on panels in ln t.

For independent lives X and Y, the integrals are split at t/2. If X + Y is at most t, one of them is at most t/2:

    F(t) = ∫₀^(t/2) F_Y(t - u) dF_X(u) + ∫₀^(t/2) F_X(t - u) dF_Y(u) - F_X(t/2)·F_Y(t/2)
    S(t) = ∫₀^(t/2) S_Y(t - u) dF_X(u) + ∫₀^(t/2) S_X(t - u) dF_Y(u) + S_X(t/2)·S_Y(t/2)
    f(t) = ∫₀^(t/2) f_Y(t - u) dF_X(u) + ∫₀^(t/2) f_X(t - u) dF_Y(u)

So no integrand is evaluated near 0, where a density may be infinite, and neither a small F nor a small S loses digits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.curve import thinned
from wearout.models.systems.standby.tables import finite_log

STEP_HALF_WIDTH = 1e-11  # of the panel around a step, relative to its time
MOST_STEP_PANELS = 300

_TOLERANCE = 1e-5  # of a panel's probability, relative to the lesser of F and S
_NEGLIGIBLE = 1e-35  # where F or S is below this, no panel is halved
_NARROWEST = 1e-6  # in ln t: no narrower panel is halved
_MOST_EDGES = 500
_FIRST_PANEL_START = 0.1  # of its end: ln t cannot start at t = 0
_CHUNK = 2**17  # points evaluated at once


class Quadrature(NamedTuple):
    """A Gauss-Legendre rule on [0, 1]."""

    nodes: Floats
    weights: Floats
    extra_edges: Floats  # of panels, as fractions of t/2, to follow the integrand at t - u

    @classmethod
    def of(cls, order: int, extra_edges: Sequence[float]) -> "Quadrature":
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return cls((nodes + 1) / 2, weights / 2, np.array([0, *extra_edges, 1]))


FINE_RULE = Quadrature.of(6, [1e-8, 1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.87])
STEP_RULE = Quadrature.of(3, [1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.87])
COARSE_RULE = Quadrature.of(2, [1e-4, 0.01, 0.08, 0.25, 0.5, 0.75])


def panel_edges(curve: Curve, quantiles: Floats) -> Floats:
    """The edges of panels on which the rule integrates the curve's density well, starting from some `quantiles`.

    Each step gets a narrow panel. A smooth curve's panels are halved until the rule gives their known probability.
    """
    if curve.is_step_function:
        steps = thinned(curve.breaks(), MOST_STEP_PANELS)[0]
        before = 1 - STEP_HALF_WIDTH
        after = 1 + STEP_HALF_WIDTH
        return np.unique(np.concatenate([quantiles * after, steps * before, steps * after]))
    edges = np.unique([*quantiles, 2 * quantiles[-1]])
    while len(edges) < _MOST_EDGES:
        cum_hazard = curve.cumulative_hazard(edges[None, None])[0, 0]
        log_widths = np.diff(np.log(edges))
        _, weights = _nodes_and_weights(curve, edges[:-1], edges[1:], FINE_RULE)
        integrated = weights[0].sum(axis=-1) * log_widths
        error = np.abs(integrated - _probability_between(cum_hazard[:-1], cum_hazard[1:]))
        tail = np.minimum(cum_hazard[1:], np.exp(-cum_hazard[:-1]))  # about min(F, S)
        to_halve = (error > _TOLERANCE * tail) & (tail > _NEGLIGIBLE) & (log_widths > _NARROWEST)
        if not to_halve.any():
            break
        midpoints = edges[:-1] * np.exp(log_widths / 2)
        edges = np.union1d(edges, midpoints[to_halve])
    return edges


def convolve(curves: Sequence[Curve], edges: Sequence[Floats], rule: Quadrature, times: Floats) -> Floats:
    """[2, sets, times]: ln H and ln(t·h) of X + Y, given the curves and the panel edges of X and of Y."""
    x, y = curves
    x_edges, y_edges = edges
    x_cum_hazard = x.cumulative_hazard(times[None, None] / 2)[:, 0]
    y_cum_hazard = y.cumulative_hazard(times[None, None] / 2)[:, 0]
    sets = max(len(x_cum_hazard), len(y_cum_hazard))
    chunk_size = max(1, _CHUNK // (sets * len(rule.nodes) * (len(x_edges) + len(y_edges))))
    integrals = [
        _half_integrals(x, y, x_edges, y_edges, chunk, rule) + _half_integrals(y, x, y_edges, x_edges, chunk, rule)
        for chunk in np.split(times, range(chunk_size, len(times), chunk_size))
    ]
    failed, survival, time_density = np.concatenate(integrals, axis=-1)  # F, S and t·f
    failed -= np.expm1(-x_cum_hazard) * np.expm1(-y_cum_hazard)
    survival += np.exp(-x_cum_hazard - y_cum_hazard)
    # H comes from the lesser of F and S, which has the more digits.
    cum_hazard = np.where(failed < 0.5, -np.log1p(-np.maximum(failed, 0)), -np.log(survival))
    return finite_log(np.array([cum_hazard, time_density / survival]))


def _half_integrals(x: Curve, y: Curve, x_edges: Floats, y_edges: Floats, times: Floats, rule: Quadrature) -> Floats:
    """[3, sets, times]: ∫₀^(t/2) g(t - u) dF_X(u), where g is F_Y, S_Y and t·f_Y in turn."""
    checkpoint()
    # Each time has its own panels. They are listed end to end, and `time_of` says whose each one is.
    half = times[:, None] / 2
    own_edges = np.broadcast_to(x_edges, (len(times), len(x_edges)))
    edges = np.hstack([own_edges, 2 * half - y_edges, rule.extra_edges * half])
    edges = np.sort(np.clip(edges, 0, half), axis=1)
    time_of, place = np.nonzero(np.diff(edges) > 0)
    left = edges[time_of, place]
    right = edges[time_of, place + 1]

    cum_hazard_right = x.cumulative_hazard(right[None, None])[:, 0]
    cum_hazard_left = np.where(left > 0, np.roll(cum_hazard_right, 1, axis=1), 0.0)
    probability = _probability_between(cum_hazard_left, cum_hazard_right)  # [sets, panels]
    kept = probability.any(axis=0) | (left == 0)  # every time keeps at least its first panel
    time_of = time_of[kept]
    probability = probability[:, kept]

    # The weights are scaled to add up to the panel's exact probability. So the rule holds for a step too, whose
    # hazard is only a smoothed rate; where it is 0 throughout, the tiny addend gives the nodes equal weights.
    nodes, weights = _nodes_and_weights(x, left[kept], right[kept], rule)
    weights = np.where(np.isfinite(weights), weights, 0.0) + 1e-300
    ones = np.ones(len(rule.nodes))  # a product with these sums over so short an axis faster than `sum`
    weights *= (probability / (weights @ ones))[..., None]

    remaining = (times[time_of, None] - nodes).reshape(1, 1, -1)  # t - u
    cum_hazard = y.cumulative_hazard(remaining).reshape(-1, *nodes.shape)
    hazard = y.hazard(remaining).reshape(-1, *nodes.shape)
    failed = -np.expm1(-cum_hazard)
    survival = np.exp(-cum_hazard)
    time_density = np.where(survival > 0, hazard * times[time_of, None] * survival, 0.0)
    by_panel = np.array([(weights * integrand) @ ones for integrand in (failed, survival, time_density)])
    first_panels = np.searchsorted(time_of, np.arange(len(times)))
    return np.add.reduceat(by_panel, first_panels, axis=-1)


def _probability_between(cum_hazard_left: Floats, cum_hazard_right: Floats) -> Floats:
    """S(left) - S(right), without cancellation."""
    probability = np.exp(-cum_hazard_left) * -np.expm1(cum_hazard_left - cum_hazard_right)
    return np.where(cum_hazard_right > cum_hazard_left, probability, 0.0)


def _nodes_and_weights(curve: Curve, left: Floats, right: Floats, rule: Quadrature) -> tuple[Floats, Floats]:
    """The rule in ln t: nodes [panels, nodes], and weights [sets, panels, nodes] times the density t·f(t)."""
    ratio = np.where(left > 0, left / right, _FIRST_PANEL_START)
    nodes = right[:, None] * ratio[:, None] ** rule.nodes
    times = nodes.reshape(1, 1, -1)
    time_density = curve.hazard(times) * times * np.exp(-curve.cumulative_hazard(times))
    return nodes, time_density.reshape(-1, *nodes.shape) * rule.weights
