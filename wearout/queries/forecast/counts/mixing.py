"""Quantiles of a fleet's count that hold the uncertainty of the fit too, as a mixture over draws of the parameters.

The draws are ranked by their E[N] and cut into strata, and the middle draw of each stratum stands for it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wearout.bounds.perturbations import drawn_perturbations, select_sets
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import Perturbations, unseen_failures, z_of_unseen_failures
from wearout.queries.forecast.counts.distribution import CountDistribution, mixture_quantiles
from wearout.queries.forecast.risks import FleetRisks

STRATA = 200


class Totals(NamedTuple):
    """Of one count for the whole fleet."""

    expected: Floats  # [horizons], at the fitted parameters
    # [levels, horizons]: the extremes of each quantile, over rival families and over a step curve's floors.
    least: Floats
    greatest: Floats
    groups: int  # the fewest into which the entries were merged

    @classmethod
    def joined(cls, by_horizon: Sequence["Totals"]) -> "Totals":
        expected, least, greatest, groups = zip(*by_horizon, strict=True)
        return cls(np.hstack(expected), np.hstack(least), np.hstack(greatest), min(groups))

    def at_horizon(self, horizon: int) -> "Totals":
        return Totals(self.expected[[horizon]], self.least[:, [horizon]], self.greatest[:, [horizon]], self.groups)


class FleetCount(Protocol):
    """A fleet's count N for given parameters. A `horizon` is an index."""

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        """[sets]: E[N]."""

    def distributions(self, horizon: int, perturbations: Perturbations) -> Iterator[CountDistribution]:
        """That of N, for each parameter set in turn."""


def predictive_quantiles(
    risks: FleetRisks, count: FleetCount, ranking: FleetCount, expected: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """`Totals.least` and `Totals.greatest`. `ranking` is a cheaper form of `count`, which is asked about every draw."""
    specs = [risks.interval_spec, *risks.interval_spec.rivals]
    draws_by_family = [drawn_perturbations(spec.fits, spec.methods) for spec in specs]

    def quantiles_at(horizon: int, draws: Perturbations, correction: float) -> Floats:
        if draws:
            chosen_sets, weights = strata(ranking.means(horizon, draws)[1:])
        else:
            chosen_sets, weights = np.zeros(1, int), np.ones(1)
        distributions = count.distributions(horizon, select_sets(draws, chosen_sets))
        corrected = [distribution.shifted_by_factor(correction) for distribution in distributions]
        return mixture_quantiles(corrected, weights, levels)

    least, greatest = np.empty((2, len(levels), len(expected)))
    for horizon, mean in enumerate(expected):
        # Groups and a coarser lattice miss the mean by a little, which in a large fleet may be more than N's scatter.
        correction = np.nan_to_num(mean / count.means(horizon, {})[0], nan=1.0, posinf=1.0)
        alternatives = [each for draws in draws_by_family for each in _with_and_without_floors(draws, risks, horizon)]
        quantiles = [quantiles_at(horizon, draws, correction) for draws in alternatives]
        least[:, horizon] = np.min(quantiles, axis=0)
        greatest[:, horizon] = np.max(quantiles, axis=0)
    return least, greatest


def _with_and_without_floors(draws: Perturbations, risks: FleetRisks, horizon: int) -> list[Perturbations]:
    """The draws with step curves' floors lowered to suit the fleet as a whole; and without floors, for the lower bound.

    A unit's floor puts a failure that the data just missed in its own window of age. That failure cannot lie in every
    window: at worst it lies at the age that most of the risk passes through, as in Fay and Feuer's gamma interval.
    So each floor is scaled by that age's share of the risk.
    """
    fleet = risks.fleet
    added_risk = fleet.count * (-np.expm1(-risks.cum_hazard_on_floors[:, horizon]) - risks.probability[:, horizon])
    if not added_risk.sum() > 0:
        return [draws]
    starts, lengths = fleet.ages_passed(risks.horizons[horizon])
    ends = starts + lengths
    order = np.argsort(np.append(ends, starts), kind="stable")
    share = np.append(-added_risk, added_risk)[order].cumsum().max() / added_risk.sum()

    shared = dict(draws)
    without = dict(draws)
    for fit in risks.interval_spec.fits:
        if fit.floor_axes:
            others, along_floors = np.hsplit(draws[fit.key], [-fit.floor_axes])
            shared[fit.key] = np.hstack([others, z_of_unseen_failures(share * unseen_failures(along_floors))])
            without[fit.key] = np.hstack([others, np.zeros_like(along_floors)])
    return [shared, without]


def strata(means: Floats) -> tuple[Ints, Floats]:
    """The parameter set in the middle of each stratum of the draws, ranked by `means`; and each stratum's share."""
    ranks, shares = middle_ranks(len(means), STRATA)
    return 1 + np.argsort(means, kind="stable")[ranks], shares  # set 0 is the estimate


def middle_ranks(draws: int, strata: int) -> tuple[Ints, Floats]:
    """The rank in the middle of each of at most so many strata of the draws, and each stratum's share.

    The edges lie at sin² of equal angles, so the strata narrow towards the tails.
    """
    shares = np.sin(np.linspace(0, np.pi / 2, strata + 1)) ** 2
    edges = np.unique(np.round(draws * shares).astype(int))
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges) / draws
