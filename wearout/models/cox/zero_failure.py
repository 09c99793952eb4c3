"""The zero-failure bound: the floor that the upper bound on a step curve's cumulative hazard never goes below.

A window of age without failures has H = 0 and no variance, so a log-log bound is 0 too. But n units all survive it
with the chance exp(-n·H), which is α at H = -ln α / n. For a Cox model, n is the risk set's total risk over the unit's.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.life.uncertainty import unseen_failures
from wearout.models.cox.baseline import Baseline

_ENOUGH = 3  # failures in a window: from so many on, its log-log upper bound is about Poisson's exact one
_PLENTY = 10  # from so many on, that bound stands alone
_BREAKS = 24  # steps, within which the estimate rises above the floor


class _FirstSteps(NamedTuple):
    """Those of a window, up to its `_PLENTY`-th failure. The last is repeated if there are fewer."""

    step: Ints  # [1, scenarios, _PLENTY]
    failures: Floats  # [1, scenarios, _PLENTY]: in the window, up to each
    upper: Floats  # [sets, scenarios, _PLENTY]: the log-log bound on H at each
    log_risk_variance: Floats  # [1, scenarios, 1]: from the coefficients, of the unit's risk beside its risk set's

    def upper_at(self, failures: int) -> Floats:
        """[sets, scenarios, 1]: the bound at the step that brings so many failures. Infinite if none does."""
        has_enough = self.failures >= failures
        upper = np.take_along_axis(self.upper, has_enough.argmax(axis=-1, keepdims=True), axis=-1)
        return np.where(has_enough[..., -1:], upper, np.inf)

    def peaks(self) -> Floats:
        """The bounds that are above a later one, and 0 for the others.

        A log-log bound may fall at a failure: if the confidence is high, or if the risk set has grown.
        """
        least_from_here = np.minimum.accumulate(self.upper[..., ::-1], axis=-1)[..., ::-1]
        return np.where(self.upper > least_from_here, self.upper, 0.0)


class ZeroFailureBound(Curve):
    """For windows that begin at `age`: -ln α / n, with the fewest at risk in the window and α = Φ(-`deviations`).

    It also keeps up any early peak of the log-log bound. Both are limited by that bound at a later failure, so that a
    thin risk set at one end of a long window does not override many failures.
    `deviations` is [sets, 1, 1], and a set with 0 has no floor.
    """

    is_step_function = True

    def __init__(
        self, baseline: Baseline, log_risk: Floats, log_risk_gradient: Floats, deviations: Floats, age: Floats
    ) -> None:
        self.baseline = baseline
        self.age = age
        self._is_raised = deviations > 0
        self._steps = steps = _first_steps(baseline, log_risk, log_risk_gradient, deviations, age)

        # The error of β widens it as much as it does the log-log bound of one failure, whose ln H has the variance 1.
        widening = deviations * (np.sqrt(1 + steps.log_risk_variance) - 1)
        self._for_one_at_risk = unseen_failures(deviations) * np.exp(log_risk + widening)

        self._limit = steps.upper_at(_ENOUGH)
        self._peaks = np.minimum(steps.peaks(), steps.upper_at(_PLENTY))

    def cumulative_hazard(self, times: Floats) -> Floats:
        baseline = self.baseline
        ends = self.age + times
        fewest = baseline.fewest_at_risk(self.age, ends)
        floor = np.where(np.isinf(fewest), 0.0, np.minimum(self._for_one_at_risk / fewest, self._limit))
        if self._peaks.any():
            is_passed = self._steps.step[..., None, :] <= baseline.step_at(ends)[..., None]
            floor = np.maximum(floor, np.where(is_passed, self._peaks[..., None, :], 0.0).max(axis=-1))
        if not baseline.rises:  # there is no tail, so nothing limits H past the data
            floor = np.where(baseline.is_past_end(ends), np.inf, floor)
        return np.where(self._is_raised & (times > 0), floor, 0.0)

    def hazard(self, times: Floats) -> Floats:
        """Without a failure to smooth, the bound on a constant hazard: -ln α over the total time at risk."""
        rate = self._for_one_at_risk / self.baseline.time_at_risk
        return np.where(self._is_raised & (not self.baseline.rises), rate, np.zeros_like(times))

    def breaks(self) -> Floats:
        """The next steps, and the end of the data."""
        baseline = self.baseline
        steps = baseline.step_at(self.age[0]) + 1 + np.arange(_BREAKS)
        ages = np.where(steps <= baseline.steps, baseline.time[np.minimum(steps, baseline.steps)], baseline.end)
        ages[:, -1] = baseline.end
        return np.maximum(ages - self.age[0], 0)


def _first_steps(
    baseline: Baseline, log_risk: Floats, log_risk_gradient: Floats, deviations: Floats, age: Floats
) -> _FirstSteps:
    survived = baseline.last_step_survived(age)
    plenty_at = baseline.cum_failures.searchsorted(baseline.cum_failures[survived] + _PLENTY)
    index = np.minimum(survived + 1 + np.arange(_PLENTY), np.minimum(plenty_at, baseline.steps))

    rise = baseline.cum_hazard[index] - baseline.cum_hazard[survived]
    per_rise = np.where(rise > 0, 1 / rise, 0.0)
    gradient = baseline.coefficient_gradient[index] - baseline.coefficient_gradient[survived]
    gradient = gradient * per_rise[..., None] + log_risk_gradient[..., : baseline.coefficients]
    from_coefficients = np.einsum("...i,...i->...", gradient, gradient)
    from_steps = (baseline.variance[index] - baseline.variance[survived]) * per_rise**2
    upper = np.exp(log_risk + np.log(rise) + deviations * np.sqrt(from_steps + from_coefficients))
    failures = baseline.cum_failures[index] - baseline.cum_failures[survived]
    return _FirstSteps(index, failures, upper, from_coefficients[..., :1])
