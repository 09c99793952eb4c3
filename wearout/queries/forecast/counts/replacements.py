"""The number of planned replacements of a unit, and of all its replacements, under age replacement at T.

A new part fails at an age up to T, or else is replaced at exactly T, with probability p = S(T). The present part is
due after c, and gets there with probability p₀.

While nothing fails, the replacements come at exactly c, c + T, c + 2T, ..., the k-th with probability p₀·pᵏ⁻¹. These
are counted as they are. All other histories are summed on a lattice whose cells divide T, as in `renewal`, with the
discrete Fourier transforms

    f₀  of the present part's failure          f  of a new part's failure
    g   of its successor's failure, at c + X   P  of a new part's planned replacement

From one counted replacement to the next, a history is multiplied by φ = f + P if all count, and by φ = P / (1 - f) if
only planned ones do. The histories with a failure that end in the (k + 1)-th counted replacement have the transform

    R₀ = f₀·e,   Rₖ = Rₖ₋₁·φ + g·Pᵏ⁻¹·e,   where e is 1 if all count, and φ if only planned ones do.
"""

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.queries.forecast.age_replaced import AgeReplacedCurve
from wearout.queries.forecast.renewal import (
    MOST_FAILURES_PER_CELL,
    NEGLIGIBLE_TAIL,
    NEGLIGIBLE_TERM,
    ROUNDING,
    DampedTransform,
    cum_hazard_within,
    masses_keeping_mean,
    masses_rounded_up,
)

_STEPS_BETWEEN_PRUNING = 8


class ReplacementCounts:
    """The distributions of both counts, for each parameter set and entry.

    `span`, `scheduled` and `factor` are [1, entries, 1]: the use that is forecast, the replacements in it if nothing
    fails, and a factor on every H. The cells divide `pitch`, which divides T and is at least span / (cells - 1).
    """

    def __init__(
        self, curve: AgeReplacedCurve, span: Floats, scheduled: Ints, factor: Floats, cells: int, pitch: float
    ) -> None:
        replace_at, first_due = curve.replace_at, curve.first_due
        width = pitch / np.floor(pitch * (cells - 1) / np.where(span > 0, span, pitch) + ROUNDING)

        def present_fails(times: Floats) -> Floats:
            return -np.expm1(-factor * cum_hazard_within(curve.remaining, np.minimum(times, first_due)))

        def new_fails(times: Floats) -> Floats:
            return -np.expm1(-factor * cum_hazard_within(curve.new, np.minimum(times, replace_at)))

        def successor_fails(times: Floats) -> Floats:
            return new_fails(np.maximum(times - first_due, 0.0))

        transform = DampedTransform(cells)
        p0 = 1 - present_fails(first_due)
        p = np.exp(-factor * curve.cum_hazard_of_cycle)
        at_replacement_age = (np.arange(cells) == np.round(replace_at / width)).astype(float)
        self._cells = cells
        self._scheduled = scheduled
        self._p0, self._p = np.broadcast_arrays(p0, p)
        self._f0, self._g, self._f, self._planned = np.broadcast_arrays(
            transform.of(masses_rounded_up(present_fails, span, width, cells)) * transform.window,
            transform.of(masses_rounded_up(successor_fails, span, width, cells)) * transform.window * p0,
            transform.of(masses_keeping_mean(new_fails, width, cells)),
            transform.of(at_replacement_age) * p,
        )

    def means(self, *, planned_only: bool) -> Floats:
        """[sets, entries]: E[N], infinite if it is past counting."""
        step, first, entering = self._recurrence(planned_only)
        after_failure = ((first + entering / (1 - self._planned)) / (1 - step)).real.sum(axis=-1)
        p, scheduled = self._p, self._scheduled
        geometric_sum = np.where((p < 1) & (scheduled > 0), np.expm1(scheduled * np.log(p)) / (p - 1), scheduled)
        is_countable = np.abs(after_failure) < MOST_FAILURES_PER_CELL * self._cells
        return np.where(is_countable, (self._p0 * geometric_sum)[..., 0] + np.maximum(after_failure, 0.0), np.inf)

    def tail_probabilities(self, *, planned_only: bool) -> list[Floats]:
        """For each parameter set, [entries, k]: P(N > k), until it is negligible. Infinite if N is past counting."""
        is_countable = np.isfinite(self.means(planned_only=planned_only)).all(axis=1)
        sets = np.flatnonzero(is_countable)  # those whose tails go on
        step, terms, entering, planned = (each[sets] for each in (*self._recurrence(planned_only), self._planned))
        columns: list[Floats] = []
        while len(sets):
            k = len(columns)
            tail = np.zeros(self._p.shape[:2])
            without_failure = (self._p0[sets] * self._p[sets] ** k * (k < self._scheduled))[..., 0]
            tail[sets] = np.clip(terms.real.sum(axis=-1) + without_failure, 0.0, 1.0)
            columns.append(tail)
            terms *= step
            terms += entering
            entering *= planned
            if k % _STEPS_BETWEEN_PRUNING == _STEPS_BETWEEN_PRUNING - 1:
                checkpoint()
                goes_on = tail[sets].max(axis=1) > NEGLIGIBLE_TAIL
                size = (np.abs(terms) + np.abs(entering)).max(axis=(0, 1))
                frequencies = 1 + np.flatnonzero(size > NEGLIGIBLE_TERM).max(initial=0)
                sets = sets[goes_on]
                step, terms, entering, planned = (
                    each[goes_on, :, :frequencies] for each in (step, terms, entering, planned)
                )
        by_set = [np.full((self._p.shape[1], 1), np.inf)] * len(self._p)
        for parameter_set in np.flatnonzero(is_countable):
            tails = np.minimum.accumulate(np.column_stack([column[parameter_set] for column in columns]), axis=1)
            by_set[parameter_set] = tails[:, : max(1, np.count_nonzero(tails.max(axis=0) > NEGLIGIBLE_TAIL))]
        return by_set

    def _recurrence(self, planned_only: bool) -> tuple[Floats, Floats, Floats]:
        """φ, f₀·e and g·e. The last two hold the window, so their sums over the frequencies are probabilities."""
        if not planned_only:
            return self._f + self._planned, self._f0, self._g
        step = np.where(self._planned == 0, 0.0, self._planned / (1 - self._f))
        return step, self._f0 * step, self._g * step
