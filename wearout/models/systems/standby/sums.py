"""The sum of two independent lifetimes as a curve, and the budget of work for such sums.

The estimate gets a table of the convolution, refined until it is accurate. The other parameter sets, of which there
may be thousands, get a coarse table of their ratio to the estimate. They share its knots and panels, so the error of
the quadrature cancels in their differences.

A sum that is a step function has only its hazard and its far tails from a table, and the rest from `lattice`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import AT_ONCE, Curve, FlooredCurve
from wearout.life.limited import quantiles_of_failures
from wearout.life.shifted import ShiftedCurve
from wearout.models.systems.standby.convolution import (
    COARSE_RULE,
    FINE_RULE,
    MOST_STEP_PANELS,
    STEP_HALF_WIDTH,
    STEP_RULE,
    convolve,
    panel_edges,
)
from wearout.models.systems.standby.lattice import FFT_ROUNDING, LatticeSum, lattice_sum
from wearout.models.systems.standby.tables import InterpolationTable, LogValues, TabulatedCurve, finite_log, tabulate
from wearout.models.systems.standby.thresholds import threshold_shifts

MOST_CONVOLUTIONS = 1000

# Work is counted in evaluations of a Weibull curve at one point, about 10 ns each.
MOST_WORK = 1e9
_PILOT_WORK = 6e7  # enough to tell what the rest will take
_TABLE_WORK = 3e5  # of setting up one table
_PANEL_WORK = 8  # of one panel, for each knot
_CELL_WORK = 30  # of one cell of a lattice
_TABLE_COST = 4  # of reading a table at one point
_STEP_SEARCH_COST = 10  # the factor on a step function's cost, for finding each time among its steps
_QUANTILE_POINTS = 1000  # evaluated in finding a lifetime's quantiles

# The cumulative hazards of the quantiles from which tables and panels start. At the sum of two lives' first
# quantiles, or of their last, neither F nor S of the sum underflows.
_EARLY = np.exp([-230.0, -160, -110, -80, -60, -45, -35, -28, -22, -17, -13, -9.5, -7, -5, -3.5, -2.5, -1.5, -0.7])
_QUANTILE_CUM_HAZARDS = np.append(_EARLY, [1, 1.7, 2.7, 4, 6, 9, 13, 18, 24, 31, 40, 60, 90, 130, 200, 300])
_COARSE_PANELS = slice(10, 24, 2)  # every other of those quantiles, from H = exp(-13) to 6
_COARSE_KNOT_CUM_HAZARDS = np.exp(
    [-60, -35, -20, -14, -10, -7, -5, -3.6, -2.6, -1.8, -1.1, -0.5, 0, 0.45, 0.9, 1.4, 2, 2.7, 3.5]
)
_LEAST_FLOOR = 1e-15  # a probability
_ALL_FAILED = 100.0  # a cumulative hazard
_EARLIEST, _LATEST = 1e-290, 1e290
_ROUGH_KNOTS, _MOST_KNOTS = 100, 20_000
_MOST_LISTED_STEPS = 1000  # a curve with this many breaks may have left some out
_STEP_SEARCH_INTERVALS = 20_000  # of survival, over which such a curve is searched for the others

_WAY_OUT = "Ask for fewer scenarios at once, or use parametric models in place of any Cox or Kaplan-Meier members."


class ConvolutionBudget:
    """Refuses as soon as the convolutions so far show that all of those `expected` would take too long.

    Work is counted, not timed, so that a request always has the same outcome.
    """

    def __init__(self, expected: int) -> None:
        if expected > MOST_CONVOLUTIONS:
            detail = f"Over all scenarios, the standbys may take {MOST_CONVOLUTIONS:,} convolutions. Ask in parts."
            raise Refusal("too_large", detail)
        self.expected = expected
        self.begun = 0
        self.work = 0.0

    def spend(self, work: float, begun: int = 0) -> None:
        """Count work that is about to be done, and the convolutions that it begins."""
        self.count(work, begun)
        checkpoint(work)

    def count(self, work: float, begun: int) -> None:
        """Count work without waiting for a turn to do it, as for a table that was kept from before."""
        self.work += work
        self.begun += begun
        projected = self.work * max(self.expected / max(self.begun, 1), 1)
        if self.work > _PILOT_WORK and projected > MOST_WORK:
            raise too_long()


def too_long() -> Refusal:
    return Refusal("too_large", f"The standby blocks would take too long to compute to an accuracy of 1e-4. {_WAY_OUT}")


def _too_rough() -> Refusal:
    return Refusal(
        "too_large",
        "A standby block's life distribution has too many sharp steps or peaks to compute to an accuracy of 1e-4. "
        f"{_WAY_OUT}",
    )


class Lifetime:
    """A random life in one scenario: a member's, or one that is computed from its `sources`.

    `estimate` is its curve at the fitted parameters, and `cost` the work of evaluating that at one point.
    """

    def __init__(self, estimate: Curve, *sources: "Lifetime", cost: float = 1.0) -> None:
        self.estimate = estimate
        self.sources = sources
        self.cost = cost

    def perturbed_curve(self, curves: dict["Lifetime", Curve]) -> Curve:
        """Its curve for all parameter sets, given the `curves` of the uncertain members.

        Every curve that is computed on the way is added to `curves`, so that a shared source is computed once.
        """
        if self not in curves:
            inner = [source.perturbed_curve(curves) for source in self.sources]
            certain = all(curve is source.estimate for curve, source in zip(inner, self.sources, strict=True))
            curves[self] = self.estimate if certain else self._combine(inner)
        return curves[self]

    def _combine(self, curves: Sequence[Curve]) -> Curve:
        """Its curve, from those of its sources. A member has no sources."""
        return self.estimate

    @cached_property
    def quantiles(self) -> Floats:
        """Times that span the whole distribution, from far out in one tail to the other."""
        times = quantiles_of_failures(self.estimate, _QUANTILE_CUM_HAZARDS[None, None]).ravel()
        if not self.estimate.is_step_function and self.estimate.cumulative_hazard(times[None, None, -1:]) < _ALL_FAILED:
            times[-1] = _LATEST  # some never fail, so a table must stay level to the end
        return np.clip(times, _EARLIEST, _LATEST)

    @cached_property
    def step_times(self) -> Floats:
        """A member with thousands of steps lists only some, so closely spaced quantiles show the rest."""
        breaks = self.estimate.breaks().ravel() if self.estimate.is_step_function else np.empty(0)
        if self.sources or len(breaks) < _MOST_LISTED_STEPS:
            return breaks
        survival = np.linspace(0, 1, _STEP_SEARCH_INTERVALS + 1)[None, None, 1:-1]
        return np.append(breaks, self.estimate.inverse_cumulative_hazard(-np.log(survival)))

    @cached_property
    def panel_edges(self) -> Floats:
        return panel_edges(self.estimate, self.quantiles)


class _InterpolatedLifetime(Lifetime, ABC):
    """One whose estimate is a table. Each parameter set is that table times a coarse ratio."""

    estimate: TabulatedCurve

    @abstractmethod
    def _coarse_log_values(self, curves: Sequence[Curve], times: Floats) -> Floats:
        """[2, sets, times]: roughly ln H and ln(t·h), given the curves of its sources."""

    def _combine(self, curves: Sequence[Curve]) -> Curve:
        """Where its sources have thresholds, each set is moved to the estimate's for the ratio, and then back."""
        shifts = [threshold_shifts(curve, source.quantiles) for curve, source in zip(curves, self.sources, strict=True)]
        if not any(shift.any() for shift in shifts):
            return self._by_ratios(curves)
        aligned = [ShiftedCurve(curve, -shift) for curve, shift in zip(curves, shifts, strict=True)]
        return ShiftedCurve(self._by_ratios(aligned), np.sum(np.broadcast_arrays(*shifts), axis=0))

    def _by_ratios(self, curves: Sequence[Curve]) -> Curve:
        log_ratios = self._coarse_log_values(curves, np.exp(self._coarse_knots)) - self._coarse_estimate
        tables = [InterpolationTable(self._coarse_knots, values) for values in log_ratios]
        return replace(self.estimate, log_ratios=tables)

    @cached_property
    def _coarse_estimate(self) -> Floats:
        return self._coarse_log_values([source.estimate for source in self.sources], np.exp(self._coarse_knots))

    @cached_property
    def _coarse_knots(self) -> Floats:
        """In ln t. They are rounded up to six decimals and one more, so a knot at a step lies clearly after it."""
        times = quantiles_of_failures(self.estimate, _COARSE_KNOT_CUM_HAZARDS[None, None])
        if self.quantiles[-1] == _LATEST:
            times = np.append(times, [1e3 * times.max(), 1e30 * times.max(), _LATEST])
        log_times = np.log(np.clip(times, _EARLIEST, _LATEST))
        return np.unique(np.ceil(log_times * 1e6 + 1) / 1e6)


