"""Life curves whose hazard has been multiplied by a power of age: h(t) = h_base(t)·φ(t), with φ a `PowerLaw`.

A Weibull stays a Weibull. Any other curve is integrated numerically.
"""

import numpy as np
from scipy.special import gammaln

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints
from wearout.families import FAMILIES
from wearout.life.curve import HALF_FAILED, Curve
from wearout.life.limited import quantiles_of_failures
from wearout.models.environment.factor import PowerLaw
from wearout.models.parametric.model import FamilyCurve

# Panels of the quadrature end where the base's H has these values, and at these multiples of its median.
_EDGE_CUM_HAZARDS = np.exp(np.arange(-36, 7, 1.5))[None, None]
_EDGE_MULTIPLES = np.exp([-32.0, -16, -8, -4, -2, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_EARLIEST, _LATEST = 1e-300, 1e300
_EXTREME = 1e200


class PowerLawWeibull(FamilyCurve):
    """The Weibull with this hazard, whose exponent must be above -1: h(t) = shape·t^(shape - 1) / scale^shape."""

    def __init__(self, hazard: PowerLaw) -> None:
        shape = hazard.exponent + 1
        log_scale = (np.log(shape) - hazard.log_factor) / shape
        super().__init__(FAMILIES["weibull"], log_scale, shape)

    def mean(self) -> Floats:
        # A plausible shape may be so near 0 that the gamma function itself overflows.
        return np.exp(self.log_scale + gammaln(1 + 1 / self.shape))


def initial_shape(curve: Curve) -> Floats:
    """[sets, scenarios, 1]: the k for which H grows as t^k near age 0; infinite if H begins with a step."""
    early = curve.inverse_cumulative_hazard(_EDGE_CUM_HAZARDS[..., :1])[:1]
    early = np.maximum(early, _EARLIEST)
    shape = np.log2(curve.cumulative_hazard(early) / curve.cumulative_hazard(early / 2))
    return np.where(np.isnan(shape), np.inf, shape)


class MultipliedCurve(Curve):
    """Any curve with its hazard multiplied: H(t) = ∫ φ dH_base, by Gauss-Legendre quadrature on panels of time.

    All parameter sets share their panels, so the difference between two of them holds no noise from the rule.
    """

    def __init__(self, base: Curve, factor: PowerLaw, base_shape: Floats, age: Floats | float = 0.0) -> None:
        """`base_shape` is the base's `initial_shape`. The base counts time from `age`, and the factor from new."""
        self.base = base
        self.factor = factor
        self.base_shape = base_shape
        self.age = age
        self.is_step_function = base.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        panel = self._panel_of(times)
        start = np.take_along_axis(self._edges, panel, axis=-1)
        at_start = np.take_along_axis(self._cum_hazard_at_edges, panel, axis=-1)
        in_panel = at_start + self._integral(start, np.clip(times, start, _LATEST))
        return np.where(times >= start, in_panel, self._before_first_edge(times))

    def hazard(self, times: Floats) -> Floats:
        hazard = self.base.hazard(times) * self._factor_at(times)
        # At age 0 that may be 0·∞. The product starts as t^(shape + exponent - 1).
        at_zero = np.power(0.0, self.base_shape + self.factor.exponent - 1)
        return np.where((times == 0) & np.isnan(hazard), at_zero, hazard)

    def conditional_on(self, age: Floats) -> Curve:
        if not self.is_step_function:
            return super().conditional_on(age)
        # The error of a few steps is more than the difference of two sums of steps would show.
        return MultipliedCurve(self.base.conditional_on(age), self.factor, self.base_shape, age)

    def breaks(self) -> Floats:
        return self.base.breaks()

    def floor(self, start: Floats) -> Curve | None:
        floor = self.base.floor(start)
        return None if floor is None else _MultipliedFloor(floor, self.factor, np.maximum(self.age + start, 0))

    @cached_property
    def _edges(self) -> Floats:
        """[1, scenarios, edges], sorted. Each of the base's breaks is an edge too."""
        quantiles = quantiles_of_failures(self.base, _EDGE_CUM_HAZARDS)[0]
        median = quantiles_of_failures(self.base, HALF_FAILED)[0]
        parts = (quantiles, median * _EDGE_MULTIPLES, self.base.breaks())
        scenarios = max(self.factor.log_factor.shape[1], *map(len, parts))
        edges = np.hstack([np.broadcast_to(part, (scenarios, part.shape[1])) for part in parts])
        first = np.maximum(quantiles[:, :1], _EARLIEST)
        return np.sort(np.clip(edges, first, _LATEST))[None]

    @cached_property
    def _cum_hazard_at_edges(self) -> Floats:
        """[sets, scenarios, edges]"""
        if not self.is_step_function:
            self._check_range()
        panels = self._integral(self._edges[..., :-1], self._edges[..., 1:])
        at_first = self._before_first_edge(self._edges[..., :1])
        return np.cumsum(np.concatenate([at_first, panels], axis=-1), axis=-1)

    def _check_range(self) -> None:
        """Where floats overflow, the curve has a false step, which a quadrature would spend many seconds on."""
        factor = self._factor_at(self._edges[..., :1])[0]
        median = self.base.inverse_cumulative_hazard(HALF_FAILED)[0]
        if (factor > _EXTREME).any() or (median < 1 / _EXTREME).any():
            detail = (
                f"The environment's factor is above {_EXTREME:g}, or its base's median life is below {1 / _EXTREME:g}. "
                "That cannot be computed. Check the three models' scales and the covariates."
            )
            raise Refusal("invalid_request", detail)

    def _factor_at(self, times: Floats) -> Floats:
        return self.factor.at(self.age + times)

    def _before_first_edge(self, times: Floats) -> Floats:
        """So early, the base is a Weibull, for which H = H_base·φ / (1 + exponent / shape)."""
        base = self.base.cumulative_hazard(times)
        cum_hazard = base * self._factor_at(times) / (1 + self.factor.exponent / self.base_shape)
        return np.where(base > 0, cum_hazard, 0.0)

    def _integral(self, start: Floats, end: Floats) -> Floats:
        """∫ φ dH_base within one panel. It is taken by parts, which needs no hazard and so is exact at a step.

        With D(t) = H_base(t) - H_base(start), it is φ(end)·D(end) - ∫ D dφ, and dφ = exponent·φ·t / (age + t)·d ln t.
        """
        base_at_start = self.base.cumulative_hazard(start)
        increment = self.base.cumulative_hazard(end) - base_at_start
        by_start = increment * self._factor_at(start)
        by_end = increment * self._factor_at(end)
        log_width = np.log(end / start)
        total = by_end
        for node, weight in zip((1 + _NODES) / 2, _WEIGHTS / 2, strict=True):
            checkpoint()
            t = start * np.exp(node * log_width)
            integrand = self._factor_at(t) * (t / (self.age + t)) * (self.base.cumulative_hazard(t) - base_at_start)
            total = total - weight * log_width * self.factor.exponent * integrand
        # φ is monotone, so its values at the two ends bound the integral.
        total = np.clip(total, np.minimum(by_start, by_end), np.maximum(by_start, by_end))
        total = np.where(np.isnan(total), np.inf, total)  # a difference of two overflows
        return np.where(increment <= 0, 0.0, total)

    def _panel_of(self, times: Floats) -> Ints:
        """The last edge at or before each time, or else 0, by bisection in every scenario at once."""
        count = self._edges.shape[-1]
        panel = np.zeros(np.broadcast_shapes(times.shape, self._edges[..., :1].shape), np.intp)
        for bit in reversed(range(count.bit_length())):
            further = np.minimum(panel + 2**bit, count - 1)
            panel = np.where(np.take_along_axis(self._edges, further, axis=-1) <= times, further, panel)
        return panel


class _MultipliedFloor(Curve):
    """A floor from `age` on, times the greatest φ so far: the failures that the data missed might all lie there.

    A φ that falls is infinite at age 0, so it is taken halfway to the floor's first break, which is the next failure.
    """

    def __init__(self, base: Curve, factor: PowerLaw, age: Floats) -> None:
        self.base = base
        self.factor = factor
        self.age = age
        self._early_factor = factor.at(age + base.breaks().min(axis=1)[None, :, None] / 2)

    def cumulative_hazard(self, times: Floats) -> Floats:
        floor = self.base.cumulative_hazard(times)
        factor = np.where(self.factor.exponent < 0, self._early_factor, self.factor.at(self.age + times))
        return np.where(floor > 0, floor * factor, 0.0)

    def hazard(self, times: Floats) -> Floats:
        floor = self.base.hazard(times)
        return np.where(floor > 0, floor * self.factor.at(self.age + times), 0.0)

    def breaks(self) -> Floats:
        breaks = self.base.breaks()
        return np.broadcast_to(breaks, (max(len(breaks), self.factor.log_factor.shape[1]), breaks.shape[1]))


class ImmediateFailureCurve(Curve):
    """A curve in which some parameter sets have no life at all: the limit as their shape falls to 0."""

    def __init__(self, curve: Curve, fails_at_once: Bools) -> None:
        self.curve = curve
        self.fails_at_once = fails_at_once
        self.is_step_function = curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return np.where(self.fails_at_once & (times > 0), np.inf, self.curve.cumulative_hazard(times))

    def hazard(self, times: Floats) -> Floats:
        return np.where(self.fails_at_once, np.inf, self.curve.hazard(times))

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return np.where(self.fails_at_once, 0.0, self.curve.inverse_cumulative_hazard(cum_hazard))

    def restricted_mean(self, times: Floats) -> Floats:
        return np.where(self.fails_at_once, 0.0, self.curve.restricted_mean(times))

    def mean(self) -> Floats:
        return np.where(self.fails_at_once, 0.0, self.curve.mean())

    def conditional_on(self, age: Floats) -> Curve:
        return ImmediateFailureCurve(self.curve.conditional_on(age), self.fails_at_once)

    def breaks(self) -> Floats:
        return self.curve.breaks()

    def floor(self, start: Floats) -> Curve | None:
        return self.curve.floor(start)
