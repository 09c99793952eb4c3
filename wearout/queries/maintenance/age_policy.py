"""The cheapest age at which to replace a part, for every variant of its curve at once.

Replacing at age T costs (planned·S(T) + failure·F(T)) / ∫₀ᵀ S for each unit of time. That can have several dips, so
all of life is scanned. The best dip is then found as a root of the slope, which makes it smooth in the parameters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.propagator import UncertaintyPropagator, quantile_estimate
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.numerics.roots import first_crossing

LEAST_SAVING = 1e-6
POINTS = 900  # at which one variant's curve is evaluated, roughly

_LATE_LEVELS = np.exp([-5, -4, -3, -2, -1.25, -0.5, 0.25, 1, 1.75, 2.7])  # past the last, no saving can count
_MOST_STEPS = 5000
_CUTS = np.arange(6) / 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_BEFORE = 1 - 1e-9  # of the age at a step
_EARLIEST, _LATEST = 1e-290, 1e290


class Plan(NamedTuple):
    """Each is [variants, 1, 1]. The age is infinite for running to failure, and 0 if the sooner the better."""

    optimal_age: Floats
    cost_rate: Floats
    run_to_failure_cost_rate: Floats
    saving: Floats


@dataclass(frozen=True)
class Policy:
    planned_cost: float
    failure_cost: float
    min_reliability: float | None = None

    def ages(self, curve: Curve) -> Floats:
        """[variants, 1, ages], rising through all of life that matters."""
        # A Weibull's optimum lies where the share failed is about planned / (failure·(shape - 1)).
        ratio = np.clip(self.planned_cost / (self.failure_cost or np.inf), 1e-100, 1) if self.planned_cost else 1e-9
        early = np.geomspace(ratio * 1e-5, _LATE_LEVELS[0], 5, endpoint=False)
        knots = np.log(
            np.clip(curve.inverse_cumulative_hazard(np.append(early, _LATE_LEVELS)[None, None]), _EARLIEST, _LATEST)
        )
        between = knots[..., :-1, None] + np.diff(knots)[..., None] * _CUTS
        return np.exp(np.concatenate([between.reshape(len(knots), 1, -1), knots[..., -1:]], axis=-1))

    def ages_with_steps(self, curve: Curve, most: int) -> Floats:
        """[1, 1, ages], for one variant. Between steps the cost only falls, so the best age lies just before one."""
        steps = np.unique(curve.breaks())
        steps = steps[(steps > 0) & np.isfinite(steps)]
        steps = steps[:: 1 + len(steps) // most]
        smooth = self.ages(curve).ravel()
        return np.unique([*steps * _BEFORE, *steps, *smooth * _BEFORE])[None, None]

    def plan(self, curve: Curve) -> Plan:
        scan = _Scan(self, curve)
        cap = self._cap(curve)
        costs = np.where(scan.ages <= cap, scan.costs(), np.inf)
        best = costs.argmin(axis=-1, keepdims=True)
        # The dip comes first, as a tie goes to the first.
        ages = np.concatenate([np.minimum(scan.dip(costs), cap), _take(scan.ages, best), cap], axis=-1)
        rates = np.where(ages <= cap, scan.cost_at(ages), np.inf)
        choice = rates.argmin(axis=-1, keepdims=True)
        age, rate = _take(ages, choice), _take(rates, choice)
        if self.failure_cost and not self.planned_cost:
            sooner = (best == 0) & (rate >= costs[..., :1] * _BEFORE)
            limit = np.fmin(self.failure_cost * curve.hazard(np.zeros((1, 1, 1))), rate)
            age, rate = np.where(sooner, 0.0, age), np.where(sooner, limit, rate)

        # An age that beats neither running to failure nor the cap is no optimum: go on as long as is allowed.
        unplanned = self.run_to_failure(curve)
        latest = np.where(np.isinf(cap), unplanned, rates[..., -1:])
        useless = ~(rate < np.maximum(latest, unplanned) * (1 - LEAST_SAVING))
        age, rate = np.where(useless, cap, age), np.where(useless, latest, rate)
        lifeless = np.isinf(unplanned)
        age, rate = np.where(lifeless, 0.0, age), np.where(lifeless, np.inf, rate)
        return Plan(age, rate, unplanned, np.where(rate == unplanned, 0.0, 1 - rate / unplanned))

    def cost_rate(self, curve: Curve, ages: Floats) -> Floats:
        return self.cycle_cost(curve.cumulative_hazard(ages)) / curve.restricted_mean(ages)

    def run_to_failure(self, curve: Curve) -> Floats:
        return self.failure_cost / curve.mean() if self.failure_cost else np.zeros_like(curve.mean())

    def cycle_cost(self, spent: Floats) -> Floats:
        return self.planned_cost * np.exp(-spent) - self.failure_cost * np.expm1(-spent)

    def _cap(self, curve: Curve) -> Floats:
        level = np.full((1, 1, 1), -np.log(self.min_reliability or 0.5))
        if not self.min_reliability:
            return np.full_like(curve.cumulative_hazard(level), np.inf)
        return (
            curve.inverse_cumulative_hazard(level * (1 + 1e-9)) * _BEFORE
            if curve.is_step_function
            else curve.inverse_cumulative_hazard(level)
        )


class _Scan:
    """A curve at many ages, with the area under survival up to each."""

    def __init__(self, policy: Policy, curve: Curve) -> None:
        self.policy, self.curve = policy, curve
        if not curve.is_step_function:
            self.ages = policy.ages(curve)
            panels = self._area(self.ages[..., :-1], self.ages[..., 1:])
            self.areas = np.cumsum(np.concatenate([self.ages[..., :1], panels], axis=-1), axis=-1)
        else:
            self.ages = policy.ages_with_steps(curve, _MOST_STEPS)
            self.areas = curve.restricted_mean(self.ages)
        self.cycles = policy.cycle_cost(curve.cumulative_hazard(self.ages))

    def costs(self) -> Floats:
        return np.nan_to_num(self.cycles / self.areas, nan=np.inf, posinf=np.inf)

    def cost_at(self, ages: Floats) -> Floats:
        panel = np.maximum((self.ages[..., None, :] <= ages[..., None]).sum(axis=-1) - 1, 0)
        costs = self.policy.cycle_cost(self.curve.cumulative_hazard(ages)) / self._area_up_to(ages, panel)
        return np.where(np.isnan(costs), np.inf, costs)

    def dip(self, costs: Floats) -> Floats:
        """The age at which the cost stops falling, in the cheapest panel where it does."""
        rising = self._pressure(self.ages, self.areas, self.cycles) >= 1
        turns = ~rising[..., :-1] & rising[..., 1:]
        panel = np.where(turns, np.minimum(costs[..., :-1], costs[..., 1:]), np.inf).argmin(axis=-1, keepdims=True)
        start, end = _take(self.ages, panel), _take(self.ages, panel + 1)

        def age(odds: Floats) -> Floats:
            return start + (end - start) / (1 + 1 / odds)

        def pressure(odds: Floats) -> Floats:
            at = age(odds)
            cycle = self.policy.cycle_cost(self.curve.cumulative_hazard(at))
            return np.where(_take(turns, panel), self._pressure(at, self._area_up_to(at, panel), cycle), odds)

        return age(first_crossing(pressure, np.ones((1, 1, 1))))

    def _pressure(self, ages: Floats, areas: Floats, cycles: Floats) -> Floats:
        """What waiting a little longer costs, over the cost rate so far: above 1 where that rate rises."""
        extra = max(self.policy.failure_cost - self.policy.planned_cost, 0.0)
        return extra * self.curve.hazard(ages) * areas / cycles

    def _area_up_to(self, ages: Floats, panel: Ints) -> Floats:
        start = _take(self.ages, panel)
        return np.where(ages < start, ages, _take(self.areas, panel) + self._area(start, ages))

    def _area(self, start: Floats, end: Floats) -> Floats:
        """Gauss-Legendre in log time, with weights that make it exact where survival is level."""
        total = weights = np.zeros(1)
        for node, weight in zip((1 + _NODES) / 2, _WEIGHTS, strict=True):
            at = start * (end / start) ** node
            total, weights = total + weight * at * np.exp(-self.curve.cumulative_hazard(at)), weights + weight * at
        return (end - start) * (total / weights)


def _take(values: np.ndarray, places: Ints) -> np.ndarray:
    return np.take_along_axis(values, places, axis=-1)


_MOST_BOUNDED_STEPS = 100
_AFTER = 1 + 1e-8
_EARLIER = 0.8 ** np.arange(1, 50)  # than the first step
_FAVOURED = (
    1.3  # on the log margin above the plan's cost, as the least of many noisy costs is too low; set by simulation
)


def step_bounds(
    spread: UncertaintyPropagator[Curve], estimate: Curve, policy: Policy, best: Plan
) -> dict[str, Estimate]:
    """`spread` is of the curve whose fitted form is `estimate`, and for which `best` was found."""
    age = best.optimal_age.item()
    earliest_cap = latest_cap = np.inf
    if policy.min_reliability:
        _, earliest_cap, latest_cap = np.ravel(
            np.array(quantile_estimate(spread, -np.log([[[policy.min_reliability]]])))
        )
        if estimate.cumulative_hazard(np.full((1, 1, 1), earliest_cap / _AFTER)).item() == 0:
            earliest_cap = 0.0  # before its first failure, the data cannot tell one reliability from another
    scanned = policy.ages_with_steps(estimate, _MOST_BOUNDED_STEPS).ravel()
    # The cheapest point of a step curve is one that chance favoured, just short of a failure. So the plan is
    # judged just after that failure, and also at the earliest age to which `min_reliability` may cap it.
    judged = [max(age * _AFTER, scanned[0]), min(max(age * _AFTER, scanned[0]), earliest_cap)]
    scanned = np.append(scanned, scanned[0] * _EARLIER)
    ages = np.concatenate([judged, scanned[scanned <= latest_cap], [latest_cap]])

    def rates_of(curve: Curve) -> Floats:
        finite = np.where(np.isinf(ages), scanned[0], ages)[None, None]
        return np.where(np.isinf(ages), policy.run_to_failure(curve), policy.cost_rate(curve, finite))

    rates, least_rates, most_rates = np.array(spread.estimate(rates_of))[:, 0]
    share = spread.estimate(lambda curve: rates_of(curve) / policy.run_to_failure(curve))
    shares, least_shares, most_shares = np.array(share)[:, 0]
    margins = np.hypot(rates - least_rates, most_rates[0] - rates[0])
    plausible = np.append(ages[rates - rates[0] <= margins], [age, min(age, earliest_cap)])
    worst_rate, worst_share = _worst(rates[:2], most_rates[:2]), _worst(shares[:2], most_shares[:2])
    if not policy.min_reliability:  # then running to failure is always open
        worst_rate, worst_share = np.fmin(worst_rate, most_rates[-1]), np.fmin(worst_share, 1.0)
    ends = {
        "optimal_age": (plausible.min(), plausible.max()),
        "cost_rate": (np.fmin.reduce(least_rates), worst_rate),
        "saving": (1 - worst_share, 1 - np.fmin.reduce([*least_shares, worst_share])),
    }
    bounds = {"run_to_failure_cost_rate": spread.estimate(policy.run_to_failure)}
    for name, (lower, upper) in ends.items():
        value = getattr(best, name)[0]
        bounds[name] = Estimate(value, np.minimum(lower, value), np.maximum(upper, value))
    return bounds


def _worst(costs: Floats, uppers: Floats) -> float:
    return np.fmax(uppers, costs * (uppers / costs) ** _FAVOURED).max()