class LifetimeSum(_InterpolatedLifetime):
    """X + Y, for independent lifetimes."""

    def __init__(self, x: Lifetime, y: Lifetime, budget: ConvolutionBudget) -> None:
        budget.spend(_TABLE_WORK, begun=1)
        super().__init__(_tabulate_sum(x, y, budget), x, y, cost=_TABLE_COST)

    def _coarse_log_values(self, curves: Sequence[Curve], times: Floats) -> Floats:
        edges = [source.quantiles[_COARSE_PANELS] * (1 + STEP_HALF_WIDTH) for source in self.sources]
        return convolve([_tables_only(curve) for curve in curves], edges, COARSE_RULE, times)

    def _combine(self, curves: Sequence[Curve]) -> Curve:
        """No ratio can lift an estimate of 0, so the floors of step curves are carried over apart."""
        total = super()._combine(curves)
        if not self.estimate.is_step_function:
            return total
        floor = _OneFailsAtOnce(*curves)
        return FlooredCurve(total, floor) if floor.is_raised else total


class _OneFailsAtOnce(Curve):
    """The part of P(X + Y ≤ t) in which X or Y ends at once, as a life on a step curve's floor may."""

    def __init__(self, x: Curve, y: Curve) -> None:
        self.x, self.y = x, y
        self.x_at_once, self.y_at_once = (_failed_by(curve, AT_ONCE) for curve in (x, y))
        self.is_raised = max(np.ptp(self.x_at_once), np.ptp(self.y_at_once)) > _LEAST_FLOOR

    def cumulative_hazard(self, times: Floats) -> Floats:
        x_later = np.maximum(_failed_by(self.x, times) - self.x_at_once, 0)
        return -np.log1p(-(self.x_at_once * _failed_by(self.y, times) + self.y_at_once * x_later))

    def hazard(self, times: Floats) -> Floats:
        return np.zeros_like(times)

    def breaks(self) -> Floats:
        return np.hstack([self.x.breaks(), self.y.breaks(), np.zeros((1, 1))]).clip(0)


