"""What a family of life distributions provides.

Every family has a scale and a shape k, and is written in w = ln(t / scale). Covariates change only the scale, which
makes each an accelerated failure time model. The arrays w and k broadcast against each other.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wearout.core.types import Floats

Shape = Floats | float


class Derivatives(NamedTuple):
    """A function's value, with its first and second partial derivatives in w and in s = ln k."""

    value: Floats
    w: Floats
    s: Floats
    ww: Floats
    ws: Floats
    ss: Floats


class Family(ABC):
    parameter_names: ClassVar[tuple[tuple[str, ...], ...]] = (("shape", "scale"),)  # each way to define a member
    fixed_shape: ClassVar[float | None] = None
    proportional_hazards: ClassVar[bool] = False  # whether a change of scale multiplies the hazard by a constant
    cost: ClassVar[float] = 1.0  # the time to evaluate it, as a multiple of a Weibull's

    @abstractmethod
    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        """H(t) = -ln S(t)."""

    @abstractmethod
    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        """ln(t·h(t)), the log hazard of ln T. It must never fall as w grows: draw pruning relies on that."""

    @abstractmethod
    def log_density(self, w: Floats, k: Shape) -> Floats:
        """ln(t·f(t)), the log density of ln T."""

    @abstractmethod
    def inverse_cumulative_hazard(self, cum_hazard: Floats, k: Shape) -> Floats:
        """The w at which H reaches `cum_hazard`."""

    @abstractmethod
    def mean(self, k: Shape) -> Floats:
        """E[T] / scale."""

    @abstractmethod
    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives: ...

    @abstractmethod
    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives: ...

    def mean_residual_life(self, w: Floats, k: Shape) -> Floats | None:
        """E[T - t | T > t] / scale, if it has a closed form; NaN where that would lose its digits."""
        return None

    def hazard_at_zero(self, k: Shape) -> Floats:
        """scale·h(0), for a hazard that starts as k·(t / scale)^(k - 1) does: infinite, 1 or 0 as k <, = or > 1."""
        return np.power(0.0, k - 1)

    def starting_shape(self, log_time_sd: float) -> float:
        """Roughly the shape at which ln T has this standard deviation: where a fit starts."""
        return 1 / log_time_sd

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        """The logarithm of each reported parameter; but `mu`, which may be negative, as it is.

        The arguments may be complex arrays, which is how their standard errors are carried through.
        """
        return {"shape": log_shape, "scale": log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        """The log scale and log shape, from one set of `parameter_names`."""
        return np.log(given["scale"]), np.log(given["shape"])
