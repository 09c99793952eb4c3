"""The age-replacement policy (Barlow and Proschan): a part is replaced at age T, or sooner if it fails.

With c_p for a planned replacement and c_f for a failure, the renewal-reward theorem gives the long-run cost rate

    C(T) = K(T) / M(T),  where K(T) = c_p·S(T) + c_f·F(T) and M(T) = ∫₀ᵀ S(t) dt

are the expected cost and length of one cycle. C(∞) = c_f / MTTF is the cost of running to failure.

C falls while the marginal cost (c_f - c_p)·h(T) is below C(T), and has a minimum where the two meet. There can be
several, so all of life is scanned. The best is then solved for as a root, which makes it smooth in the parameters.
Arrays are [sets, 1, ages].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.propagator import UncertaintyPropagator, quantile_estimate
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.numerics.roots import first_crossing

LEAST_SAVING = 1e-6  # as a fraction of C(∞): an age that saves less is no optimum
POINTS_PER_SET = 900  # at which one parameter set's curve is evaluated, roughly

# The scan has knots at these cumulative hazards. Past the last, S is too small for any saving to count.
_LATE_CUM_HAZARDS = np.exp([-5, -4, -3, -2, -1.25, -0.5, 0.25, 1, 1.75, 2.7])
_EARLY_KNOTS = 5  # before the first of those
_SUBDIVISIONS = np.arange(6) / 6  # of the interval between two knots, in ln t
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_EARLIEST, _LATEST = 1e-290, 1e290
_ROUNDING = 1e-9
_JUST_BEFORE, _JUST_AFTER = 1 - 1e-9, 1 + 1e-8  # factors on the age at a step
_MOST_SCANNED_STEPS = 5000
_MOST_BOUNDED_STEPS = 100
_BEFORE_FIRST_STEP = 0.8 ** np.arange(1, 50)  # factors on its age
_SELECTION_ALLOWANCE = 1.3  # set by simulation; see `_upper_after_selection`


class Optimum(NamedTuple):
    """Each is [sets, 1, 1]. The age is infinite for running to failure, and 0 if sooner is always cheaper."""

    age: Floats  # T*
    cost_rate: Floats  # C(T*)
    run_to_failure_cost_rate: Floats  # C(∞)
    saving: Floats  # 1 - C(T*) / C(∞)


class OptimumEstimates(NamedTuple):
    """The quantities of `Optimum` with their bounds, each [1, 1]."""

    age: Estimate
    cost_rate: Estimate
    run_to_failure_cost_rate: Estimate
    saving: Estimate


@dataclass(frozen=True)
class AgePolicy:
    planned_cost: float  # c_p
    failure_cost: float  # c_f
    min_reliability: float | None = None  # caps T at the age where S falls to this

    def cycle_cost(self, cum_hazard: Floats) -> Floats:
        """K(T), from H(T)."""
        return self.planned_cost * np.exp(-cum_hazard) - self.failure_cost * np.expm1(-cum_hazard)

    def cost_rate(self, curve: Curve, ages: Floats) -> Floats:
        """C(T)."""
        return self.cycle_cost(curve.cumulative_hazard(ages)) / curve.restricted_mean(ages)

    def run_to_failure_cost_rate(self, curve: Curve) -> Floats:
        """C(∞)."""
        mean = curve.mean()
        return self.failure_cost / mean if self.failure_cost else np.zeros_like(mean)

    def optimum(self, curve: Curve) -> Optimum:
        """The T that minimises C, for every parameter set of the curve at once."""
        scan = _CostScan(self, curve)
        cap = self._latest_age(curve)
        scanned_rates = np.where(scan.ages <= cap, scan.cost_rates(), np.inf)
        cheapest = scanned_rates.argmin(axis=-1, keepdims=True)

        # There are three candidates. The exact minimum comes first, as a tie goes to the first.
        exact = np.minimum(scan.local_minimum(scanned_rates), cap)
        candidates = np.concatenate([exact, _take(scan.ages, cheapest), cap], axis=-1)
        rates = np.where(candidates <= cap, scan.cost_rate_at(candidates), np.inf)
        choice = rates.argmin(axis=-1, keepdims=True)
        age = _take(candidates, choice)
        rate = _take(rates, choice)

        if self.planned_cost == 0 and self.failure_cost > 0:
            # Where C is least at the earliest age scanned, its infimum is the limit C(0) = c_f·h(0).
            sooner_is_cheaper = (cheapest == 0) & (rate >= scanned_rates[..., :1] * (1 - _ROUNDING))
            rate_at_zero = np.fmin(self.failure_cost * curve.hazard(np.zeros((1, 1, 1))), rate)
            age = np.where(sooner_is_cheaper, 0.0, age)
            rate = np.where(sooner_is_cheaper, rate_at_zero, rate)

        # An age that beats neither running to failure nor the cap is no optimum: go on as long as is allowed.
        run_to_failure = self.run_to_failure_cost_rate(curve)
        rate_at_cap = np.where(np.isinf(cap), run_to_failure, rates[..., -1:])
        saves = rate < np.maximum(rate_at_cap, run_to_failure) * (1 - LEAST_SAVING)
        age = np.where(saves, age, cap)
        rate = np.where(saves, rate, rate_at_cap)

        has_no_life = np.isinf(run_to_failure)  # the MTTF is 0
        age = np.where(has_no_life, 0.0, age)
        rate = np.where(has_no_life, np.inf, rate)
        saving = np.where(rate == run_to_failure, 0.0, 1 - rate / run_to_failure)
        return Optimum(age, rate, run_to_failure, saving)

    def ages_to_scan(self, curve: Curve) -> Floats:
        """[sets, 1, ages], rising through all of life that matters."""
        # A Weibull's optimum lies where F is about (c_p / c_f) / (shape - 1), so the scan starts far below that.
        early = np.geomspace(self._cost_ratio() * 1e-5, _LATE_CUM_HAZARDS[0], _EARLY_KNOTS, endpoint=False)
        knots = curve.inverse_cumulative_hazard(np.append(early, _LATE_CUM_HAZARDS)[None, None])
        log_knots = np.log(np.clip(knots, _EARLIEST, _LATEST))
        between = log_knots[..., :-1, None] + np.diff(log_knots)[..., None] * _SUBDIVISIONS
        return np.exp(np.concatenate([between.reshape(len(knots), 1, -1), log_knots[..., -1:]], axis=-1))

    def ages_to_scan_with_bends(self, curve: Curve) -> Floats:
        """[sets, 1, ages]. A change of load bends the curve: no panel may span one, and the best age may lie at one."""
        ages = self.ages_to_scan(curve)
        bends = np.unique(curve.breaks())
        bends = np.clip(bends[(bends > 0) & np.isfinite(bends)], ages[..., :1], ages[..., -1:])
        return np.sort(np.concatenate([ages, bends], axis=-1), axis=-1)

    def ages_to_scan_with_steps(self, curve: Curve, most_steps: int) -> Floats:
        """[1, 1, ages], for one parameter set. Between steps C only falls, so the best age lies just before one."""
        steps = np.unique(curve.breaks())
        steps = steps[(steps > 0) & np.isfinite(steps)]
        steps = steps[:: 1 + len(steps) // most_steps]
        quantiles = self.ages_to_scan(curve).ravel()
        return np.unique(np.concatenate([steps * _JUST_BEFORE, steps, quantiles * _JUST_BEFORE]))[None, None]

    def _cost_ratio(self) -> float:
        """c_p / c_f, kept above 0 and at most 1."""
        if self.planned_cost == 0:
            return 1e-9
        ratio = self.planned_cost / self.failure_cost if self.failure_cost else 0.0
        return np.clip(ratio, 1e-100, 1)

    def _latest_age(self, curve: Curve) -> Floats:
        """[sets, 1, 1]: the cap that `min_reliability` sets on T, or infinity."""
        if self.min_reliability is None:
            return np.full_like(curve.cumulative_hazard(np.ones((1, 1, 1))), np.inf)
        cum_hazard = np.full((1, 1, 1), -np.log(self.min_reliability))
        if curve.is_step_function:  # just before the step that takes S below the limit
            return curve.inverse_cumulative_hazard(cum_hazard * (1 + _ROUNDING)) * _JUST_BEFORE
        return curve.inverse_cumulative_hazard(cum_hazard)


class _CostScan:
    """K(T) and M(T) at many ages. A panel is the interval from one of those ages to the next."""

    def __init__(self, policy: AgePolicy, curve: Curve) -> None:
        self.policy = policy
        self.curve = curve
        if curve.is_step_function:
            self.ages = policy.ages_to_scan_with_steps(curve, _MOST_SCANNED_STEPS)
            self.cycle_lengths = curve.restricted_mean(self.ages)
        else:
            self.ages = policy.ages_to_scan_with_bends(curve)
            first_area = self.ages[..., :1]  # S is 1 up to so early an age
            panel_areas = self._survival_area(self.ages[..., :-1], self.ages[..., 1:])
            self.cycle_lengths = np.cumsum(np.concatenate([first_area, panel_areas], axis=-1), axis=-1)
        self.cycle_costs = policy.cycle_cost(curve.cumulative_hazard(self.ages))

    def cost_rates(self) -> Floats:
        """C at the scanned ages; infinite where it is undefined."""
        return np.nan_to_num(self.cycle_costs / self.cycle_lengths, nan=np.inf, posinf=np.inf)

    def cost_rate_at(self, ages: Floats) -> Floats:
        """C at any ages; infinite where it is undefined."""
        passed = (self.ages[..., None, :] <= ages[..., None]).sum(axis=-1)
        panel = np.maximum(passed - 1, 0)
        rates = self.policy.cycle_cost(self.curve.cumulative_hazard(ages)) / self._cycle_length(ages, panel)
        return np.where(np.isnan(rates), np.inf, rates)

    def local_minimum(self, rates: Floats) -> Floats:
        """[sets, 1, 1]: the root of (c_f - c_p)·h(T) = C(T) in the cheapest panel that holds a minimum."""
        rising = self._marginal_ratio(self.ages, self.cycle_lengths, self.cycle_costs) >= 1
        has_minimum = ~rising[..., :-1] & rising[..., 1:]
        panel_rates = np.minimum(rates[..., :-1], rates[..., 1:])
        panel = np.where(has_minimum, panel_rates, np.inf).argmin(axis=-1, keepdims=True)
        start = _take(self.ages, panel)
        end = _take(self.ages, panel + 1)

        # The solver searches from 0 to infinity, so its variable is the odds (T - start) / (end - T).
        def age_at(odds: Floats) -> Floats:
            return start + (end - start) / (1 + 1 / odds)

        def marginal_ratio_at(odds: Floats) -> Floats:
            age = age_at(odds)
            cycle_cost = self.policy.cycle_cost(self.curve.cumulative_hazard(age))
            ratio = self._marginal_ratio(age, self._cycle_length(age, panel), cycle_cost)
            return np.where(_take(has_minimum, panel), ratio, odds)  # a set with no minimum stops at the midpoint

        return age_at(first_crossing(marginal_ratio_at, np.ones((1, 1, 1))))

    def _marginal_ratio(self, ages: Floats, cycle_lengths: Floats, cycle_costs: Floats) -> Floats:
        """(c_f - c_p)·h(T) / C(T), which is above 1 where C rises."""
        extra_cost = max(self.policy.failure_cost - self.policy.planned_cost, 0.0)
        return extra_cost * self.curve.hazard(ages) * cycle_lengths / cycle_costs

    def _cycle_length(self, ages: Floats, panel: Ints) -> Floats:
        """M(T), for ages that lie in these panels or before the first."""
        start = _take(self.ages, panel)
        return np.where(ages < start, ages, _take(self.cycle_lengths, panel) + self._survival_area(start, ages))

    def _survival_area(self, start: Floats, end: Floats) -> Floats:
        """∫ S dt by Gauss-Legendre in ln t, with the weights scaled so that it is exact where S is constant."""
        weighted_survival = total_weight = np.zeros(1)
        for node, weight in zip((1 + _NODES) / 2, _WEIGHTS, strict=True):
            age = start * (end / start) ** node
            weighted_survival = weighted_survival + weight * age * np.exp(-self.curve.cumulative_hazard(age))
            total_weight = total_weight + weight * age
        return (end - start) * (weighted_survival / total_weight)


def _take(values: np.ndarray, indices: Ints) -> np.ndarray:
    return np.take_along_axis(values, indices, axis=-1)


def step_function_bounds(
    propagator: UncertaintyPropagator[Curve], fitted: Curve, policy: AgePolicy, optimum: Optimum
) -> OptimumEstimates:
    """Bounds on the `optimum` of a `fitted` step function, whose T* does not move smoothly with the parameters.

    C(T) at each fixed age has bounds of its own. Any age may be the best, unless it clearly costs more than T*.
    """
    best_age = optimum.age.item()
    earliest_cap, latest_cap = _cap_bounds(propagator, policy)
    scanned = policy.ages_to_scan_with_steps(fitted, _MOST_BOUNDED_STEPS).ravel()
    first_age = scanned[0]
    scanned = np.append(scanned, first_age * _BEFORE_FIRST_STEP)
    # T* lies just short of a failure, where chance favoured it. So its cost is judged just after that failure, and
    # also at the earliest age to which `min_reliability` may cap it. Those two come first in `ages`.
    judged_age = max(best_age * _JUST_AFTER, first_age)
    ages = np.concatenate([[judged_age, min(judged_age, earliest_cap)], scanned[scanned <= latest_cap], [latest_cap]])
    finite_ages = np.where(np.isinf(ages), first_age, ages)[None, None]

    def cost_rates(curve: Curve) -> Floats:
        return np.where(np.isinf(ages), policy.run_to_failure_cost_rate(curve), policy.cost_rate(curve, finite_ages))

    def cost_ratios(curve: Curve) -> Floats:
        return cost_rates(curve) / policy.run_to_failure_cost_rate(curve)

    rates, lower_rates, upper_rates = np.array(propagator.estimate(cost_rates))[:, 0]
    ratios, lower_ratios, upper_ratios = np.array(propagator.estimate(cost_ratios))[:, 0]

    # The margin of C(T) - C(T*) is taken as that of a difference of independent estimates.
    margins = np.hypot(rates - lower_rates, upper_rates[0] - rates[0])
    plausible_ages = np.append(ages[rates - rates[0] <= margins], [best_age, min(best_age, earliest_cap)])

    upper_rate = _upper_after_selection(rates[:2], upper_rates[:2])
    upper_ratio = _upper_after_selection(ratios[:2], upper_ratios[:2])
    if policy.min_reliability is None:  # running to failure, the last of `ages`, is then always open
        upper_rate = np.fmin(upper_rate, upper_rates[-1])
        upper_ratio = np.fmin(upper_ratio, 1.0)
    lower_ratio = np.fmin.reduce([*lower_ratios, upper_ratio])
    return OptimumEstimates(
        age=_widened_to_hold(optimum.age[0], plausible_ages.min(), plausible_ages.max()),
        cost_rate=_widened_to_hold(optimum.cost_rate[0], np.fmin.reduce(lower_rates), upper_rate),
        run_to_failure_cost_rate=propagator.estimate(policy.run_to_failure_cost_rate),
        saving=_widened_to_hold(optimum.saving[0], 1 - upper_ratio, 1 - lower_ratio),
    )


def _cap_bounds(propagator: UncertaintyPropagator[Curve], policy: AgePolicy) -> tuple[float, float]:
    """The lower and upper bounds on the age at which S falls to `min_reliability`."""
    if policy.min_reliability is None:
        return np.inf, np.inf
    cap = quantile_estimate(propagator, -np.log([[[policy.min_reliability]]]))
    _, earliest, latest = np.array(cap).ravel()
    return earliest, latest


def _upper_after_selection(costs: Floats, uppers: Floats) -> float:
    """The greatest upper bound, with its log margin widened, because the least of many noisy costs is too low."""
    widened = costs * (uppers / costs) ** _SELECTION_ALLOWANCE
    return np.fmax(uppers, widened).max()


def _widened_to_hold(estimate: Floats, lower: float, upper: float) -> Estimate:
    return Estimate(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))