def _failed_by(curve: Curve, times: Floats) -> Floats:
    return -np.expm1(-curve.cumulative_hazard(times))


class TabulatedLifetime(_InterpolatedLifetime):
    """A member that would be too slow to evaluate at every node of a convolution."""

    def __init__(self, member: Lifetime, budget: ConvolutionBudget) -> None:
        curve = member.estimate
        budget.spend(_QUANTILE_POINTS * member.cost)

        def log_values_at(times: Floats) -> Floats:
            budget.spend(4 * len(times) * member.cost)  # H and h together cost about four evaluations
            return self._coarse_log_values([curve], times)

        if curve.is_step_function:
            rough = _rough_table(log_values_at, member.quantiles, 5 * _ROUGH_KNOTS)
            table = replace(rough, step_times=curve.breaks()[0], exact_cum_hazard=partial(_cum_hazard, curve))
            cost = member.cost
        else:
            table = _accurate_table(log_values_at, member.quantiles)
            cost = _TABLE_COST
        super().__init__(table, member, cost=cost)

    def _coarse_log_values(self, curves: Sequence[Curve], times: Floats) -> Floats:
        (curve,) = curves
        times = times[None, None]
        return finite_log(np.array([curve.cumulative_hazard(times), times * curve.hazard(times)])[:, :, 0])


