"""Life curves whose hazard has been multiplied by a power of age."""

import numpy as np
from scipy.special import gammaln

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints
from wearout.families import FAMILIES
from wearout.life.curve import HALF_FAILED, Curve
from wearout.models.environment.factor import PowerLaw
from wearout.models.parametric.model import FamilyCurve

# Panels end where the base's cumulative hazard reaches these levels, and at these multiples of its median.
_LEVELS = np.exp(np.arange(-36, 7, 1.5))[None, None]
_MULTIPLES = np.exp([-32.0, -16, -8, -4, -2, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_EARLIEST, _LATEST = 1e-300, 1e300
_EXTREME = 1e200


class PowerHazard(FamilyCurve):
    """The Weibull whose hazard is a power law, of exponent above -1."""

    def __init__(self, hazard: PowerLaw) -> None:
        shape = hazard.exponent + 1
        super().__init__(FAMILIES["weibull"], (np.log(shape) - hazard.log_factor) / shape, shape)

    def mean(self) -> Floats:
        # A plausible shape may be so near 0 that the gamma function itself overflows.
        return np.exp(self.log_scale + gammaln(1 + 1 / self.shape))


def first_shape(curve: Curve) -> Floats:
    """The power of time by which the cumulative hazard first grows; infinite if it begins with a step."""
    early = np.maximum(curve.inverse_cumulative_hazard(_LEVELS[..., :1])[:1], _EARLIEST)
    shape = np.log2(curve.cumulative_hazard(early) / curve.cumulative_hazard(early / 2))
    return np.where(np.isnan(shape), np.inf, shape)


class Multiplied(Curve):
    """Any curve with its hazard multiplied: the cumulative hazard is ∫ factor dH, summed over panels.

    All variants share their panels, so the difference between two of them holds no noise from the rule.
    """

    def __init__(self, base: Curve, factor: PowerLaw, shape: Floats, age: Floats | float = 0.0) -> None:
        """`shape` is the base's `first_shape`. The base counts from `age`, and the factor from new."""
        self.base, self.factor, self.shape, self.age, self.is_step_function = (
            base,
            factor,
            shape,
            age,
            base.is_step_function,
        )

    def conditional_on(self, age: Floats) -> Curve:
        # The error of a few steps is more than the difference of two sums of steps would show.
        return (
            Multiplied(self.base.conditional_on(age), self.factor, self.shape, age)
            if self.is_step_function
            else super().conditional_on(age)
        )

    @cached_property
    def edges(self) -> Floats:
        lives = self.base.inverse_cumulative_hazard(_LEVELS)[0]
        parts = (lives, self.base.inverse_cumulative_hazard(HALF_FAILED)[0] * _MULTIPLES, self.base.breaks())
        scenarios = max(self.factor.log_factor.shape[1], *map(len, parts))
        edges = np.hstack([np.broadcast_to(part, (scenarios, part.shape[1])) for part in parts])
        return np.sort(np.clip(edges, np.maximum(lives[:, :1], _EARLIEST), _LATEST))[None]

    @cached_property
    def spent(self) -> Floats:
        if not self.is_step_function:
            self._check_range()
        panels = self._between(self.edges[..., :-1], self.edges[..., 1:])
        return np.cumsum(np.concatenate([self._up_to(self.edges[..., :1]), panels], axis=-1), axis=-1)

    def cumulative_hazard(self, times: Floats) -> Floats:
        panel = self._panel(times)
        start = np.take_along_axis(self.edges, panel, axis=-1)
        later = np.take_along_axis(self.spent, panel, axis=-1) + self._between(start, np.clip(times, start, _LATEST))
        return np.where(times >= start, later, self._up_to(times))

    def hazard(self, times: Floats) -> Floats:
        hazard = self.base.hazard(times) * self._factor_at(times)
        first = np.power(0.0, self.shape + self.factor.exponent - 1)
        return np.where((times == 0) & np.isnan(hazard), first, hazard)

    def breaks(self) -> Floats:
        return self.base.breaks()

    def _check_range(self) -> None:
        """Where floats overflow, the curve has a false step, which a quadrature would spend many seconds on."""
        factor, median = self._factor_at(self.edges[..., :1])[0], self.base.inverse_cumulative_hazard(HALF_FAILED)[0]
        if (factor > _EXTREME).any() or (median < 1 / _EXTREME).any():
            detail = (
                f"The environment's factor is above {_EXTREME:g}, or its base's median life is below {1 / _EXTREME:g}. "
                "That cannot be computed. Check the three models' scales and the covariates."
            )
            raise Refusal("invalid_request", detail)

    def _factor_at(self, times: Floats) -> Floats:
        return self.factor.at(self.age + times)

    def _up_to(self, times: Floats) -> Floats:
        """Before the first edge, the base is a Weibull."""
        spent = self.base.cumulative_hazard(times)
        return np.where(spent > 0, spent * self._factor_at(times) / (1 + self.factor.exponent / self.shape), 0.0)

    def _between(self, start: Floats, end: Floats) -> Floats:
        """By parts, which needs no hazard and so is exact at a step."""
        before, width = self.base.cumulative_hazard(start), np.log(end / start)
        gained = self.base.cumulative_hazard(end) - before
        first, last = gained * self._factor_at(start), gained * self._factor_at(end)
        total = last
        for node, weight in zip((1 + _NODES) / 2, _WEIGHTS / 2, strict=True):
            checkpoint()
            at = start * np.exp(node * width)
            inside = self._factor_at(at) * (at / (self.age + at)) * (self.base.cumulative_hazard(at) - before)
            total = total - weight * width * self.factor.exponent * inside
        total = np.clip(total, np.minimum(first, last), np.maximum(first, last))
        return np.where(gained <= 0, 0.0, np.where(np.isnan(total), np.inf, total))

    def _panel(self, times: Floats) -> Ints:
        """The last edge at or before each time, by bisection in every scenario at once."""
        count = self.edges.shape[-1]
        panel = np.zeros(np.broadcast_shapes(times.shape, self.edges[..., :1].shape), np.intp)
        for bit in reversed(range(count.bit_length())):
            further = np.minimum(panel + (1 << bit), count - 1)
            panel = np.where(np.take_along_axis(self.edges, further, axis=-1) <= times, further, panel)
        return panel


class FailingAtOnce(Curve):
    """A curve in which some variants have no life at all: the limit as their shape falls to 0."""

    def __init__(self, curve: Curve, doomed: Bools) -> None:
        self.curve, self.doomed, self.is_step_function = curve, doomed, curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return np.where(self.doomed & (times > 0), np.inf, self.curve.cumulative_hazard(times))

    def hazard(self, times: Floats) -> Floats:
        return np.where(self.doomed, np.inf, self.curve.hazard(times))

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return np.where(self.doomed, 0.0, self.curve.inverse_cumulative_hazard(levels))

    def restricted_mean(self, times: Floats) -> Floats:
        return np.where(self.doomed, 0.0, self.curve.restricted_mean(times))

    def mean(self) -> Floats:
        return np.where(self.doomed, 0.0, self.curve.mean())

    def conditional_on(self, age: Floats) -> Curve:
        return FailingAtOnce(self.curve.conditional_on(age), self.doomed)

    def breaks(self) -> Floats:
        return self.curve.breaks()
