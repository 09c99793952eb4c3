"""Lives with a threshold, an age before which none fails.

No ratio can turn an estimate of 0 into the risk of a parameter set whose threshold is earlier. But a sum of shifted
lives is the shifted sum, so each set can be convolved at the estimate's threshold, and shifted afterwards.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve

_NO_RISK = np.full((1, 1, 1), np.exp(-230.0))  # the cumulative hazard of a life's first quantile
_CROWDED = 0.99  # the ratio of the earliest two of a life's quantiles, above which they stand at a threshold


def threshold_shifts(curve: Curve, quantiles: Floats) -> Floats:
    """[sets, 1, 1]: how much later each set's threshold is than that of the estimate, which has these `quantiles`."""
    has_threshold = not curve.is_step_function and quantiles[0] > max(_CROWDED * quantiles[1], 1e-9 * quantiles[-2])
    if not has_threshold:
        return np.zeros((1, 1, 1))
    return curve.inverse_cumulative_hazard(_NO_RISK) - quantiles[0]
