"""One curve for scenarios that lie in several strata."""

from collections.abc import Callable, Sequence

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.models.cox.curve import StratumCurve


class StratifiedCurve(Curve):
    """`curves[k]` answers for the scenarios `rows[k]`."""

    is_step_function = True

    def __init__(self, curves: Sequence[StratumCurve], rows: Sequence[Ints]) -> None:
        self.curves, self.rows = curves, rows
        self._back = np.argsort(np.concatenate(rows))

    def conditional_on(self, age: Floats) -> Curve:
        return StratifiedCurve(
            [curve.conditional_on(part) for curve, part in zip(self.curves, self._split(age), strict=True)], self.rows
        )

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.cumulative_hazard(part), times)

    def hazard(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.hazard(part), times)

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return self._each(lambda curve, part: curve.inverse_cumulative_hazard(part), levels)

    def quantile_bounds(self, levels: Floats, deviations: float) -> Floats:
        return self._each(lambda curve, part: curve.quantile_bounds(part, deviations), levels)

    def restricted_mean(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.restricted_mean(part), times)

    def breaks(self) -> Floats:
        parts = [curve.breaks() for curve in self.curves]
        widest = max(part.shape[1] for part in parts)
        return np.vstack([np.pad(part, [(0, 0), (0, widest - part.shape[1])], "edge") for part in parts])[self._back]

    def _split(self, values: Floats) -> list[Floats]:
        return [values if values.shape[1] == 1 else values[:, rows] for rows in self.rows]

    def _each(self, measure: Callable[[StratumCurve, Floats], Floats], values: Floats) -> Floats:
        parts = [measure(curve, part) for curve, part in zip(self.curves, self._split(values), strict=True)]
        return np.concatenate(parts, axis=1)[:, self._back]
