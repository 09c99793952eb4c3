"""The log-likelihood of censored and left-truncated lives under any family, with its score and information.

A row with terms x has ln scale = β·x, and contributes its count times:

    a failure at t                    ln f(t)
    right-censored at t               ln S(t) = -H(t)
    a failure between a and b         ln(S(a) - S(b)) = -H(a) + ln(1 - exp(-(H(b) - H(a))))
    and, if it entered at age e > 0   -ln S(e) = H(e)

A left-censored row is an interval with a = 0. The parameters are β, intercept first, and then s = ln shape unless the
shape is fixed. The families work in w = ln t - β·x, so ∂w/∂β = -x.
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
NARROW = 1e-7  # in log time: an interval this short is an exact time, as its probability would be all rounding
CERTAIN_FAILURE = 700  # a cumulative hazard whose exponential is about to overflow


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that make the same kind of contribution, each at one age."""

    log_time: Floats  # [rows]
    count: Floats  # [rows]
    terms: Floats  # [coefficients, rows]; the first is all ones

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, rows: slice | Ints) -> "Rows":
        return Rows(self.log_time[rows], self.count[rows], self.terms[:, rows])

    def w(self, coefficients: Floats) -> Floats:
        """w = ln t - β·x: [rows] for one β, or [sets, rows] for [sets, coefficients]."""
        return self.log_time - coefficients @ self.terms


@dataclass(frozen=True, eq=False)
class Sample:
    """A table, sorted by what its rows contribute to the log-likelihood. A row may stand in up to three parts."""

    exact: Rows  # ln f(t)
    right_censored: Rows  # -H(t); the lower end a of each interval is here too
    left_truncated: Rows  # H(e)
    intervals: Rows  # at their upper ends b: ln(1 - exp(-(H(b) - H(a))))
    interval_starts: Floats  # [intervals]: ln a, which is -inf where left-censored
    constant: float  # the part of the log-likelihood that no parameter changes

    @classmethod
    def of(cls, data: LifeData, matrix: Floats) -> "Sample":
        """`matrix` is the design's, [terms, rows]. Failures at age 0 are right only under a constant hazard."""
        data = _move_failures_off_zero(data)
        log_lower = np.log(data.lower)
        log_upper = np.log(data.upper)
        is_exact = log_upper - log_lower < NARROW
        is_interval = data.failed & ~is_exact
        # Where a row's lower end is its entry, -H(lower) and H(entry) cancel, so both are left out.
        survived_entry = data.lower > data.entry

        def rows(chosen: Bools, log_time: Floats) -> Rows:
            index = chosen.nonzero()[0]
            terms = np.ones((1 + len(matrix), len(index)))
            matrix.take(index, axis=1, out=terms[1:], mode="clip")  # the default mode would make a second copy
            return Rows(log_time[index], data.count[index], terms)

        exact = rows(is_exact, log_upper)
        # A narrow interval has the probability f(t)·width. And the families give ln(t·f(t)), so ln t is taken off.
        is_narrow = is_exact & ~data.exact
        log_widths = data.count[is_narrow] @ np.log(data.upper[is_narrow] - data.lower[is_narrow])
        return cls(
            exact=exact,
            right_censored=rows(~is_exact & survived_entry, log_lower),
            left_truncated=rows((data.entry > 0) & (is_exact | survived_entry), np.log(data.entry)),
            intervals=rows(is_interval, log_upper),
            interval_starts=log_lower[is_interval],
            constant=float(log_widths - exact.count @ exact.log_time),
        )

    @property
    def parts(self) -> tuple[Rows, Rows, Rows, Rows]:
        return self.exact, self.right_censored, self.left_truncated, self.intervals

    @property
    def failures(self) -> float:
        return float(self.exact.count.sum() + self.intervals.count.sum())

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def intercept_only(self) -> "Sample":
        exact, censored, truncated, intervals = (replace(rows, terms=rows.terms[:1]) for rows in self.parts)
        return replace(self, exact=exact, right_censored=censored, left_truncated=truncated, intervals=intervals)


def _move_failures_off_zero(data: LifeData) -> LifeData:
    """Age 0 has no logarithm, so a failure there becomes one that entered and failed at one early age.

    That contributes f(t) / S(t) = h(t), which under a constant hazard is exactly f(0).
    """
    at_zero = data.failed_at_zero
    if not at_zero.any():
        return data
    ages = data.last_seen
    early_age = ages.min(where=ages > 0, initial=1.0) / 2
    delay = np.where(at_zero, early_age, 0.0)
    return replace(data, lower=data.lower + delay, upper=data.upper + delay, entry=data.entry + delay)


