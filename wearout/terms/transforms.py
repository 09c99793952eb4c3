"""The functions that a numeric covariate may enter through."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats

_KELVIN_PER_ELECTRONVOLT = 11604.518
_ABSOLUTE_ZERO_CELSIUS = -273.15


class Transform(NamedTuple):
    apply: Callable[[Floats], Floats]
    above: float | None = None
    apart_from: float | None = None


TRANSFORMS = {
    "arrhenius": Transform(
        lambda celsius: _KELVIN_PER_ELECTRONVOLT / (celsius - _ABSOLUTE_ZERO_CELSIUS), above=_ABSOLUTE_ZERO_CELSIUS
    ),
    "log": Transform(np.log, above=0.0),
    "reciprocal": Transform(np.reciprocal, apart_from=0.0),
}
