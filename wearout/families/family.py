"""What a family provides. All are written in w = ln(t / scale) and a shape k; covariates move only the scale."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wearout.core.types import Floats

Shape = Floats | float


class Derivatives(NamedTuple):
    """A function's value, with its first and second derivatives in w and in s = ln k."""

    value: Floats
    w: Floats
    s: Floats
    ww: Floats
    ws: Floats
    ss: Floats


class Family(ABC):
    parameter_names: ClassVar[tuple[tuple[str, ...], ...]] = (("shape", "scale"),)  # the ways to give one
    fixed_shape: ClassVar[float | None] = None
    proportional_hazards: ClassVar[bool] = False
    cost: ClassVar[float] = 1.0  # of evaluating it, against a Weibull

    @abstractmethod
    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats: ...

    @abstractmethod
    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        """Of log time: ln(t·h(t))."""

    @abstractmethod
    def log_density(self, w: Floats, k: Shape) -> Floats:
        """Of log time: ln(t·f(t))."""

    @abstractmethod
    def inverse_cumulative_hazard(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        """The w at which the cumulative hazard is reached."""

    @abstractmethod
    def mean(self, k: Shape) -> Floats:
        """As a multiple of the scale."""

    @abstractmethod
    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives: ...

    @abstractmethod
    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives: ...

    def hazard_at_zero(self, k: Shape) -> Floats:
        """The hazard at time 0, times the scale."""
        return np.power(0.0, k - 1)

    def starting_shape(self, spread: float) -> float:
        """Roughly the shape whose log life has this standard deviation: where a fit starts."""
        return 1 / spread

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        """The logarithm of each reported parameter; `mu`, which may be negative, as it is."""
        return {"shape": log_shape, "scale": log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        """The log scale and log shape, from one set of `parameter_names`."""
        return np.log(given["scale"]), np.log(given["shape"])
