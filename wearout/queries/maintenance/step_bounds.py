"""Bounds on the plan for a curve with steps, whose best age does not move smoothly with the parameters.

The cost of each fixed age has bounds of its own. An age may be the best unless it clearly costs more than the plan.
"""

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.propagator import UncertaintyPropagator, quantile_estimate
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.queries.maintenance.age_policy import Plan, Policy

_MOST_STEPS = 100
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
    scanned = policy.ages_with_steps(estimate, _MOST_STEPS).ravel()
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
