"""The curve of one stratum: H(t | a, x) = exp(β·x)·(H0(a + t) - H0(a)), for a unit of age a.

H0 has steps up to the last observed age, and a Weibull tail from there. Each quantity g is computed once, at the
estimate, together with the gradient of ln g in z. A parameter set then has g·exp(gradient·z), so bounds cost little
however many steps there are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.life.curve import Curve
from wearout.models.cox.areas import window_areas
from wearout.models.cox.baseline import Baseline
from wearout.models.cox.smoothing import SmoothHazard
from wearout.models.cox.zero_failure import ZeroFailureBound
from wearout.numerics.quadrature import spaced
from wearout.numerics.roots import first_crossing

_ROUNDING = 1 - 1e-10  # a value of H that equals a step is reached there, whatever the rounding
_MOST_BREAKS = 1000
_PROBES = 32


@dataclass(frozen=True, eq=False)
class StratumCurve(Curve):
    baseline: Baseline
    smooth_hazard: Callable[[], SmoothHazard]  # made on first use
    log_risk: Floats  # [1, scenarios, 1]: β·x
    log_risk_gradient: Floats  # [1, scenarios, 1, axes]
    perturbations: Floats  # [sets, axes]
    age: Floats  # [1, scenarios, 1]
    floor_deviations: Floats | None  # [sets, 1, 1]: z along its floor's axis; None if no set raises a floor

    is_step_function = True

    def conditional_on(self, age: Floats) -> "StratumCurve":
        return replace(self, age=self.age + age)

    def floor(self, start: Floats) -> Curve | None:
        if self.floor_deviations is None:
            return None
        age = np.maximum(self.age + start, 0)
        return ZeroFailureBound(self.baseline, self.log_risk, self.log_risk_gradient, self.floor_deviations, age)

    def cumulative_hazard(self, times: Floats) -> Floats:
        baseline = self.baseline
        log_cum_hazard, gradient = self._log_cum_hazard(times)
        next_zero = baseline.next_zero(self.age)
        if np.any(next_zero * _ROUNDING <= self.age + times):  # seldom, which spares a second search of the steps
            has_reached_zero = next_zero <= baseline.time[baseline.step_at(self.age + times)]
            log_cum_hazard = np.where(has_reached_zero, np.inf, log_cum_hazard)
        return np.exp(log_cum_hazard + self._change(gradient))

    def hazard(self, times: Floats) -> Floats:
        log_hazard, gradient = self._log_hazard(times)
        return np.exp(log_hazard + self._change(gradient))

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        baseline = self.baseline
        at_estimate = cum_hazard[:1]
        step = self._step_reaching(at_estimate)
        at_step = baseline.time[np.minimum(step, baseline.steps)] - self.age
        time = np.where(step <= baseline.steps, at_step, self._inverse_in_tail(at_estimate))
        time = np.minimum(time, baseline.next_zero(self.age) - self.age)
        if len(self.perturbations) == 1 and len(cum_hazard) == 1:
            return time

        # A step does not move with a small change in z. The true quantile would, by d ln t / d ln H = H / (t·h).
        log_cum_hazard, gradient = self._log_cum_hazard(time)
        log_hazard, _ = self._log_hazard(time)
        elasticity = np.nan_to_num(np.exp(log_cum_hazard - log_hazard) / time, posinf=0.0)
        change_in_target = np.nan_to_num(np.log(cum_hazard / at_estimate))
        return time * np.exp(elasticity * (change_in_target - self._change(gradient)))

    def quantile_bounds(self, cum_hazard: Floats, deviations: float) -> Floats:
        """Brookmeyer and Crowley's: the span around each quantile in which the band on ln H holds its value."""
        baseline = self.baseline
        if not baseline.steps:
            return np.full((2, self.age.shape[1], cum_hazard.shape[2]), np.inf)
        first = baseline.last_step_survived(self.age)
        log_target = np.log(cum_hazard * _ROUNDING) - self.log_risk
        risk_gradient = self.log_risk_gradient[..., None, : baseline.coefficients]

        def band_reaches(steps: Ints, signed_deviations: float) -> Bools:
            """At steps [1, scenarios, values, probes]."""
            steps = np.clip(steps, 0, baseline.steps)
            rise = baseline.cum_hazard[steps] - baseline.cum_hazard[first, None]
            gradient = baseline.coefficient_gradient[steps] - baseline.coefficient_gradient[first, None]
            gradient = gradient + rise[..., None] * risk_gradient
            from_steps = baseline.variance[steps] - baseline.variance[first, None]
            variance = from_steps + np.einsum("...i,...i->...", gradient, gradient)
            return np.log(rise) + signed_deviations * np.sqrt(variance) / rise >= log_target[..., None]

        # Search outwards from the quantile's own step. A fall to zero has no band: it is no upper limit to a life.
        next_zero = baseline.next_zero(self.age)
        last = np.minimum(baseline.time.searchsorted(next_zero) - 1, baseline.steps)
        own = np.minimum(self._step_reaching(cum_hazard), last + 1)
        back = _first_true(lambda away: ~band_reaches(own[..., None] - 1 - away, deviations), own - 1 - first)
        ahead = _first_true(lambda away: band_reaches(own[..., None] + away, -deviations), last + 1 - own)
        steps = np.concatenate([own - back, own + ahead])
        bounds = np.where(steps <= last, baseline.time[np.minimum(steps, last)] - self.age, np.inf)

        in_tail = (steps > last) & np.isinf(next_zero)
        if not in_tail.any():
            return bounds
        to_tail = np.maximum(baseline.end - self.age, 0)
        upper_and_lower = np.array([deviations, -deviations])[:, None, None]

        def band_in_tail(times: Floats) -> Floats:
            log_cum_hazard, gradient = self._log_cum_hazard(to_tail + times)
            return np.exp(log_cum_hazard + upper_and_lower * np.linalg.norm(gradient, axis=-1))

        crossings = first_crossing(band_in_tail, np.where(in_tail, cum_hazard, np.inf))
        return np.where(in_tail, to_tail + crossings, bounds)

    def restricted_mean(self, times: Floats) -> Floats:
        spans = np.minimum(times[:1], self.baseline.next_zero(self.age) - self.age)
        windows = np.broadcast_arrays(self.age, spans, self.log_risk)
        shape = windows[0].shape
        areas = window_areas(self.baseline, *(each.ravel() for each in windows))
        area = areas.area.reshape(shape)
        gradient = areas.gradient.reshape(*shape, -1) + areas.by_log_risk.reshape(*shape, 1) * self.log_risk_gradient
        return area * np.exp(self._change(gradient / area[..., None]))

    def breaks(self) -> Floats:
        baseline = self.baseline
        steps = spaced(baseline.steps, _MOST_BREAKS)[1:]
        return np.append(baseline.time[steps], baseline.end) - self.age[0]

    def _step_reaching(self, cum_hazard: Floats) -> Ints:
        """The first step at which H reaches each value; one past the last step if none does."""
        baseline = self.baseline
        first = baseline.last_step_survived(self.age)
        target = baseline.cum_hazard[first] + np.exp(np.log(cum_hazard * _ROUNDING) - self.log_risk)
        return np.maximum(baseline.cum_hazard.searchsorted(target), first + 1)

    def _inverse_in_tail(self, cum_hazard: Floats) -> Floats | float:
        """Solve H0(s + t) = H0(s) + what the steps leave to be gained, where s is the age at which the tail is met."""
        baseline = self.baseline
        if not baseline.rises:
            return np.inf
        from_steps = baseline.cum_hazard[-1] - baseline.cum_hazard[baseline.last_step_survived(self.age)]
        to_gain = np.maximum(np.exp(np.log(cum_hazard) - self.log_risk) - from_steps, 0)
        tail_start = np.maximum(self.age, baseline.end)
        log_at_start = np.log(baseline.total_rise) + baseline.shape * np.log(tail_start / baseline.end)
        log_growth = np.logaddexp(0, np.log(to_gain) - log_at_start)
        return tail_start - self.age + tail_start * np.expm1(log_growth / baseline.shape)

    def _log_cum_hazard(self, times: Floats) -> tuple[Floats, Floats]:
        """ln H at the estimate, and its gradient [..., axes]."""
        baseline = self.baseline
        first = baseline.last_step_survived(self.age)
        last = baseline.step_at(self.age + times)
        from_steps = baseline.cum_hazard[last] - baseline.cum_hazard[first]
        steps_gradient = baseline.gradient(first, last)
        tail_start = np.maximum(self.age, baseline.end)
        time_in_tail = times - (tail_start - self.age)
        if not (baseline.rises and (time_in_tail > 0).any()):
            return self.log_risk + np.log(from_steps), self.log_risk_gradient + steps_gradient / from_steps[..., None]

        # The tail adds total_rise·(e^(before + during) - e^before), where each exponent is k times a log ratio of ages.
        before = baseline.shape * np.log(tail_start / baseline.end)
        during = baseline.shape * np.log1p(np.maximum(time_in_tail, 0) / tail_start)
        log_from_tail = np.log(baseline.total_rise) + before + during + np.log(-np.expm1(-during))
        log_gained = np.logaddexp(np.log(from_steps), log_from_tail)

        tail_share = np.exp(log_from_tail - log_gained)
        per_gained = np.where(from_steps > 0, np.exp(-log_gained), 0.0)
        gradient = per_gained[..., None] * steps_gradient + tail_share[..., None] * baseline.log_total_rise_gradient
        by_log_shape = np.where(during > 0, before - during / np.expm1(-during), 0.0)
        gradient[..., baseline.shape_axis] = tail_share * by_log_shape * baseline.log_shape_error
        return self.log_risk + log_gained, self.log_risk_gradient + gradient

    def _log_hazard(self, times: Floats) -> tuple[Floats, Floats]:
        """ln h at the estimate, and its gradient [..., axes]."""
        baseline = self.baseline
        ages = self.age + times
        if not baseline.rises:
            return np.full(np.broadcast_shapes(ages.shape, self.log_risk.shape), -np.inf), self.log_risk_gradient
        log_hazard, gradient = self.smooth_hazard().log_hazard(np.fmin(ages, baseline.end))
        in_tail = ages > baseline.end
        if in_tail.any():  # h0(t) = total_rise·k/τ·(t/τ)^(k - 1)
            log_ratio = np.log(ages[in_tail] / baseline.end)
            log_at_end = np.log(baseline.total_rise * baseline.shape / baseline.end)
            log_hazard[in_tail] = log_at_end + (baseline.shape - 1) * log_ratio
            gradient[in_tail] = baseline.log_total_rise_gradient
            gradient[in_tail, baseline.shape_axis] = (1 + baseline.shape * log_ratio) * baseline.log_shape_error
        return self.log_risk + log_hazard, self.log_risk_gradient + gradient

    def _change(self, gradient: Floats) -> Floats:
        """gradient·z, as [sets, scenarios, times]. What is zero or infinite has no logarithm to change, and stays."""
        if len(gradient) > 1:  # each set has times of its own
            change = (gradient @ self.perturbations[:, None, :, None])[..., 0]
        else:
            flat = self.perturbations @ gradient.reshape(-1, gradient.shape[-1]).T
            change = flat.reshape(len(self.perturbations), *gradient.shape[1:-1])
        change[~np.isfinite(change)] = 0.0
        return change


def _first_true(holds: Callable[[Ints], Bools], size: Ints) -> Ints:
    """The first index below `size` at which `holds`, or `size`.

    A band may rise and fall, so plain bisection could miss it. Each round probes many indices, and keeps the gap
    before the first that holds.
    """
    low = np.zeros_like(size)
    high = size
    while (low < high).any():
        probes = low[..., None] + (high - low - 1)[..., None] * np.arange(_PROBES) // (_PROBES - 1)
        hits = holds(probes)
        first_hit = np.where(hits, probes, high[..., None]).min(axis=-1)
        is_after_a_hit = np.logical_or.accumulate(hits, axis=-1)
        past_last_miss = np.where(is_after_a_hit, 0, probes + 1).max(axis=-1)
        high = np.clip(first_hit, low, high)
        low = np.clip(past_last_miss, low, high)
    return high
