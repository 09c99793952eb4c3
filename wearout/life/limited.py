"""The time scale of a curve under which some units never fail, so that its late quantiles are infinite."""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve

_LATEST = np.full((1, 1, 1), 1e290)
_NEARLY_ALL = 1 - 1e-7


def quantiles_of_failures(curve: Curve, cum_hazard: Floats) -> Floats:
    """`inverse_cumulative_hazard` among the units that ever fail: the times at which F(t) / F(∞) = 1 - exp(-H)."""
    times = curve.inverse_cumulative_hazard(cum_hazard)
    if curve.is_step_function or np.isfinite(times).all():
        return times
    ever_failed = -np.expm1(-curve.cumulative_hazard(_LATEST))
    is_limited = (ever_failed > 0) & (ever_failed < 1)
    if not is_limited.any():
        return times
    failed = np.where(is_limited, ever_failed, 1.0) * np.minimum(-np.expm1(-cum_hazard), _NEARLY_ALL)
    return np.where(is_limited, curve.inverse_cumulative_hazard(-np.log1p(-failed)), times)
