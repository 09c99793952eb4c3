"""A hazard rate from the steps of a cumulative hazard.

A line is fitted to the slopes between steps around each age, weighted by the risk exposed there and by a kernel that
spans the nearest failures. A line, unlike a mean, is not pulled aside at the ends of the data. Age is first raised
to a power near the Weibull shape, on which clock the slope changes little and smoothing costs little bias.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.models.cox.baseline import Baseline
from wearout.numerics.quadrature import spaced

_CELLS = 120
_FEWEST_FAILURES = 8
_FEWEST_CELLS = 3
_ALIKE = 1000
_PLAINLY = 3  # standard errors


class SmoothHazard:
    """For a baseline that rises after age 0. A step at age 0 is no rate, and is left out."""

    def __init__(self, baseline: Baseline) -> None:
        self.end = baseline.end
        self.power = _power(baseline)
        cuts = baseline.started + spaced(baseline.steps - baseline.started, _CELLS)
        edges = self._clock(np.concatenate([[baseline.start], baseline.time[cuts[1:]], [baseline.end]]))
        cuts = np.append(cuts, cuts[-1])  # a last cell without failures, up to the end of the data
        rises, failures = np.diff(baseline.hazard[cuts]), np.diff(baseline.failures[cuts])
        at_risk = np.where(rises > 0, failures / rises, 0.0)
        at_risk[-1] = at_risk[-2] / 2
        middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        self.knots = np.append(middles, 1.0)

        away = middles - self.knots[:, None]
        away /= _bandwidths(np.abs(away), failures)
        # A cell with a far greater risk set would drown the knot's own, whose rate must then be far higher.
        weights = np.maximum(1 - away**2, 0) * at_risk * (at_risk <= _ALIKE * np.append(at_risk, at_risk[-1])[:, None])
        weights /= weights @ widths[:, None]
        centre = (weights * away) @ widths[:, None]
        spread = (weights * (away - centre) ** 2) @ widths[:, None]
        tilted = weights * (1 - centre * (away - centre) / (spread + 1e-3))
        level, line = weights @ rises[:, None], tilted @ rises[:, None]
        # Where the line falls below the mean it is bent, after Jones and Foster (1996), to stay above zero.
        ratio = np.minimum(line / level, 1)
        self.log_rate = (np.log(np.maximum(level, line)) + ratio - 1).ravel()
        influence = (tilted + (1 - ratio) * weights) / np.maximum(level, line)

        errors = influence * np.sqrt(np.diff(baseline.variance[cuts]))
        in_lump = baseline.lump_of(cuts[1:])[:, None] == np.arange(len(baseline.lump_edges) - 1)
        lumps = np.copysign(np.sqrt(errors**2 @ in_lump), errors @ in_lump)
        self.moves = baseline.axes(influence @ np.diff(baseline.slopes[cuts], axis=0), 0.0, lumps)

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """The log hazard, and [..., axes] how each axis moves it. It is held level before the first knot."""
        clock = np.clip(self._clock(ages), self.knots[0], 1.0)
        place = np.interp(clock, self.knots, np.arange(len(self.knots)))
        below = np.minimum(place.astype(np.intp), len(self.knots) - 2)
        share = place - below
        pace = np.log(self.power / self.end) + (1 - 1 / self.power) * np.log(clock)
        log_rate = self.log_rate[below] * (1 - share) + self.log_rate[below + 1] * share
        return log_rate + pace, self.moves[below] * (1 - share[..., None]) + self.moves[below + 1] * share[..., None]

    def _clock(self, ages: Floats) -> Floats:
        return (ages / self.end) ** self.power


def _power(baseline: Baseline) -> float:
    """The Weibull shape, or that of the first failures where it plainly differs: the clock matters most near zero.

    It is 1 unless the data says otherwise, so that a constant hazard stays constant down to age 0.
    """
    shape, error = baseline.shape, baseline.shape_error
    time = baseline.time[baseline.started :]
    hazard = baseline.hazard[baseline.started :] - baseline.hazard[baseline.started]
    failures = baseline.failures[baseline.started :] - baseline.failures[baseline.started]
    last = int(failures.searchsorted(_window(failures[-1])))
    if baseline.start == 0 and last >= _FEWEST_FAILURES:
        ages = (time[:last] + time[1 : last + 1]) / 2
        early = hazard[last] / (np.diff(hazard[: last + 1]) @ np.log(time[last] / ages))
        if abs(np.log(early / shape)) > _PLAINLY / np.sqrt(last):
            shape, error = early, 1 / np.sqrt(last)
    return float(np.clip(shape, 0.2, 6)) if abs(np.log(shape)) > _PLAINLY * error else 1.0


def _window(failures: float) -> float:
    """How many of all the failures each estimate takes in."""
    return min(max(1.25 * failures**0.8, _FEWEST_FAILURES), failures)


def _bandwidths(distances: Floats, failures: Floats) -> Floats:
    """[knots, 1]: a little more than the distance that takes in enough failures."""
    nearest = np.argsort(distances, axis=1, kind="stable")
    enough = (failures[nearest].cumsum(axis=1) >= _window(failures.sum())).argmax(axis=1)
    enough = np.clip(enough, _FEWEST_CELLS - 1, len(failures) - 1)[:, None]
    return 1.2 * np.take_along_axis(distances, np.take_along_axis(nearest, enough, axis=1), axis=1)
