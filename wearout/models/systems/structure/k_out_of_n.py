"""k of n for large n, in time that grows with the kinds of member and not with their copies.

The odds of every member are multiplied by one factor, chosen so that about k work. The tilted count is then likely
to be near k, where a short Fourier sum of its generating function gives its probabilities to about 13 digits.
Undoing the tilt, in logarithms, gives those of the true count however small they are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from wearout.core.types import Bools, Floats
from wearout.models.systems.structure.rules import Rule, complement

_WAVES = 48  # past these the generating function is below 1e-15, or the window has no more
_HALVINGS = 20

Waves = NDArray[np.complex128]


class _Tilted(NamedTuple):
    tilt: Floats  # the logarithm of the factor
    norms: Floats  # ln(F + S·factor) of each member, less the tilt for those of the best k
    best: Bools  # whether a member is among the best k
    log_undo: Floats  # turns the tilted probability that exactly k work into the true one
    working: Floats
    window: Floats  # the tilted count lies within this distance of k


class KOutOfN(Rule):
    cost, calls = 80.0, 60

    def __init__(self, needed: int) -> None:
        self.form = self.needed = needed

    def spent(self, members: Floats, copies: Floats) -> Floats:
        tilted = self._tilted(members, copies)
        rarely_works, steps = tilted.tilt > 0, tilted.window
        tail = np.zeros(steps.shape)
        for weight, turn, _, whole in self._waves(tilted, copies):
            # The counts on the rarer side of k are a geometric series away from it.
            step = 1e-300 + np.abs(tilted.tilt) + 1j * np.where(rarely_works, turn, -turn)
            first = np.where(rarely_works, 1.0, np.exp(1j * turn))
            tail += weight * (whole * first * np.expm1(-step * steps) / np.expm1(-step)).real
        rarer = -(tilted.log_undo + np.minimum(tilted.tilt, 0.0) + np.log(tail))
        return np.where(rarely_works, rarer, complement(rarer))

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        tilted = self._tilted(members, copies)
        on_the_edge = np.zeros(members.shape)  # that exactly k - 1 of the others work
        for weight, turn, factors, whole in self._waves(tilted, copies):
            on_the_edge += (weight * whole * np.exp(1j * turn) / factors).real
        return tilted.log_undo - tilted.norms + np.where(tilted.best, 0.0, tilted.tilt) + np.log(on_the_edge)

    def width(self, members: int) -> int:
        return 4 * members

    def _tilted(self, members: Floats, copies: Floats) -> _Tilted:
        # A member that cannot have failed yet must still have odds that can be tilted.
        log_failed = -np.minimum(complement(members), 1e4)
        odds = -members - log_failed
        order = np.argsort(-odds, axis=0)
        running = np.cumsum(np.take_along_axis(np.broadcast_to(copies, odds.shape), order, 0), axis=0)
        kth = np.take_along_axis(odds, np.take_along_axis(order, (running < self.needed).sum(axis=0)[None], 0), 0)[0]
        odds = odds - kth
        reach = np.log(2 * copies.sum(axis=0)) + 1
        nudge = np.zeros(kth.shape)
        for _ in range(_HALVINGS):
            reach = reach / 2
            nudge += np.where((copies * expit(odds + nudge)).sum(axis=0) < self.needed - 0.5, reach, -reach)
        working, best, tilt = expit(odds + nudge), odds >= 0, nudge - kth
        norms = np.where(best, np.logaddexp(0, -odds - nudge) - members, np.logaddexp(0, odds + nudge) + log_failed)
        log_undo = (copies * norms).sum(axis=0) + ((copies * best).sum(axis=0) - self.needed) * tilt
        spread = np.sqrt((copies * working * (1 - working)).sum(axis=0))
        return _Tilted(tilt, norms, best, log_undo, working, np.ceil(8 * spread + 14))

    def _waves(self, tilted: _Tilted, copies: Floats) -> Iterator[tuple[Floats, Floats, Waves, Waves]]:
        """Each frequency's weight and angle, each member's generating function there, and that of the count less k."""
        period = 2 * tilted.window + 1
        for wave in range(int(min(_WAVES, np.nanmax(tilted.window, initial=0))) + 1):
            turn = 2 * np.pi * wave / period
            factors = 1 + tilted.working * np.expm1(1j * turn)
            whole = (factors**copies if copies.max() > 1 else factors).prod(axis=0) * np.exp(-1j * self.needed * turn)
            yield (2 if wave else 1) * (wave <= tilted.window) / period, turn, factors, whole
