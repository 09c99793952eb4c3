"""How far the failures of repairable machines scatter beyond a Poisson process."""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats


class Dispersion(NamedTuple):
    """A machine that is expected to fail M times has a count with the variance `batch_size`·M + φ·M².

    Each machine fails at its own multiple of the fleet's rate, its frailty, which is gamma with mean 1 and variance φ.
    """

    batch_size: float = 1.0  # the mean number of failures at the age of a failure; 1 if they come singly
    frailty_variances: Floats | None = None  # [DRAWS]: φ for each calibrated draw, if the data can compare machines

    @property
    def frailty_variance(self) -> float:
        """The estimate of φ."""
        return 0.0 if self.frailty_variances is None else float(np.median(self.frailty_variances))
