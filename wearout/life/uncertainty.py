"""The uncertainty of one fit, in coordinates that `wearout.bounds` can use without knowing the model.

The parameters are θ = θ̂ + L·z, where L·Lᵀ is their covariance, so z is about N(0, I). All bounds work in z.
A value of z is a perturbation, and the θ that it gives is a parameter set.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats

# The k-th of this many sorted draws stands for probability k / 4000, so the usual confidence levels fall on a draw.
DRAWS = 3999
STEP = 1e-6  # in z: forward differences over it give the delta method to about six digits

# For each fit, by its key: z as [sets, dimension]. A fit that is not named stays at its estimate.
Perturbations = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    key: str  # the same wherever this fit is used, so that all its uses are perturbed together
    dimension: int  # of z
    auto: str = "wald"  # what `bounds: auto` means for this fit
    methods: tuple[str, ...] = ("wald",)  # the bounds that it can give
    centre: Floats | float = 0.0  # z at the likelihood's maximum; not 0 where θ̂ is from rank regression
    draws: Floats | None = None  # [DRAWS, dimension]: z for calibrated bounds
    deviance: Callable[[Floats], tuple[float, Floats]] | None = None  # of z: -2 ln L, and its gradient
    shape_axis: int | None = None  # the only axis of z that changes the shape
    assumed: bool = False  # nothing failed, so θ̂ is a convention, and bounds are not widened to hold it

    @cached_property
    def wald_points(self) -> Floats:
        """[2 + dimension, dimension]: the estimate, the maximum, and a `STEP` from that along each axis."""
        estimate = np.zeros(self.dimension)
        maximum = estimate + self.centre
        return np.vstack([estimate, maximum, maximum + STEP * np.eye(self.dimension)])

    @cached_property
    def calibrated_points(self) -> Floats:
        """[1 + DRAWS, dimension]: the estimate, and then the draws."""
        assert self.draws is not None
        points = np.vstack([np.zeros(self.dimension), self.draws])
        return np.asfortranarray(points)  # quicker to multiply
