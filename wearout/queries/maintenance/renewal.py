"""How often a unit that fails within a span of use fails again, if it is renewed each time.

Each life is put on a lattice in a way that keeps its mean, and sums of lives become products of their transforms.
"""

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve

ROUNDING = 1e-9


def step_grids(curve: Curve, spans: Floats, most_cells: int) -> Floats:
    """For each span, the widest spacing of which all steps within it are multiples. 0 if it needs too many cells."""
    if not curve.is_step_function:
        return np.zeros(len(spans))
    breaks = np.unique(curve.breaks())
    breaks = breaks[(breaks > 0) & (breaks <= spans.max() * (1 + ROUNDING))]
    if not len(breaks):
        return np.zeros(len(spans))
    before, after = (curve.cumulative_hazard(breaks[None, None] * (1 + side * ROUNDING))[0] for side in (-1, 1))
    steps = breaks[(after > before * (1 + 1000 * ROUNDING)).any(axis=0)]  # the others are bends
    return np.array([_spacing(steps[steps <= span * (1 + ROUNDING)], span / (most_cells - 1)) for span in spans])


def cells_on_grid(grids: Floats, spans: Floats, most: int) -> Ints:
    """How many cells give each point of a grid its own. 0 where that is more than `most`."""
    cells = 2 ** np.ceil(np.log2(spans / grids + 1))
    return np.where(cells <= most, cells, 0).astype(int)


def _spacing(steps: Floats, least: float) -> float:
    if not len(steps):
        return 0.0
    spacings = steps[0] / np.arange(1, steps[0] / least + ROUNDING)
    for step in steps:
        if not len(spacings := spacings[np.abs(step - spacings * np.round(step / spacings)) < ROUNDING * step]):
            return 0.0
    return spacings[0]


MOST_LIVES = 2000

_LEAST_CELLS, _MOST_CELLS = 64, 2**15
_CELLS_PER_SPREAD = 12
_MOST_FAILURES_PER_CELL = 8
_DAMPING = 1e-4  # over the span; its square is the share that wraps round the transform
_BLOCK = 16
_NEGLIGIBLE = 1e-9

_NODES = (1 + np.polynomial.legendre.leggauss(2)[0]) / 2
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(12)
# In the first cell time goes as a fourth power, which smooths a hazard that starts at infinity.
_FIRST_NODES, _FIRST_WEIGHTS = ((1 + _ROOTS) / 2) ** 4, 2 * ((1 + _ROOTS) / 2) ** 3 * _ROOT_WEIGHTS


def spent_within(curve: Curve, times: Floats) -> Floats:
    """The cumulative hazard. A unit that is older than the model allows has none to give, and fails at once."""
    spent = curve.cumulative_hazard(times)
    return np.where(times > 0, np.where(np.isnan(spent), np.inf, spent), 0.0)


class Renewal:
    """Of units whose `present` life ends within `span` [1, entries, 1], and whose later lives are `new`.

    The steps of `new` are multiples of `grid`, unless that is 0. A lattice that is fine enough keeps them exactly.
    """

    def __init__(self, present: Curve, new: Curve, span: Floats, cells: int, grid: float) -> None:
        cuts = np.floor(grid * (cells - 1) / span + ROUNDING)
        on_grid = (cuts >= 1) & (span > 0)
        # Off the grid, a lattice point stands for the half cell on each side.
        width = np.where(on_grid, grid / cuts, span / (cells - 0.5))
        lives = _lattice_up_to(present, span, width, cells) if on_grid.any() else np.zeros(1)
        if not on_grid.all():
            lives = np.where(on_grid, lives, _lattice(present, width, cells))
        damping = _DAMPING ** (np.arange(cells) / cells)
        first, self._life = (np.fft.rfft(each * damping, 2 * cells) for each in (lives, _lattice(new, width, cells)))
        # By Parseval's theorem, a sum over frequencies then gives the chance that two lives end within the span.
        window = np.fft.rfft(1 / damping, 2 * cells).conj() / cells
        window[[0, -1]] /= 2
        failed = -np.expm1(-spent_within(present, span))
        self._second = first * self._life * window * np.where(failed > 1e-200, 1 / failed, 0.0)
        later = (self._second / (1 - self._life)).real.sum(axis=-1)
        # [variants, entries]: the expected failures, the first included. Infinite where they are past counting.
        self.means = np.where(np.abs(later) < _MOST_FAILURES_PER_CELL * cells, 1 + np.maximum(later, 0.0), np.inf)

    def tails(self, variant: int) -> Floats:
        """[entries, k]: the chance of more than k failures."""
        term, life = self._second[variant], self._life[variant]
        if np.isinf(self.means[variant]).any():
            return np.full((len(life), 1), np.inf)
        powers = np.cumprod(np.broadcast_to(life[:, None], (len(life), _BLOCK, life.shape[1])), axis=1)
        blocks = [np.ones((len(life), 1)), term.real.sum(axis=1, keepdims=True)]
        while blocks[-1][:, -1].max() > _NEGLIGIBLE:
            # The more lives are summed, the fewer frequencies are left.
            live = 1 + np.flatnonzero(np.abs(term).max(axis=0) > 1e-16)[-1]
            term, powers = term[:, :live], powers[..., :live]
            blocks.append((powers @ term[..., None])[..., 0].real)
            term = term * powers[:, -1]
        return np.minimum.accumulate(np.maximum(np.hstack(blocks), 0.0), axis=1)


def cells_for(new: Curve, spans: Floats) -> Ints:
    """For each horizon of `spans` [1, entries, horizons], a lattice that is fine beside the scatter of life."""
    early, late = np.split(new.inverse_cumulative_hazard(np.log([[[4 / 3, 4.0]]])), 2, axis=-1)
    if (spans > MOST_LIVES * late).any():
        detail = f"With replace, a horizon may span {MOST_LIVES:,} lives of a unit. Check its time unit and usage_rate."
        raise Refusal("too_large", detail, at="/horizons")
    wanted = np.nan_to_num(_CELLS_PER_SPREAD * spans / np.maximum(late - early, late / 100)).max(axis=(0, 1))
    return 2 ** np.ceil(np.log2(np.clip(wanted, _LEAST_CELLS, _MOST_CELLS))).astype(int)


def _lattice_up_to(curve: Curve, span: Floats, width: Floats, cells: int) -> Floats:
    """With the last point at `span`, and each life rounded up: the whole cells that it leaves are then exact."""
    points = np.clip(span * (1 + ROUNDING) - width * np.arange(cells)[::-1], 0, span)
    return np.diff(-np.expm1(-spent_within(curve, points)), prepend=0.0)


def _lattice(curve: Curve, width: Floats, cells: int) -> Floats:
    """Differences of the mean failure probability in each cell: this shares each life between its two neighbours."""

    def failed(at: Floats) -> Floats:
        return -np.expm1(-spent_within(curve, width * at))

    first = failed(_FIRST_NODES) @ _FIRST_WEIGHTS
    later = np.mean([failed(np.arange(1, cells) + node) for node in _NODES], axis=0)
    return np.diff(np.concatenate([first[..., None], later], axis=-1), prepend=0.0)
