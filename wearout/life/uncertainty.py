"""The uncertainty of one fit, in coordinates that `wearout.bounds` can use without knowing the model.

The parameters are θ = θ̂ + L·z, where L·Lᵀ is their covariance, so z is about N(0, I). All bounds work in z.
A value of z is a perturbation, and the θ that it gives is a parameter set.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from wearout.core.caching import cached_property
from wearout.core.types import Floats

# The k-th of this many sorted draws stands for probability k / 4000, so the usual confidence levels fall on a draw.
DRAWS = 3999
STEP = 1e-6  # in z: forward differences over it give the delta method to about six digits
LEAST_FLOOR_Z = 10 * STEP  # a floor has no slope, so the delta method's steps must leave it down
_RAMP_Z = 0.25  # a one-sided confidence of 60%
_RAMP_FAILURES = -log_ndtr(-_RAMP_Z)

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
    floor_axes: int = 0  # the last so many axes of z each raise the floor of a step curve; see `Curve.floor`
    # The same data fitted in other families, by their names. Perturbations choose one by naming its key instead.
    rivals: Mapping[str, "Uncertainty"] = field(default_factory=dict)
    cost: float = 1.0  # of its family's curve, to compare with its rivals'
    is_random_effect: bool = False  # a level's own, of which there may be thousands: see `bounds.random_effects`
    needs_level: bool = False  # it only stands for the separate fits of many levels, which `of_level` gives
    is_summand: bool = False  # one of several fits whose hazards add up: see `propagator.recentred_order_statistics`

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """All by which perturbations may name this fit."""
        return self.key, *(rival.key for rival in self.rivals.values())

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


def unseen_failures(z: Floats) -> Floats:
    """-ln α, with α = Φ(-z): the upper bound on the expected number of failures where none was seen.

    Towards z = 0 it falls in a line to 0, and stays there, so that the estimate and the lower bounds have no floor.
    """
    return np.where(z > _RAMP_Z, -log_ndtr(-z), np.maximum(z, 0) * _RAMP_FAILURES / _RAMP_Z)


def z_of_unseen_failures(failures: Floats) -> Floats:
    """The inverse of `unseen_failures`."""
    return np.where(failures > _RAMP_FAILURES, -ndtri_exp(-failures), failures * _RAMP_Z / _RAMP_FAILURES)
