"""Functions of time that are costly to compute, kept as tables on logarithmic axes."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from wearout.core.types import Floats

LOG_ZERO = -700.0  # stands for the logarithm of zero


class InterpolationTable:
    """Rows of values, interpolated between the knots and continued straight beyond them."""

    def __init__(self, knots: Floats, values: Floats, *, smooth: bool = False) -> None:
        """`values` are [rows, knots]. Unless they are `smooth`, the interpolation never overshoots."""
        if len(knots) == 1:
            knots, values = np.append(knots, knots + 1), np.tile(values, 2)
        self.knots = knots
        self.pieces: PPoly = (CubicSpline if smooth else PchipInterpolator)(knots, values, axis=1)
        self.slopes = (np.diff(values) / np.diff(knots))[:, [0, -1], None]

    def __call__(self, at: Floats) -> Floats:
        """[rows, points], at points that are [1, points] or each row's own."""
        at = np.clip(at, -1e4, 1e4)
        inside = np.clip(at, self.knots[0], self.knots[-1])
        if len(at) == 1 or len(self.slopes) == 1:
            values = self.pieces(inside).reshape(-1, at.shape[1])
        else:
            piece = np.minimum(np.searchsorted(self.knots, inside, side="right"), len(self.knots) - 1) - 1
            cubic, square, linear, constant = self.pieces.c[:, piece, np.arange(len(at))[:, None]]
            step = inside - self.knots[piece]
            values = ((cubic * step + square) * step + linear) * step + constant
        return values + (at - inside) * np.where(at < inside, self.slopes[:, 0], self.slopes[:, 1])


def finite_log(values: Floats) -> Floats:
    """Finite, so that it can be interpolated."""
    return np.clip(np.nan_to_num(np.log(values), nan=-LOG_ZERO), LOG_ZERO, -LOG_ZERO)
