"""The curve of a Cox or Kaplan-Meier model: steps up to the last observed age, and a Weibull tail from there.

Each quantity is computed once, at the estimate, together with the slope of its logarithm along each axis of the
uncertainty. A variant follows those slopes, so bounds cost little however many steps there are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.life.curve import Curve
from wearout.models.cox.areas import window_areas
from wearout.models.cox.baseline import Baseline
from wearout.models.cox.smoothing import SmoothHazard
from wearout.numerics.quadrature import spaced
from wearout.numerics.roots import first_crossing

_REACHED = 1 - 1e-10  # a level that equals a step is reached there, whatever the rounding
_MOST_BREAKS = 1000
_PROBES = 32


@dataclass(frozen=True, eq=False)
class StratumCurve(Curve):
    baseline: Baseline
    smooth: Callable[[], SmoothHazard]
    log_risk: Floats  # [1, scenarios, 1]
    risk_moves: Floats  # [1, scenarios, 1, axes]
    perturbations: Floats  # [variants, axes]
    age: Floats  # [1, scenarios, 1]

    is_step_function = True

    def conditional_on(self, age: Floats) -> "StratumCurve":
        return replace(self, age=self.age + age)

    def cumulative_hazard(self, times: Floats) -> Floats:
        log_gained, moves = self._gained(times)
        ended = self.baseline.next_fatal(self.age) <= self.baseline.time[self.baseline.step_at(self.age + times)]
        return self._varied(np.where(ended, np.inf, log_gained), moves)

    def hazard(self, times: Floats) -> Floats:
        return self._varied(*self._rate(times))

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        base, level = self.baseline, levels[:1]
        now = base.outlived(self.age)
        wanted = np.exp(np.log(level) - self.log_risk)
        step = self._step_reaching(level)
        far = np.maximum(self.age, base.end)
        log_spent = np.log(base.risen) + base.shape * np.log(far / base.end)
        left = np.maximum(wanted - (base.hazard[-1] - base.hazard[now]), 0)
        in_tail = far - self.age + far * np.expm1(np.logaddexp(0, np.log(left) - log_spent) / base.shape)
        beyond = in_tail if base.rises else np.inf
        life = np.where(step <= base.steps, base.time[np.minimum(step, base.steps)] - self.age, beyond)
        life = np.minimum(life, base.next_fatal(self.age) - self.age)
        if len(self.perturbations) == 1 and len(levels) == 1:
            return life
        # A step does not move with a small shift. The smoothed hazard says how far the true quantile would.
        log_gained, moves = self._gained(life)
        pace = np.nan_to_num(np.exp(log_gained - self._rate(life)[0]) / life, posinf=0.0)
        return life * np.exp(pace * (np.nan_to_num(np.log(levels / level)) - self._shifted(moves)))

    def quantile_bounds(self, levels: Floats, deviations: float) -> Floats:
        """[2, scenarios, levels]: the stretch of time around each quantile in which the band holds its level."""
        base, sides = self.baseline, np.array([deviations, -deviations])[:, None, None]
        if not base.steps:
            return np.full((2, self.age.shape[1], levels.shape[2]), np.inf)
        now, fatal = base.outlived(self.age), base.next_fatal(self.age)
        wanted = np.log(levels * _REACHED) - self.log_risk
        risk_moves = self.risk_moves[..., None, : base.slopes.shape[1]]

        def reached(steps: Ints, side: float) -> Bools:
            steps = np.clip(steps, 0, base.steps)
            rise = base.hazard[steps] - base.hazard[now, None]
            slopes = base.slopes[steps] - base.slopes[now, None] + rise[..., None] * risk_moves
            variance = base.variance[steps] - base.variance[now, None] + np.einsum("...i,...i->...", slopes, slopes)
            return np.log(rise) + side * np.sqrt(variance) / rise >= wanted[..., None]

        def band(times: Floats) -> Floats:
            log_gained, moves = self._gained(start + times)
            return np.exp(log_gained + sides * np.linalg.norm(moves, axis=-1))

        # The curve's zero has no band: it is no upper limit to a life.
        last = np.minimum(base.time.searchsorted(fatal) - 1, base.steps)
        middle = np.minimum(self._step_reaching(levels), last + 1)
        back = _first(lambda away: ~reached(middle[..., None] - 1 - away, deviations), middle - 1 - now)
        on = _first(lambda away: reached(middle[..., None] + away, -deviations), last + 1 - middle)
        step = np.concatenate([middle - back, middle + on])
        bounds = np.where(step <= last, base.time[np.minimum(step, last)] - self.age, np.inf)
        if (in_tail := (step > last) & np.isinf(fatal)).any():
            start = np.maximum(base.end - self.age, 0)
            bounds = np.where(in_tail, start + first_crossing(band, np.where(in_tail, levels, np.inf)), bounds)
        return bounds

    def restricted_mean(self, times: Floats) -> Floats:
        base = self.baseline
        times = np.minimum(times[:1], base.next_fatal(self.age) - self.age)
        ages, spans, log_risks = (each.ravel() for each in np.broadcast_arrays(self.age, times, self.log_risk))
        area, lost, moves = window_areas(base, ages, spans, log_risks)
        shape = np.broadcast_shapes(times.shape, self.log_risk.shape)
        moves = moves.reshape(*shape, -1) - lost.reshape(*shape, 1) * self.risk_moves
        area = area.reshape(shape)
        return area * np.exp(self._shifted(moves / area[..., None]))

    def breaks(self) -> Floats:
        base = self.baseline
        return np.append(base.time[spaced(base.steps, _MOST_BREAKS)[1:]], base.end) - self.age[0]

    def _step_reaching(self, levels: Floats) -> Ints:
        """One past the last step if none does."""
        base = self.baseline
        now = base.outlived(self.age)
        wanted = base.hazard[now] + np.exp(np.log(levels * _REACHED) - self.log_risk)
        return np.maximum(base.hazard.searchsorted(wanted), now + 1)

    def _gained(self, times: Floats) -> tuple[Floats, Floats]:
        """The log of the cumulative hazard from now, and [..., axes] its moves."""
        base = self.baseline
        now, then = base.outlived(self.age), base.step_at(self.age + times)
        rise, moves = base.hazard[then] - base.hazard[now], base.moves(now, then)
        far = np.maximum(self.age, base.end)
        beyond = times - (far - self.age)
        if not (base.rises and (beyond > 0).any()):
            return self.log_risk + np.log(rise), self.risk_moves + moves / rise[..., None]
        before, growth = base.shape * np.log(far / base.end), base.shape * np.log1p(np.maximum(beyond, 0) / far)
        log_tail = np.log(base.risen) + before + growth + np.log(-np.expm1(-growth))
        log_gained = np.logaddexp(np.log(rise), log_tail)
        in_tail = np.exp(log_tail - log_gained)
        moves = np.where(rise > 0, np.exp(-log_gained), 0.0)[..., None] * moves + in_tail[..., None] * base.whole
        by_shape = np.where(growth > 0, before - growth / np.expm1(-growth), 0.0)
        moves[..., base.slopes.shape[1]] = in_tail * by_shape * base.shape_error
        return self.log_risk + log_gained, self.risk_moves + moves

    def _rate(self, times: Floats) -> tuple[Floats, Floats]:
        """The log hazard, and [..., axes] its moves."""
        base, ages = self.baseline, self.age + times
        if not base.rises:
            return np.full(np.broadcast_shapes(ages.shape, self.log_risk.shape), -np.inf), self.risk_moves
        log_rate, moves = self.smooth().at(np.fmin(ages, base.end))
        if (late := ages > base.end).any():
            distance = np.log(ages[late] / base.end)
            log_rate[late] = np.log(base.risen * base.shape / base.end) + (base.shape - 1) * distance
            moves[late] = base.whole
            moves[late, base.slopes.shape[1]] = (1 + base.shape * distance) * base.shape_error
        return self.log_risk + log_rate, self.risk_moves + moves

    def _varied(self, logarithm: Floats, moves: Floats) -> Floats:
        return np.exp(logarithm + self._shifted(moves))

    def _shifted(self, moves: Floats) -> Floats:
        """[variants, scenarios, times]. What is zero or infinite has no logarithm to move, and stays."""
        if len(moves) > 1:
            shifted = (moves @ self.perturbations[:, None, :, None])[..., 0]
        else:
            shifted = (self.perturbations @ moves.reshape(-1, moves.shape[-1]).T).reshape(
                len(self.perturbations), *moves.shape[1:-1]
            )
        shifted[~np.isfinite(shifted)] = 0.0
        return shifted


def _first(holds: Callable[[Ints], Bools], size: Ints) -> Ints:
    """The first place below `size` that holds, or `size`. A band may rise and fall, so many are tried at once."""
    low, high = np.zeros_like(size), size
    while (low < high).any():
        tried = low[..., None] + (high - low - 1)[..., None] * np.arange(_PROBES) // (_PROBES - 1)
        hits = holds(tried)
        missed = np.where(np.logical_or.accumulate(hits, axis=-1), 0, tried + 1).max(axis=-1)
        high = np.clip(np.where(hits, tried, high[..., None]).min(axis=-1), low, high)
        low = np.clip(missed, low, high)
    return high
