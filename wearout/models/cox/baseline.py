"""The baseline cumulative hazard H0 of each stratum, and its uncertainty.

H0 is a step function: Breslow's estimate for a Cox model, and -ln S for Kaplan-Meier. Its error has a part from the
coefficients, and an independent part from each step. A gradient here is a derivative along the axes of z, which for one
stratum are, in order:

    one for each coefficient;
    one for the shape of the tail;
    one for each variance block, which is a run of consecutive steps.

Along a block's axis, the hazard gained in a window of age changes by the standard error of those of the block's steps
that lie in the window. The squares then add up to the exact pointwise variance, and different times are nearly rightly
correlated, with far fewer axes than steps.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.numerics.quadrature import spaced

_ROUNDING = 1 + 1e-15  # an age plus a time may fall just short of the step that they add up to
MOST_CELLS = 2000
_MOST_SPANS = 1000  # of one stratum's number at risk, before neighbours are joined
_JOINED_WITHIN = 0.01  # in the logarithm of that number


class AtRisk(NamedTuple):
    """The number at risk at every age, weighted by relative risk. The spans of all strata lie end to end."""

    edges: Ints  # [strata + 1]: where each stratum's spans begin
    until: Floats  # [spans]: each runs from the end of the one before, or from age 0
    number: Floats  # [spans]: 0 where no unit was observed

    @classmethod
    def of(cls, sets: RiskSets, risks: Floats) -> "AtRisk":
        """It changes where a row leaves or enters. Were those ages failures, their risk sets would give it."""
        late = np.flatnonzero(sets.entry)
        nothing = np.zeros(len(late))
        ages = np.append(sets.time, sets.entry[late])
        changes = LifeData(ages, ages, np.append(sets.entry, nothing), np.ones(len(ages)))
        spans = RiskSets(changes, np.append(sets.stratum, sets.stratum[late]) if sets.strata > 1 else None)
        number = spans.at_risk(np.append(risks, nothing)[spans.order])
        own_spans = [slice(first, end) for first, end in pairwise(spans.step_edges.tolist())]
        return cls.joined([_thinned(spans.step_time[own], number[own]) for own in own_spans])

    @classmethod
    def joined(cls, strata: list[tuple[Floats, Floats]]) -> "AtRisk":
        """From `until` and `number` of each stratum."""
        until, number = zip(*strata, strict=True)
        return cls(np.cumsum([0, *map(len, until)]), np.concatenate(until), np.concatenate(number))


def _thinned(until: Floats, number: Floats) -> tuple[Floats, Floats]:
    """Of very many spans, neighbours with nearly the same number are joined, and keep the least."""
    if len(until) <= _MOST_SPANS:
        return until, number
    with np.errstate(divide="ignore"):
        level = np.floor(np.log(number) / _JOINED_WITHIN)
    firsts = np.flatnonzero(np.append(True, level[1:] != level[:-1]))
    firsts = firsts[spaced(len(firsts), 2 * _MOST_SPANS)[:-1]]
    return np.maximum.reduceat(until, firsts), np.minimum.reduceat(number, firsts)


@dataclass(frozen=True, eq=False)
class Baselines:
    """The steps of all strata, end to end. The cumulative arrays start anew in each stratum."""

    edges: Ints  # [strata + 1]: where each stratum's steps begin
    time: Floats  # [steps]
    failures: Floats  # [steps]
    cum_hazard: Floats  # [steps]: H0
    variance: Floats  # [steps]: of H0, were the coefficients known
    coefficient_gradient: Floats  # [coefficients, steps]: of H0
    # [steps]: where Kaplan-Meier's S falls to zero. H0 has a finite rise there, for a unit that outlived it after all.
    to_zero: Bools
    offset: Floats  # [strata]: the linear predictor whose hazard is H0
    start: Floats  # [strata]: the first age observed
    end: Floats  # [strata]: the last
    shape: Floats  # [strata]: of the tail; NaN where the data gives none
    log_shape_error: Floats  # [strata]
    variance_blocks: int  # in each stratum
    at_risk: AtRisk


class Cells(NamedTuple):
    """Spans of age over which H0 is taken as constant."""

    edges: Floats  # [cells + 1]
    cum_hazard: Floats  # [cells]: its mean in each
    steps: Ints  # [cells]: a step that stands for each


class Baseline:
    """One stratum. Step 0 is a step of nothing at age 0. Unless `with_gradients`, its only axis is the shape's.

    Failures at age 0 are a second step there. A new unit has it ahead, so S(0) < 1; any older unit has it behind.
    """

    def __init__(self, baselines: Baselines, stratum: int, with_gradients: bool) -> None:
        own = slice(*baselines.edges[stratum : stratum + 2])
        self.time = np.append(0.0, baselines.time[own])
        self.cum_hazard = np.append(0.0, baselines.cum_hazard[own])
        self.variance = np.append(0.0, baselines.variance[own])
        self.cum_failures = np.append(0.0, baselines.failures[own].cumsum())
        self.steps = len(self.time) - 1
        self.zero_times = np.append(baselines.time[own][baselines.to_zero[own]], np.inf)
        self.start = float(baselines.start[stratum])
        self.end = float(baselines.end[stratum])
        spans = slice(*baselines.at_risk.edges[stratum : stratum + 2])
        self._span_ends = baselines.at_risk.until[spans]
        self._at_risk = baselines.at_risk.number[spans]

        self.coefficients = len(baselines.coefficient_gradient) if with_gradients else 0
        self.shape_axis = self.coefficients
        gradient = baselines.coefficient_gradient[: self.coefficients, own].T
        self.coefficient_gradient = np.vstack([np.zeros(self.coefficients), gradient])  # [1 + steps, coefficients]
        self.block_edges = spaced(self.steps, baselines.variance_blocks if with_gradients else 0)
        self.blocks = len(self.block_edges) - 1

        has_shape = np.isfinite(baselines.shape[stratum])
        self.shape = float(baselines.shape[stratum]) if has_shape else 1.0
        self.log_shape_error = float(baselines.log_shape_error[stratum]) if has_shape else 1.0
        self.step_at_zero = int(self.step_at(np.zeros(1))[0])
        self.rises = self.steps > self.step_at_zero  # after age 0; if not, there is no hazard rate and no tail
        self.total_rise = float(self.cum_hazard[-1] - self.cum_hazard[self.step_at_zero])

    def step_at(self, ages: Floats) -> Ints:
        """The last step at or before each age."""
        return self.time.searchsorted(ages * _ROUNDING, "right") - 1

    def last_step_survived(self, ages: Floats) -> Ints:
        """The last step that a unit of each age has behind it."""
        return np.where(ages > 0, self.step_at(ages), 0)

    def next_zero(self, ages: Floats) -> Floats:
        """The first age ahead of a unit at which Kaplan-Meier's S falls to zero, or infinity."""
        behind = self.zero_times[:-1].searchsorted(ages * _ROUNDING, "right")
        return self.zero_times[np.where(ages > 0, behind, 0)]

    def is_past_end(self, ages: Floats) -> Bools:
        return ages > self.end * _ROUNDING

    def fewest_at_risk(self, after: Floats, until: Floats) -> Floats:
        """In each window of age, as far as it lies within the data. Infinite if it lies wholly past the data."""
        spans = len(self._span_ends)
        first = self._span_ends.searchsorted(after * _ROUNDING, "right")
        last = np.maximum(np.minimum(self._span_ends.searchsorted(until / _ROUNDING), spans - 1), first)
        # Two runs of 2^power spans cover the window, one from each of its ends.
        power = np.frexp(last + 1 - first)[1] - 1
        return np.minimum(self._fewest_in_runs[power, first], self._fewest_in_runs[power, last + 1 - 2**power])

    @cached_property
    def _fewest_in_runs(self) -> Floats:
        """[powers, spans + 1]: a sparse table, of the fewest at risk in the 2^power spans from each one on.

        An age at which no unit was observed has the number of the next at which some were.
        """
        number = np.append(self._at_risk, np.inf)
        observed = np.flatnonzero(number)
        table = [number[observed[observed.searchsorted(np.arange(len(number)))]]]
        for power in range(len(number).bit_length() - 1):
            half = 2**power
            table.append(np.minimum(table[-1], np.append(table[-1][half:], np.full(half, np.inf))))
        return np.array(table)

    @cached_property
    def time_at_risk(self) -> float:
        """Of all units together, weighted by relative risk."""
        return float(self._at_risk @ np.diff(self._span_ends, prepend=0.0))

    def block_of(self, steps: Ints) -> Ints:
        return np.maximum(self.block_edges.searchsorted(steps) - 1, 0)

    def gradient(self, after: Ints, until: Ints) -> Floats:
        """[..., axes]: of H0[until] - H0[after]."""
        variance_at_edges = self.variance[self.block_edges]
        variance_from = np.maximum(variance_at_edges[:-1], self.variance[after, None])
        variance_to = np.minimum(variance_at_edges[1:], self.variance[until, None])
        by_block = np.sqrt(np.maximum(variance_to - variance_from, 0))
        by_coefficient = self.coefficient_gradient[until] - self.coefficient_gradient[after]
        return self.joined_gradient(by_coefficient, by_block)

    def joined_gradient(self, by_coefficient: Floats, by_block: Floats) -> Floats:
        """[..., axes], for a quantity that does not depend on the tail's shape."""
        gradient = np.empty((*by_block.shape[:-1], self.coefficients + 1 + self.blocks))
        gradient[..., : self.shape_axis] = by_coefficient
        gradient[..., self.shape_axis] = 0.0
        gradient[..., self.shape_axis + 1 :] = by_block
        return gradient

    @cached_property
    def log_total_rise_gradient(self) -> Floats:
        """[axes]: of ln `total_rise`, to which the tail is proportional."""
        return self.gradient(np.array(self.step_at_zero), np.array(self.steps)) / (self.total_rise or 1.0)

    @cached_property
    def cells(self) -> Cells:
        """One between each two steps. Of very many, neighbours are joined, which costs about 1e-6 of an area."""
        first_steps = spaced(self.steps + 1, MOST_CELLS)
        ages = np.append(self.time, self.end)
        if len(first_steps) == len(ages):
            return Cells(ages, self.cum_hazard, first_steps[:-1])
        edges = ages[first_steps]
        widths = np.diff(edges)
        integrals = np.add.reduceat(self.cum_hazard * np.diff(ages), first_steps[:-1])
        middle_steps = (first_steps[:-1] + first_steps[1:] - 1) // 2
        return Cells(edges, integrals / np.where(widths > 0, widths, 1.0), middle_steps)
