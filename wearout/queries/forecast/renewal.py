"""The number of failures N of a unit that is renewed each time: a delayed renewal process.

With X₀ for the unit's remaining life and X₁, X₂, ... for the lives of new ones, within a span of use t

    P(N > k) = P(X₀ + X₁ + ... + Xₖ ≤ t),  and  E[N] = Σₖ P(N > k).

Each life is discretised on a lattice, in a way that keeps its mean. The discrete Fourier transform of the sum is then
φ₀·φᵏ, and that of all the sums together is a geometric series, which solves the renewal equation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve

Cdf = Callable[[Floats], Floats]
Transform = NDArray[Any]

MOST_LIVES = 2000  # in one span

_LEAST_CELLS, _MOST_CELLS = 64, 2**15
_CELLS_PER_IQR = 12  # in the interquartile range of life
_QUARTILE_CUM_HAZARDS = np.log([[[4 / 3, 4.0]]])
MOST_FAILURES_PER_CELL = 8  # past this, the lattice cannot count them
_DAMPING = 1e-4  # over the span; its square is the share of probability that wraps round the transform
_BLOCK = 16  # values of k at once
NEGLIGIBLE_TAIL = 1e-9  # of P(N > k)
NEGLIGIBLE_TERM = 1e-16  # of a sum over frequencies
_LEAST_DIVISOR = 1e-200
ROUNDING = 1e-9  # relative, in time

# Gauss-Legendre rules for the mean over a cell. In the first, time goes as u⁴, which smooths an infinite h(0).
_CELL_NODES = (1 + np.polynomial.legendre.leggauss(2)[0]) / 2
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(12)
_FIRST_CELL_NODES = ((1 + _ROOTS) / 2) ** 4
_FIRST_CELL_WEIGHTS = 2 * ((1 + _ROOTS) / 2) ** 3 * _ROOT_WEIGHTS


def cum_hazard_within(curve: Curve, spans: Floats) -> Floats:
    """H over each span, and 0 over none. A unit older than the model allows has H = ∞ - ∞, and fails at once."""
    cum_hazard = curve.cumulative_hazard(spans)
    cum_hazard = np.where(np.isnan(cum_hazard), np.inf, cum_hazard)
    return np.where(spans > 0, cum_hazard, 0.0)


def incidence_within(curve: Curve, spans: Floats, *, rough: bool) -> dict[str, Floats]:
    """Each mode's over each span, and 0 over none."""
    return {mode: np.where(spans > 0, failed, 0.0) for mode, failed in curve.incidence(spans, rough=rough).items()}


class DampedTransform:
    """The discrete Fourier transform of masses on a lattice.

    It is circular. Padding and exponential damping keep long sums of lives from wrapping round into the span.
    """

    def __init__(self, cells: int) -> None:
        self._damping = _DAMPING ** (np.arange(cells) / cells)
        # By Parseval's theorem, the probability within the span is Re Σ transform·window, over the frequencies.
        self.window = np.fft.rfft(1 / self._damping, 2 * cells).conj() / cells
        self.window[[0, -1]] /= 2  # the other frequencies stand for their conjugates too

    def of(self, masses: Floats) -> Transform:
        return np.fft.rfft(masses * self._damping, 2 * len(self._damping))


def life_transforms(
    first_cdf: Cdf, life_cdf: Cdf, span: Floats, cells: int, grid: float
) -> tuple[Transform, Transform]:
    """φ₀ times the window, and φ: each is [..., entries, frequencies], from the distribution of X₀ or of a later life.

    `span` is t as [1, entries, 1]. The steps of `life_cdf` are multiples of `grid`, unless that is 0. A lattice that is
    fine enough keeps those steps exactly.
    """
    cells_per_step = np.floor(grid * (cells - 1) / span + ROUNDING)
    on_grid = (cells_per_step >= 1) & (span > 0)
    # Off the grid, a lattice point stands for the half cell on each side, so the span ends in mid-cell.
    width = np.where(on_grid, grid / cells_per_step, span / (cells - 0.5))
    first_masses = masses_rounded_up(first_cdf, span, width, cells) if on_grid.any() else np.zeros(1)
    if not on_grid.all():
        first_masses = np.where(on_grid, first_masses, masses_keeping_mean(first_cdf, width, cells))
    transform = DampedTransform(cells)
    return transform.of(first_masses) * transform.window, transform.of(masses_keeping_mean(life_cdf, width, cells))