@dataclass(frozen=True, eq=False)
class Likelihood:
    family: Family
    sample: Sample
    fixed_shape: float | None = None

    @property
    def coefficient_count(self) -> int:
        """The length of β, the intercept included."""
        return len(self.sample.exact.terms)

    def values(self, parameters: Floats) -> Floats:
        """[sets]: the log-likelihood at each of [sets, parameters]."""
        sample, family = self.sample, self.family
        exact, censored, truncated, intervals = sample.parts
        coefficients, shape = self.split(parameters)
        total = family.log_density(exact.w(coefficients), shape) @ exact.count
        total -= family.cumulative_hazard(censored.w(coefficients), shape) @ censored.count
        total += family.cumulative_hazard(truncated.w(coefficients), shape) @ truncated.count
        w_upper = intervals.w(coefficients)
        w_lower = w_upper + (sample.interval_starts - intervals.log_time)
        increment = family.cumulative_hazard(w_upper, shape) - family.cumulative_hazard(w_lower, shape)
        return sample.constant + total + np.log(-np.expm1(-increment)) @ intervals.count

    def split(self, parameters: Floats) -> tuple[Floats, Shape]:
        """[sets, parameters] as the coefficients, [sets, coefficients], and the shape, fixed or [sets, 1]."""
        coefficients = parameters[:, : self.coefficient_count]
        if self.fixed_shape is not None:
            return coefficients, self.fixed_shape
        return coefficients, np.exp(parameters[:, -1:])

    def expand(self, parameters: Floats) -> QuadraticExpansion:
        """The log-likelihood, its score and the observed information at one set of parameters.

        With c a row's count, and its contribution g differentiated in w and s:

            score        β: -Σ c·g_w·x         s: Σ c·g_s
            information  ββ: -Σ c·g_ww·x·xᵀ    sβ: Σ c·g_ws·x    ss: -Σ c·g_ss

        The information is the curvature along the paths of `take_step`. At the maximum that makes no difference.
        """
        size = self.coefficient_count  # also the index of s
        shape = float(np.exp(parameters[size])) if self.fixed_shape is None else self.fixed_shape
        value = self.sample.constant
        score = np.zeros(size + 1)
        information = np.zeros((size + 1, size + 1))
        for terms, count, contribution in self._contributions(parameters[:size], shape):
            value += float(count @ contribution.value)
            score[:size] -= terms @ (count * contribution.w)
            score[size] += count @ contribution.s
            information[:size, :size] -= (terms * (count * contribution.ww)) @ terms.T
            information[size, :size] += terms @ (count * contribution.ws)
            information[size, size] -= count @ contribution.ss
        if isinstance(self.family, LocationScale):
            information[size] += score  # the chain rule's term for the bend of those paths
        information[:size, size] = information[size, :size]
        free = len(parameters)  # without s, if the shape is fixed
        return QuadraticExpansion(value, score[:free], information[:free, :free])

    def take_step(self, parameters: Floats, step: Floats) -> Floats:
        """The parameters after a Newton step.

        A location-scale family steps in a straight line in (shape·β, shape), where its log-likelihood is concave but
        for truncation. To first order that is `parameters + step`.
        """
        if self.fixed_shape is not None or not isinstance(self.family, LocationScale):
            return parameters + step
        shape_growth = step[-1]
        return parameters + np.append(step[:-1] / (1 + shape_growth), np.log1p(shape_growth))

    def _contributions(self, coefficients: Floats, shape: float) -> Iterator[tuple[Floats, Floats, Derivatives]]:
        """For each block of rows: their terms, their counts with the contribution's sign, and the contribution."""
        sample, family = self.sample, self.family
        for part, sign, function in (
            (sample.exact, 1, family.log_density_derivatives),
            (sample.right_censored, -1, family.cumulative_hazard_derivatives),
            (sample.left_truncated, 1, family.cumulative_hazard_derivatives),
        ):
            for first in range(0, len(part), _BLOCK):
                rows = part[first : first + _BLOCK]
                yield rows.terms, sign * rows.count, function(rows.w(coefficients), shape)
        for first in range(0, len(sample.intervals), _BLOCK):
            block = slice(first, first + _BLOCK)
            rows = sample.intervals[block]
            increment = self._hazard_increment(rows, sample.interval_starts[block], coefficients, shape)
            yield rows.terms, rows.count, log_failure_probability(increment)

    def _hazard_increment(self, intervals: Rows, log_lower: Floats, coefficients: Floats, shape: float) -> Derivatives:
        """H(b) - H(a) over each interval."""
        has_lower = np.isfinite(log_lower)  # if not, H(a) and all its derivatives are 0
        w_upper = intervals.w(coefficients)
        w_lower = w_upper + np.where(has_lower, log_lower - intervals.log_time, 0)
        at_lower = np.where(has_lower, self.family.cumulative_hazard_derivatives(w_lower, shape), 0.0)
        at_upper = np.array(self.family.cumulative_hazard_derivatives(w_upper, shape))
        return Derivatives(*(at_upper - at_lower))


def log_failure_probability(increment: Derivatives) -> Derivatives:
    """g = ln(1 - exp(-D)), where D is the increment of the cumulative hazard over an interval.

    For u and v each w or s: g_u = D_u / (e^D - 1), and g_uv = D_uv / (e^D - 1) - g_u·(g_v + D_v).
    """
    certain = increment.value > CERTAIN_FAILURE  # g is flat at 0 there
    odds = np.expm1(increment.value)
    over_odds = Derivatives(*np.where(certain, 0.0, np.array(increment) / odds))
    g_w, g_s = over_odds.w, over_odds.s
    sum_w = np.where(certain, 0.0, g_w + increment.w)
    sum_s = np.where(certain, 0.0, g_s + increment.s)
    return Derivatives(
        np.log(-np.expm1(-increment.value)),
        w=g_w,
        s=g_s,
        ww=over_odds.ww - g_w * sum_w,
        ws=over_odds.ws - g_w * sum_s,
        ss=over_odds.ss - g_s * sum_s,
    )
