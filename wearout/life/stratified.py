"""One curve for scenarios that rest on different curves, such as those of a Cox model's strata."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve


class StratifiedCurve(Curve):
    """`curves[k]` answers for the scenarios `rows[k]`."""

    def __init__(self, curves: Sequence[Curve], rows: Sequence[Ints]) -> None:
        self.curves, self.rows = curves, rows
        self.is_step_function = any(curve.is_step_function for curve in curves)
        self._original_order = np.argsort(np.concatenate(rows))

    def conditional_on(self, age: Floats) -> Curve:
        return StratifiedCurve(
            [curve.conditional_on(part) for curve, part in zip(self.curves, self._split(age), strict=True)], self.rows
        )

    def floor(self, start: Floats) -> Curve | None:
        floors = [curve.floor(part) for curve, part in zip(self.curves, self._split(start), strict=True)]
        return StratifiedCurve(cast(list[Curve], floors), self.rows) if all(floors) else None

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.cumulative_hazard(part), times)

    def hazard(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.hazard(part), times)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return self._each(lambda curve, part: curve.inverse_cumulative_hazard(part), cum_hazard)

    def quantile_bounds(self, cum_hazard: Floats, deviations: float) -> Floats:
        return self._each(lambda curve, part: cast(Floats, curve.quantile_bounds(part, deviations)), cum_hazard)

    def restricted_mean(self, times: Floats) -> Floats:
        return self._each(lambda curve, part: curve.restricted_mean(part), times)

    def incidence(self, times: Floats, *, rough: bool = False) -> Mapping[str, Floats]:
        """A curve that lacks a mode has none of it."""
        parts = [
            curve.incidence(part, rough=rough) for curve, part in zip(self.curves, self._split(times), strict=True)
        ]
        modes = dict.fromkeys(mode for part in parts for mode in part)
        none = np.zeros((1, 1, times.shape[2]))
        return {mode: self._joined([part.get(mode, none) for part in parts]) for mode in modes}

    def breaks(self) -> Floats:
        parts = [curve.breaks() for curve in self.curves]
        widest = max(part.shape[1] for part in parts)
        padded = []
        for part, rows in zip(parts, self.rows, strict=True):
            last = part[:, -1:] if part.shape[1] else np.zeros((len(part), 1))
            filled = np.hstack([part, last.repeat(widest - part.shape[1], axis=1)])
            padded.append(np.broadcast_to(filled, (len(rows), widest)))
        return np.vstack(padded)[self._original_order]

    def _split(self, values: Floats) -> list[Floats]:
        return [values if values.shape[1] == 1 else values[:, rows] for rows in self.rows]

    def _each(self, measure: Callable[[Curve, Floats], Floats], values: Floats) -> Floats:
        return self._joined(
            [measure(curve, part) for curve, part in zip(self.curves, self._split(values), strict=True)]
        )

    def _joined(self, parts: Sequence[Floats]) -> Floats:
        sets = max(map(len, parts))
        parts = [
            np.broadcast_to(part, (sets, len(rows), part.shape[2])) for part, rows in zip(parts, self.rows, strict=True)
        ]
        return np.concatenate(parts, axis=1)[:, self._original_order]