class RenewalCounts:
    """The distribution of N, given that N ≥ 1, for each parameter set and entry."""

    @classmethod
    def of(cls, remaining: Curve, new: Curve, span: Floats, cells: int, grid: float) -> "RenewalCounts":
        """`remaining` is the curve of X₀, and `new` that of the later lives."""
        first_cdf = partial(_failure_probability, remaining)
        first, life = life_transforms(first_cdf, partial(_failure_probability, new), span, cells, grid)
        return cls(first, life, first_cdf(span))

    def __init__(self, first: Transform, life: Transform, first_fails: Floats) -> None:
        """From `life_transforms`, and P(N ≥ 1) as [sets, entries, 1]."""
        cells = life.shape[-1] - 1
        given_first = np.where(first_fails > _LEAST_DIVISOR, 1 / first_fails, 0.0)
        self._life_transform = life
        # [sets, entries, frequencies]: the terms of P(N > 1 | N ≥ 1). Each further failure multiplies them by φ.
        self._second_failure = first * life * given_first

        later_failures = (self._second_failure / (1 - self._life_transform)).real.sum(axis=-1)
        countable = np.abs(later_failures) < MOST_FAILURES_PER_CELL * cells
        self.means = np.where(countable, 1 + np.maximum(later_failures, 0.0), np.inf)  # [sets, entries]: E[N | N ≥ 1]

    def tail_probabilities(self, parameter_set: int) -> Floats:
        """[entries, k]: P(N > k | N ≥ 1), from k = 0 until it is negligible. Infinite if N is past counting."""
        terms = self._second_failure[parameter_set]
        transform = self._life_transform[parameter_set]
        entries, frequencies = transform.shape
        if np.isinf(self.means[parameter_set]).any():
            return np.full((entries, 1), np.inf)
        powers = np.cumprod(np.broadcast_to(transform[:, None], (entries, _BLOCK, frequencies)), axis=1)  # φ, φ², ...
        blocks = [np.ones((entries, 1)), terms.real.sum(axis=1, keepdims=True)]
        while blocks[-1][:, -1].max() > NEGLIGIBLE_TAIL:
            # The more lives are summed, the smoother their distribution, and the fewer frequencies are left.
            frequencies = 1 + np.flatnonzero(np.abs(terms).max(axis=0) > NEGLIGIBLE_TERM)[-1]
            terms = terms[:, :frequencies]
            powers = powers[..., :frequencies]
            blocks.append((powers @ terms[..., None])[..., 0].real)
            terms = terms * powers[:, -1]
        tails = np.maximum(np.hstack(blocks), 0.0)
        return np.minimum.accumulate(tails, axis=1)  # rounding may not make them rise


def _failure_probability(curve: Curve, spans: Floats) -> Floats:
    return -np.expm1(-cum_hazard_within(curve, spans))


def masses_rounded_up(cdf: Cdf, span: Floats, width: Floats, cells: int) -> Floats:
    """[sets, entries, cells], on a lattice that ends at `span`. The whole cells that a life leaves are then exact."""
    points = np.clip(span * (1 + ROUNDING) - width * np.arange(cells)[::-1], 0, span)
    return np.diff(cdf(points), prepend=0.0)


def masses_keeping_mean(cdf: Cdf, width: Floats, cells: int) -> Floats:
    """[sets, entries, cells], by linear binning: each life is shared between the lattice points on its two sides.

    The mass at a point is then the mean of F over the cell after it, less that over the cell before it.
    """
    first_mean = cdf(width * _FIRST_CELL_NODES) @ _FIRST_CELL_WEIGHTS
    at_nodes = [cdf(width * (np.arange(1, cells) + node)) for node in _CELL_NODES]
    cell_means = np.concatenate([first_mean[..., None], np.mean(at_nodes, axis=0)], axis=-1)
    return np.diff(cell_means, prepend=0.0)


def cells_for_scatter(new: Curve, spans: Floats) -> Ints:
    """[horizons]: a number of cells that is fine beside the scatter of life, for `spans` [1, entries, horizons]."""
    lower_quartile, upper_quartile = np.split(new.inverse_cumulative_hazard(_QUARTILE_CUM_HAZARDS), 2, axis=-1)
    if (spans > MOST_LIVES * upper_quartile).any():
        detail = f"With replace, a horizon may span {MOST_LIVES:,} lives of a unit. Check its time unit and usage_rate."
        raise Refusal("too_large", detail, at="/horizons")
    scatter = np.maximum(upper_quartile - lower_quartile, upper_quartile / 100)  # one step may hold both quartiles
    wanted = np.nan_to_num(_CELLS_PER_IQR * spans / scatter).max(axis=(0, 1))
    return 2 ** np.ceil(np.log2(np.clip(wanted, _LEAST_CELLS, _MOST_CELLS))).astype(int)


def cells_for_grid(grids: Floats, spans: Floats, most_cells: Ints | int) -> Ints:
    """[horizons]: a number of cells that gives each point of the grid its own; 0 where that is past `most_cells`."""
    cells = 2 ** np.ceil(np.log2(spans / grids + 1))
    return np.where(cells <= most_cells, cells, 0).astype(int)


def step_grids(curve: Curve, spans: Floats, most_cells: int) -> Floats:
    """[horizons]: the spacing, such as a day, of the grid on which all steps within each span lie.

    On such a grid, lives can add up to exactly the span. The spacing is 0 where no grid of `most_cells` will do.
    """
    no_grids = np.zeros(len(spans))
    if not curve.is_step_function:
        return no_grids
    breaks = np.unique(curve.breaks())
    breaks = breaks[(breaks > 0) & (breaks <= spans.max() * (1 + ROUNDING))]
    if not len(breaks):
        return no_grids
    before = curve.cumulative_hazard(breaks[None, None] * (1 - ROUNDING))[0]
    after = curve.cumulative_hazard(breaks[None, None] * (1 + ROUNDING))[0]
    steps = breaks[(after > before * (1 + 1000 * ROUNDING)).any(axis=0)]  # at the others, H only bends
    return np.array(
        [_greatest_common_divisor(steps[steps <= span * (1 + ROUNDING)], span / (most_cells - 1)) for span in spans]
    )


def _greatest_common_divisor(times: Floats, least: float) -> float:
    """Of rising times, to within rounding. 0 if it is less than `least`."""
    if not len(times):
        return 0.0
    divisors = times[0] / np.arange(1, times[0] / least + ROUNDING)  # those of the first, from the greatest down
    for time in times:
        remainders = np.abs(time - divisors * np.round(time / divisors))
        divisors = divisors[remainders < ROUNDING * time]
        if not len(divisors):
            return 0.0
    return divisors[0]
