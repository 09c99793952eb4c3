"""The log-likelihood of censored, truncated lives under any family.

The parameters are the coefficients of the log scale, intercept first, and then the log shape unless it is fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData
from wearout.families.family import Derivatives, Family, Shape
from wearout.families.location_scale import LocationScale
from wearout.numerics.newton import QuadraticExpansion

_BLOCK = 8192  # rows: their temporaries stay in cache, so time grows in line with the table
_NARROW = 1e-7  # in log time: an interval this short is an exact time, as its probability would be all rounding


@dataclass(frozen=True, eq=False)
class Rows:
    log_time: Floats
    count: Floats
    terms: Floats  # [coefficients, rows]; the first is all ones

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, rows: slice | Ints) -> "Rows":
        return Rows(self.log_time[rows], self.count[rows], self.terms[:, rows])

    def offsets(self, coefficients: Floats) -> Floats:
        """Each row's w, for one set of coefficients or a stack of them."""
        return self.log_time - coefficients @ self.terms


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows by what they contribute. An interval's lower end is also among the ages `right_censored`."""

    exact: Rows  # ln f
    right_censored: Rows  # ln S
    left_truncated: Rows  # -ln S
    intervals: Rows  # at their upper ends: ln(1 - S(upper) / S(lower))
    interval_starts: Floats  # ln lower; -inf where left-censored
    constant: float  # turns densities of log time into those of time

    @classmethod
    def of(cls, data: LifeData, matrix: Floats) -> "Sample":
        """Failures at age 0 are right only under a constant hazard."""
        data = _off_zero(data)
        lower, upper = np.log(data.lower), np.log(data.upper)
        exact = upper - lower < _NARROW
        within = data.failed & ~exact

        def rows(chosen: Bools, log_time: Floats) -> Rows:
            at = chosen.nonzero()[0]
            terms = np.ones((1 + len(matrix), len(at)))
            matrix.take(at, axis=1, out=terms[1:], mode="clip")
            return Rows(log_time[at], data.count[at], terms)

        failures, narrow = rows(exact, upper), exact & ~data.exact
        widths = data.count[narrow] @ np.log(data.upper[narrow] - data.lower[narrow])
        observed = data.lower > data.entry  # a row that ends where it begins contributes nothing by outliving it
        return cls(
            failures,
            rows(~exact & observed, lower),
            rows((data.entry > 0) & (exact | observed), np.log(data.entry)),
            rows(within, upper),
            lower[within],
            float(widths - failures.count @ failures.log_time),
        )

    @property
    def parts(self) -> tuple[Rows, Rows, Rows, Rows]:
        return self.exact, self.right_censored, self.left_truncated, self.intervals

    @property
    def failures(self) -> float:
        return float(self.exact.count.sum() + self.intervals.count.sum())

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def without_terms(self) -> "Sample":
        exact, right_censored, left_truncated, intervals = (replace(rows, terms=rows.terms[:1]) for rows in self.parts)
        return replace(
            self, exact=exact, right_censored=right_censored, left_truncated=left_truncated, intervals=intervals
        )


def _off_zero(data: LifeData) -> LifeData:
    """Age 0 has no logarithm, so a failure there becomes one that entered and failed at one early age.

    That contributes f(t) / S(t) = h(t), which under a constant hazard is exactly f(0).
    """
    at_zero = data.failed_at_zero
    if not at_zero.any():
        return data
    ages = data.last_seen
    early = at_zero * ages.min(where=ages > 0, initial=1.0) / 2
    return replace(data, lower=data.lower + early, upper=data.upper + early, entry=data.entry + early)


