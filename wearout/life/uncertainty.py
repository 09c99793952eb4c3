"""What one fit knows of its own error, in coordinates that `wearout.bounds` can use without knowing the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats

# The k-th of these, sorted, stands for probability k / 4000, so the usual confidence levels fall on a draw.
DRAWS = 3999
STEP = 1e-6  # standard errors: forward differences then give the delta method to about six digits

# For each fit, by its key: [variants, dimension]. A fit that is not named stays at its estimate.
Perturbations = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A shift moves the fit's parameters from their estimate; to first order, its error is standard normal."""

    key: str  # the same wherever this fit is used, so that all its uses move together
    dimension: int
    auto: str = "wald"  # what `bounds: auto` means for this fit
    methods: tuple[str, ...] = ("wald",)
    centre: Floats | float = 0.0  # the shift to the likelihood's maximum, where the estimate was made another way
    draws: Floats | None = None  # [DRAWS, dimension], for calibrated bounds
    deviance: Callable[[Floats], tuple[float, Floats]] | None = None  # twice the drop in log-likelihood; its gradient
    shape_axis: int | None = None  # the only axis that moves the shape
    assumed: bool = False  # nothing failed, so the estimate is a convention, and bounds are not widened to hold it

    @cached_property
    def wald_points(self) -> Floats:
        """The shifts of Wald bounds: none, the likelihood's maximum, and one small step from it along each axis."""
        return np.vstack(
            [np.zeros(self.dimension), self.centre + STEP * np.eye(1 + self.dimension, self.dimension, -1)]
        )

    @cached_property
    def calibrated_points(self) -> Floats:
        """The shifts of calibrated bounds: none, for the estimate, and then the draws."""
        assert self.draws is not None
        return np.asfortranarray(np.vstack([np.zeros(self.dimension), self.draws]))  # quicker to multiply
