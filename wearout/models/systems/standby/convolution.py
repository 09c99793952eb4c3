"""The distribution of the sum of two independent lives, by Gauss's rule on panels in log time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.curve import thinned
from wearout.models.systems.standby.tables import finite_log

SLIVER = 1e-11  # how far a step's panel reaches to each side of it
MOST_STEPS = 300  # that get a panel

_TOLERANCE = 1e-5  # of a panel's probability, before the rule is scaled to it
_MOST_EDGES = 500
_BATCH = 2**17


class Quadrature(NamedTuple):
    nodes: Floats  # on [0, 1]
    weights: Floats
    cuts: Floats  # further edges, as shares of half the time: there the other life's curve changes fastest

    @classmethod
    def of(cls, order: int, *cuts: float) -> "Quadrature":
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return cls((nodes + 1) / 2, weights / 2, np.array([0, *cuts, 1]))


FINE = Quadrature.of(6, 1e-8, 1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.87)
STEPPED = Quadrature.of(3, 1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.87)
COARSE = Quadrature.of(2, 1e-4, 0.01, 0.08, 0.25, 0.5, 0.75)


def panel_edges(curve: Curve, landmarks: Floats) -> Floats:
    """Panels on which the rule integrates the curve's density. Each step has a sliver of its own."""
    if curve.is_step_function:
        steps = thinned(curve.breaks(), MOST_STEPS)[0]
        return np.unique([*landmarks * (1 + SLIVER), *steps * (1 - SLIVER), *steps * (1 + SLIVER)])
    edges = np.unique([*landmarks, 2 * landmarks[-1]])
    while len(edges) < _MOST_EDGES:
        spent, widths = curve.cumulative_hazard(edges[None, None])[0, 0], np.diff(np.log(edges))
        found = _nodes(curve, edges[:-1], edges[1:], FINE)[1][0].sum(axis=-1) * widths
        rarer = np.minimum(spent[1:], np.exp(-spent[:-1]))
        rough = (np.abs(found - _mass(spent[:-1], spent[1:])) > _TOLERANCE * rarer) & (rarer > 1e-35) & (widths > 1e-6)
        if not rough.any():
            break
        edges = np.union1d(edges, (edges[:-1] * np.exp(widths / 2))[rough])
    return edges


def convolved(curves: Sequence[Curve], edges: Sequence[Floats], rule: Quadrature, times: Floats) -> Floats:
    """[2, variants, times]: ln H and ln(t·h) of the sum.

    One life ends before t/2, or both do, or neither. Each half integrates over the life that ends early, which keeps
    a density that is infinite at 0 apart from the other's, and loses no digits of a small F or S.
    """
    (first, second), (own, other) = curves, edges
    early, late = (curve.cumulative_hazard(times[None, None] / 2)[:, 0] for curve in curves)
    step = max(1, _BATCH // (max(len(early), len(late)) * len(rule.nodes) * (len(own) + len(other))))
    halves = [
        _half(first, second, own, other, chunk, rule) + _half(second, first, other, own, chunk, rule)
        for chunk in np.split(times, range(step, len(times), step))
    ]
    failed, working, density = np.concatenate(halves, axis=-1)
    failed -= np.expm1(-early) * np.expm1(-late)
    working += np.exp(-early - late)
    spent = np.where(failed < 0.5, -np.log1p(-np.maximum(failed, 0)), -np.log(working))
    return finite_log(np.array([spent, density / working]))


def _half(early: Curve, late: Curve, own: Floats, other: Floats, times: Floats, rule: Quadrature) -> Floats:
    """[3, variants, times]: the integrals of F, S and t·f of `late` at t - u, over the lives u of `early` up to t/2."""
    checkpoint()
    half = times[:, None] / 2
    edges = np.sort(np.clip(np.hstack([own + 0 * half, 2 * half - other, rule.cuts * half]), 0, half), axis=1)
    owners, places = np.nonzero(np.diff(edges) > 0)
    left, right = edges[owners, places], edges[owners, places + 1]
    after = early.cumulative_hazard(right[None, None])[:, 0]
    mass = _mass(np.where(left > 0, np.roll(after, 1, axis=1), 0.0), after)
    kept = mass.any(axis=0) | (left == 0)
    owners, mass = owners[kept], mass[:, kept]
    nodes, weights = _nodes(early, left[kept], right[kept], rule)
    # Scaled to the panel's true mass, the rule holds for steps too, whose hazard is only a smoothed rate.
    weights = np.where(np.isfinite(weights), weights, 0.0) + 1e-300
    ones = np.ones(len(rule.nodes))
    weights *= (mass / (weights @ ones))[..., None]
    rest = (times[owners, None] - nodes).reshape(1, 1, -1)
    spent, hazard = (values.reshape(-1, *nodes.shape) for values in (late.cumulative_hazard(rest), late.hazard(rest)))
    working = np.exp(-spent)
    density = np.where(working > 0, hazard * times[owners, None] * working, 0.0)
    sums = np.array([(weights * values) @ ones for values in (-np.expm1(-spent), working, density)])
    return np.add.reduceat(sums, np.searchsorted(owners, np.arange(len(times))), axis=-1)


def _mass(before: Floats, after: Floats) -> Floats:
    return np.where(after > before, np.exp(-before) * -np.expm1(before - after), 0.0)


def _nodes(curve: Curve, left: Floats, right: Floats, rule: Quadrature) -> tuple[Floats, Floats]:
    """[panels, nodes], and [variants, panels, nodes] their weights under the curve's density in log time."""
    nodes = right[:, None] * np.where(left > 0, left / right, 0.1)[:, None] ** rule.nodes
    at = nodes.reshape(1, 1, -1)
    density = curve.hazard(at) * at * np.exp(-curve.cumulative_hazard(at))
    return nodes, density.reshape(-1, *nodes.shape) * rule.weights
