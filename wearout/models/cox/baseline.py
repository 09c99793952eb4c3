"""The steps of the cumulative hazard, and how their error is shared out among a few axes.

The axes of one stratum are the coefficients, the tail's shape, and lumps of consecutive steps. A lump's axis moves
the hazard gained in a window of age by the standard error of those of its steps that lie inside the window. The
squares then add up to the exact pointwise variance, while different times are nearly rightly correlated.
"""

from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints
from wearout.numerics.quadrature import spaced

_ROUNDING = 1 + 1e-15  # an age plus a time may fall just short of the step that they add up to
MOST_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Baselines:
    """All strata, one after the other. The cumulative arrays start anew in each."""

    edges: Ints  # [strata + 1]: where each stratum's steps begin
    time: Floats
    failures: Floats
    hazard: Floats  # cumulative
    variance: Floats  # of that, were the coefficients known
    slopes: Floats  # [coefficients, steps]: how it moves with each axis of the coefficients
    # Kaplan-Meier's steps to zero. `hazard` holds a finite rise there, for a unit that has outlived one after all.
    fatal: Bools
    offset: Floats  # [strata]: the log risk at which the baseline stands
    start: Floats  # [strata]: the first age observed
    end: Floats  # [strata]: the last
    shape: Floats  # [strata]: of the tail; nan where the data gives none
    shape_error: Floats  # [strata]: of its logarithm
    lumps: int  # for each stratum


class Baseline:
    """One stratum. Its arrays begin with a step of nothing at age 0. Unless `moving`, it has only the shape's axis.

    Failures at age 0 are a second step there. A new unit has it ahead, so S(0) < 1; any older unit has it behind.
    """

    def __init__(self, baselines: Baselines, stratum: int, moving: bool) -> None:
        steps = slice(*baselines.edges[stratum : stratum + 2])
        self.time, self.hazard, self.variance = (
            np.append(0.0, values[steps]) for values in (baselines.time, baselines.hazard, baselines.variance)
        )
        self.failures = np.append(0.0, baselines.failures[steps].cumsum())
        slopes = baselines.slopes[: None if moving else 0, steps]
        self.slopes = np.vstack([np.zeros(len(slopes)), slopes.T])
        self.fatal_times = np.append(baselines.time[steps][baselines.fatal[steps]], np.inf)
        self.start, self.end = float(baselines.start[stratum]), float(baselines.end[stratum])
        known = np.isfinite(baselines.shape[stratum])
        self.shape = float(baselines.shape[stratum]) if known else 1.0
        self.shape_error = float(baselines.shape_error[stratum]) if known else 1.0
        self.steps = len(self.time) - 1
        self.started = int(self.step_at(np.zeros(1))[0])  # the last step at age 0
        self.rises = self.steps > self.started  # after age 0; if not, there is no hazard rate and no tail
        self.risen = float(self.hazard[-1] - self.hazard[self.started])
        self.lump_edges = spaced(self.steps, baselines.lumps if moving else 0)

    def step_at(self, ages: Floats) -> Ints:
        """The last step at or before each age."""
        return self.time.searchsorted(ages * _ROUNDING, "right") - 1

    def outlived(self, ages: Floats) -> Ints:
        """The last step that a unit of each age has behind it."""
        return self.step_at(ages) * (ages > 0)

    def next_fatal(self, ages: Floats) -> Floats:
        return self.fatal_times[self.fatal_times[:-1].searchsorted(ages * _ROUNDING, "right") * (ages > 0)]

    def lump_of(self, steps: Ints) -> Ints:
        return np.maximum(self.lump_edges.searchsorted(steps) - 1, 0)

    def moves(self, after: Ints, until: Ints) -> Floats:
        """[..., axes]: how each axis moves the hazard gained between two steps."""
        edges = self.variance[self.lump_edges]
        inside = np.minimum(edges[1:], self.variance[until, None]) - np.maximum(edges[:-1], self.variance[after, None])
        slopes = self.slopes[until] - self.slopes[after]
        return self.axes(slopes, 0.0, np.sqrt(np.maximum(inside, 0)))

    @staticmethod
    def axes(coefficients: Floats, shape: Floats | float, lumps: Floats) -> Floats:
        moves = np.empty((*lumps.shape[:-1], coefficients.shape[-1] + 1 + lumps.shape[-1]))
        first = coefficients.shape[-1]
        moves[..., :first], moves[..., first], moves[..., first + 1 :] = coefficients, shape, lumps
        return moves

    @cached_property
    def whole(self) -> Floats:
        """[axes]: the moves of the hazard gained from just after age 0 to the end, as shares of it."""
        return self.moves(np.intp(self.started), np.intp(self.steps)) / (self.risen or 1.0)  # type: ignore[arg-type]

    @cached_property
    def cells(self) -> tuple[Floats, Floats, Ints]:
        """For areas: the edges of stretches of age, the mean cumulative hazard in each, and a step that stands for it.

        A cell is the stretch between two steps. Of very many, neighbours are joined, which costs about 1e-6 of an area.
        """
        firsts = spaced(self.steps + 1, MOST_CELLS)
        ages = np.append(self.time, self.end)
        if len(firsts) == len(ages):
            return ages, self.hazard, firsts[:-1]
        widths = np.diff(ages[firsts])
        areas = np.add.reduceat(self.hazard * np.diff(ages), firsts[:-1])
        return ages[firsts], areas / np.where(widths > 0, widths, 1.0), (firsts[:-1] + firsts[1:] - 1) // 2
