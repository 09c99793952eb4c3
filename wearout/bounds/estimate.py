"""A quantity with its bounds, and the links on whose scale Wald bounds are symmetric."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats


class Link(NamedTuple):
    """An increasing map from a quantity's range onto the whole real line, and its inverse."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


POSITIVE = Link(np.log, np.exp)
REAL = Link(np.asarray, np.asarray)


class Estimate(NamedTuple):
    """Arrays of one shape. The bounds are None where there is no uncertainty to report."""

    estimate: Floats
    lower: Floats | None = None
    upper: Floats | None = None

    def rising(self, function: Callable[[Floats], Floats]) -> "Estimate":
        """The estimate of a function that rises with this quantity."""
        if self.lower is None or self.upper is None:
            return Estimate(function(self.estimate))
        return Estimate(function(self.estimate), function(self.lower), function(self.upper))

    def falling(self, function: Callable[[Floats], Floats]) -> "Estimate":
        """The same for a function that falls, so that the bounds change places."""
        estimate, upper, lower = self.rising(function)
        return Estimate(estimate, lower, upper)

    def spanning(self, others: Iterable["Estimate"]) -> "Estimate":
        """The envelope of these bounds and the others'. One of theirs that is undefined is passed over."""
        estimate, lower, upper = self
        for other in others:
            assert lower is not None and upper is not None and other.lower is not None and other.upper is not None
            lower = np.where(other.lower < lower, other.lower, lower)
            upper = np.where(other.upper > upper, other.upper, upper)
        return Estimate(estimate, lower, upper)

    def sided(self, sides: str) -> "Estimate":
        """Without the bound that was not asked for."""
        if sides == "two":
            return self
        return self._replace(upper=None) if sides == "lower" else self._replace(lower=None)


def joined(parts: Sequence[Estimate], axis: int) -> Estimate:
    """One estimate from the pieces in which it was computed."""
    if len(parts) == 1:
        return parts[0]
    estimates, lowers, uppers = zip(*parts, strict=True)
    return Estimate(
        np.concatenate(estimates, axis),
        None if lowers[0] is None else np.concatenate(lowers, axis),
        None if uppers[0] is None else np.concatenate(uppers, axis),
    )
