"""The load histories of a training table, and each unit's exposure under them.

A unit that spent the time d_j at the terms x_j has the exposure ε = Σ d_j·exp(-β·x_j). The families work in w = ln ε,
which for a steady load is the usual ln t - β·x. With x̄ and V the mean and covariance of x, weighted by exposure,

    ∂w/∂β = -x̄        ∂²w/∂β² = V
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints
from wearout.data.histories import in_order_of_age
from wearout.data.life_data import LifeData
from wearout.models.parametric.likelihood import NARROW, Sample


class Linearised(NamedTuple):
    """Exposures at one β."""

    w: Floats  # [units]
    mean_terms: Floats  # [coefficients, units]: x̄
    shares: Floats  # [episodes]: of its unit's exposure


@dataclass(frozen=True, eq=False)
class Exposures:
    """Some units, each up to one age. Their episodes lie unit by unit, in order of age."""

    terms: Floats  # [coefficients, episodes]; the first is all ones
    duration: Floats  # [episodes]
    episodes: Ints  # [units]: how many each has
    count: Floats  # [units]

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def first(self) -> Ints:
        """[units]: the place of each one's first episode."""
        return np.cumsum(self.episodes) - self.episodes

    @cached_property
    def last_terms(self) -> Floats:
        """[coefficients, units]"""
        return self.terms[:, self.first + self.episodes - 1]

    def of_units(self, chosen: Bools) -> "Exposures":
        kept = np.repeat(chosen, self.episodes)
        return Exposures(self.terms[:, kept], self.duration[kept], self.episodes[chosen], self.count[chosen])

    def w(self, coefficients: Floats) -> Floats:
        """[units] for one β, or [sets, units] for [sets, coefficients]."""
        gained, log_factor = self._gained(coefficients)
        return log_factor + np.log(np.add.reduceat(gained, self.first, axis=-1))

    def linearised(self, coefficients: Floats) -> Linearised:
        """A unit without exposure has w = -∞, and 0 for the rest."""
        gained, log_factor = self._gained(coefficients)
        exposure = np.add.reduceat(gained, self.first)
        shares = gained / np.repeat(np.where(exposure > 0, exposure, 1.0), self.episodes)
        mean_terms = np.add.reduceat(self.terms * shares, self.first, axis=1)
        return Linearised(log_factor + np.log(exposure), mean_terms, shares)

    def _gained(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each episode's exposure, and the logarithm of a common factor that is taken out so that none overflows."""
        log_rate = -coefficients @ self.terms
        log_factor = log_rate.max(axis=-1, keepdims=True, initial=-np.inf)
        return np.exp(log_rate - log_factor) * self.duration, log_factor


class Parts(NamedTuple):
    """The units, sorted by what they contribute to the log-likelihood."""

    exact: Exposures
    right_censored: Exposures
    interval_starts: Exposures
    interval_ends: Exposures  # of the same units
    constant: float  # the part of the log-likelihood that no parameter changes


@dataclass(frozen=True, eq=False)
class Histories:
    """Every unit from age 0 to the last age that it is known to have survived."""

    survived: Exposures
    width: Floats  # [units]: it failed within so long after that, at its last load; 0 if exact, and ∞ if it survived

    @classmethod
    def of(cls, data: LifeData, matrix: Floats) -> tuple[Self, LifeData]:
        """And the table with one row for each unit's whole life. `matrix` is the design's, [terms, rows]."""
        assert data.unit is not None
        order = in_order_of_age(data)
        order = order[data.last_seen[order] > 0]  # the others add nothing
        last = np.append(np.flatnonzero(np.diff(data.unit[order])), len(order) - 1)
        rows = order[last]
        survived = Exposures(
            terms=np.vstack([np.ones(len(order)), matrix[:, order]]),
            duration=(data.lower - data.entry)[order],
            episodes=np.diff(last, prepend=-1),
            count=data.count[rows],
        )
        lives = LifeData(data.lower[rows], data.upper[rows], np.zeros(len(rows)), survived.count)
        return cls(survived, lives.upper - lives.lower), lives

    @cached_property
    def parts(self) -> Parts:
        """A narrow interval is an exact time, with the probability f(t)·width."""
        age = np.add.reduceat(self.survived.duration, self.survived.first)
        is_exact = self.width < NARROW * age
        is_censored = np.isinf(self.width)
        is_interval = ~is_exact & ~is_censored
        is_narrow = is_exact & (self.width > 0)
        return Parts(
            exact=self.observed.of_units(is_exact),
            right_censored=self.survived.of_units(is_censored),
            interval_starts=self.survived.of_units(is_interval),
            interval_ends=self.observed.of_units(is_interval),
            constant=float(self.survived.count[is_narrow] @ np.log(self.width[is_narrow])),
        )

    @cached_property
    def observed(self) -> Exposures:
        """Every unit to the end of its observation: for a failure in an interval, the upper end."""
        survived = self.survived
        duration = survived.duration.copy()
        duration[np.cumsum(survived.episodes) - 1] += np.where(np.isinf(self.width), 0.0, self.width)
        return Exposures(survived.terms, duration, survived.episodes, survived.count)

    def sample(self, lives: LifeData) -> Sample:
        """Each of the `lives` at its terms' mean over time."""
        no_effect = np.zeros(len(self.survived.terms))
        return Sample.of(lives, self.observed.linearised(no_effect).mean_terms[1:])

    def as_steady(self, lives: LifeData, coefficients: Floats) -> tuple[LifeData, Floats]:
        """Each unit as if it had always been at x̄, for as long as gives the same exposure at this β.

        Returns that table and its matrix.
        """
        w, mean_terms, _ = self.observed.linearised(coefficients)
        end = np.exp(w + coefficients @ mean_terms)
        lower = end * np.exp(self.survived.w(coefficients) - w)
        return LifeData(lower, np.where(lives.failed, end, np.inf), lives.entry, lives.count), mean_terms[1:]