@dataclass(frozen=True, eq=False)
class Likelihood:
    family: Family
    sample: Sample
    fixed_shape: float | None = None

    @property
    def coefficients(self) -> int:
        return len(self.sample.exact.terms)

    def expand(self, parameters: Floats) -> QuadraticExpansion:
        """The value, score and information. Away from the maximum, the information is that along `move`."""
        size = self.coefficients
        value, score, information = self.sample.constant, np.zeros(size + 1), np.zeros((size + 1, size + 1))
        shape = self.fixed_shape or float(np.exp(parameters[size]))
        for terms, count, jet in self._jets(parameters[:size], shape):
            value += float(count @ jet.value)
            score[:size] -= terms @ (count * jet.w)
            score[size] += count @ jet.s
            information[:size, :size] -= (terms * (count * jet.ww)) @ terms.T
            information[size, :size] += terms @ (count * jet.ws)
            information[size, size] -= count @ jet.ss
        if isinstance(self.family, LocationScale):
            information[size] += score
        information[:size, size] = information[size, :size]
        free = len(parameters)
        return QuadraticExpansion(value, score[:free], information[:free, :free])

    def move(self, parameters: Floats, step: Floats) -> Floats:
        """Step in a straight line in (shape·coefficients, shape), where these likelihoods are concave."""
        if self.fixed_shape or not isinstance(self.family, LocationScale):
            return parameters + step
        return parameters + np.append(step[:-1] / (1 + step[-1]), np.log1p(step[-1]))

    def values(self, parameters: Floats) -> Floats:
        """The log-likelihood at each row of `parameters`."""
        sample, family = self.sample, self.family
        coefficients, shape = self.split(parameters)
        total = family.log_density(sample.exact.offsets(coefficients), shape) @ sample.exact.count
        total -= (
            family.cumulative_hazard(sample.right_censored.offsets(coefficients), shape) @ sample.right_censored.count
        )
        total += (
            family.cumulative_hazard(sample.left_truncated.offsets(coefficients), shape) @ sample.left_truncated.count
        )
        ends = sample.intervals.offsets(coefficients)
        starts = ends + (sample.interval_starts - sample.intervals.log_time)
        gained = family.cumulative_hazard(ends, shape) - family.cumulative_hazard(starts, shape)
        return sample.constant + total + np.log(-np.expm1(-gained)) @ sample.intervals.count

    def split(self, parameters: Floats) -> tuple[Floats, Shape]:
        """The coefficients and the shape of each row of `parameters`."""
        return parameters[:, : self.coefficients], self.fixed_shape or np.exp(parameters[:, -1:])

    def _jets(self, coefficients: Floats, shape: float) -> Iterator[tuple[Floats, Floats, Derivatives]]:
        sample, spent = self.sample, self.family.cumulative_hazard_derivatives
        for part, sign, jet in (
            (sample.exact, 1, self.family.log_density_derivatives),
            (sample.right_censored, -1, spent),
            (sample.left_truncated, 1, spent),
        ):
            for first in range(0, len(part), _BLOCK):
                rows = part[first : first + _BLOCK]
                yield rows.terms, sign * rows.count, jet(rows.offsets(coefficients), shape)
        for first in range(0, len(sample.intervals), _BLOCK):
            rows, starts = sample.intervals[first : first + _BLOCK], sample.interval_starts[first : first + _BLOCK]
            ends, opened = rows.offsets(coefficients), np.isfinite(starts)
            before = np.where(opened, spent(ends + np.where(opened, starts - rows.log_time, 0), shape), 0.0)
            yield rows.terms, rows.count, _log_failure(Derivatives(*(np.array(spent(ends, shape)) - before)))


def _log_failure(gained: Derivatives) -> Derivatives:
    """ln(1 - exp(-H)), for the cumulative hazard H gained over an interval."""
    certain = gained.value > 700
    odds = np.expm1(gained.value)
    _, w, s, ww, ws, ss = np.where(certain, 0.0, np.array(gained) / odds)
    by_w, by_s = np.where(certain, 0.0, np.array([w + gained.w, s + gained.s]))
    return Derivatives(np.log(-np.expm1(-gained.value)), w, s, ww - w * by_w, ws - w * by_s, ss - s * by_s)