def _tabulate_sum(x: Lifetime, y: Lifetime, budget: ConvolutionBudget) -> TabulatedCurve:
    """The curve of X + Y at the fitted parameters."""
    exact_curves = [x.estimate, y.estimate]
    quick_curves = [_tables_only(curve) for curve in exact_curves]
    edges = [x.panel_edges, y.panel_edges]
    start_times = x.quantiles + y.quantiles
    has_steps = x.estimate.is_step_function or y.estimate.is_step_function

    def log_values_at(curves: Sequence[Curve], times: Floats) -> Floats:
        panels = len(x.panel_edges) + len(y.panel_edges)
        budget.spend(_PANEL_WORK * len(times) * panels * (2 + x.cost + y.cost))
        return convolve(curves, edges, STEP_RULE if has_steps else FINE_RULE, times)

    def spend_on_cells(cells: float) -> None:
        budget.spend(cells * (_CELL_WORK + _cost_on_lattice(x) + _cost_on_lattice(y)))

    if not has_steps:
        return _accurate_table(partial(log_values_at, quick_curves), start_times)
    total = lattice_sum(exact_curves, [x.step_times, y.step_times], spend_on_cells)
    if total is None:
        # F rises sharply after each of a few steps. Knots can follow that where a lattice cannot.
        return _accurate_table(partial(log_values_at, exact_curves), start_times, _step_times_of_sum(x, y))
    rough = _rough_table(partial(log_values_at, quick_curves), start_times, _ROUGH_KNOTS)
    return replace(rough, step_times=total.steps.times, exact_cum_hazard=partial(_lattice_cum_hazard, total, rough))


def _accurate_table(log_values_at: LogValues, start_times: Floats, step_times: Floats | None = None) -> TabulatedCurve:
    table, is_accurate = tabulate(log_values_at, start_times, _MOST_KNOTS, step_times)
    if not is_accurate:
        raise _too_rough()
    return table


def _rough_table(log_values_at: LogValues, start_times: Floats, most_knots: int) -> TabulatedCurve:
    """Of a step function, without following its steps."""
    table, _ = tabulate(log_values_at, start_times, most_knots, step_times=np.empty(0))
    return table


def _lattice_cum_hazard(total: LatticeSum, rough: Curve, times: Floats) -> Floats:
    """H from the lattice. In the tails, which the FFT cannot resolve, the rough table carries it on."""
    failed = total.cdf(times)
    cum_hazard = -np.log1p(-np.clip(failed, FFT_ROUNDING, 1 - FFT_ROUNDING))
    early = failed < FFT_ROUNDING
    if early.any():
        cum_hazard[early] = np.fmin(cum_hazard[early], _cum_hazard(rough, times[early]))
    late = failed > 1 - FFT_ROUNDING
    if late.any():
        cum_hazard[late] = np.fmax(cum_hazard[late], _cum_hazard(rough, times[late]))
    return cum_hazard


def _cum_hazard(curve: Curve, times: Floats) -> Floats:
    """H of a curve with one parameter set and one scenario, at times of any shape."""
    return curve.cumulative_hazard(times.reshape(1, 1, -1)).reshape(times.shape)


def _cost_on_lattice(lifetime: Lifetime) -> float:
    if lifetime.estimate.is_step_function and not isinstance(lifetime, LifetimeSum):
        return lifetime.cost * _STEP_SEARCH_COST
    return lifetime.cost


def _tables_only(curve: Curve) -> Curve:
    """The same curve, but quicker and rougher if it has both a table of H and an exact H."""
    return replace(curve, exact_cum_hazard=None) if isinstance(curve, TabulatedCurve) else curve


def _step_times_of_sum(x: Lifetime, y: Lifetime) -> Floats:
    """Where X + Y steps or bends. Refuses unless each step of either life has a panel of its own."""
    x_times, y_times = (np.unique(np.append(life.estimate.breaks().clip(0), 0.0)) for life in (x, y))
    if max(len(x_times), len(y_times)) > MOST_STEP_PANELS or len(x_times) * len(y_times) > _MOST_KNOTS / 4:
        raise _too_rough()
    return np.unique(np.add.outer(x_times, y_times))[1:]  # the first is 0
