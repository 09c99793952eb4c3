"""Wald bounds on a large system, at a cost that does not grow with the number of its fits.

A Wald variant is one tiny step of one fit. It moves only that fit's blocks, and the system follows them by the
chain rule; so the circuit is evaluated at the centre alone, and not once for each variant.
"""

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.life.scenario_batch import Conditions
from wearout.life.uncertainty import STEP, Shifts
from wearout.models.systems.assembly import Assembly
from wearout.models.systems.components import Variants
from wearout.models.systems.curve import Source

_WORTH_IT = 12  # variants
_AHEAD = 1e-6  # of the time


def is_linear(shifts: Shifts) -> bool:
    """Whether there are many variants, and all after the second are within a step of it."""
    many = Variants.of(shifts).size >= _WORTH_IT
    return many and all(len(each) > 2 and np.abs(each[2:] - each[1]).max() < 2 * STEP for each in shifts.values())


class LinearCurve(Curve):
    def __init__(self, assembly: Assembly, conditions: Conditions, shifts: Shifts) -> None:
        self.assembly, self.conditions, self.shifts = assembly, conditions, shifts
        self.variants = Variants.of(shifts).size
        self.ends = assembly.curve(conditions, Variants.of({key: each[:2] for key, each in shifts.items()}))
        self.stepped = self.ends.stepped
        moving = {key: (each[2:] != each[1]).any(axis=1).nonzero()[0] + 2 for key, each in shifts.items()}
        self.moved: list[tuple[Source, Ints]] = []  # a block at the centre and then in the variants that move it
        for place, block in enumerate(assembly.blocks):
            if keys := [fit.key for fit in block.uncertainties if fit.key in shifts]:
                rows = np.unique(np.concatenate([moving[key] for key in keys]))
                own = Variants.of({key: shifts[key][[1, *rows]] for key in keys})
                self.moved.append((assembly.source(place, conditions, own), rows))

    def cumulative_hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.cumulative_hazard(times)
        return self._joined(self.ends.cumulative_hazard(times), self.ends.in_chunks(self._spent_changes, times))

    def hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.hazard(times)
        return self._joined(self.ends.hazard(times), self.ends.in_chunks(self._hazard_changes, times))

    def life(self, levels: Floats) -> Floats:
        ends = self.ends.life(levels[:2])
        if len(levels) > 2 and not np.allclose(levels[2:], levels[1:2], rtol=1e3 * STEP, atol=0):
            return self._in_full.life(levels)
        centre = ends[-1:]
        short = (levels - levels[1:2] if len(levels) > 2 else 0.0) - self.ends.in_chunks(self._spent_changes, centre)
        return self._joined(ends, short / self.ends.hazard(centre)[-1])

    def breaks(self) -> Floats:
        return self.ends.breaks()

    @cached_property
    def _in_full(self) -> Curve:
        return self.assembly.curve(self.conditions, Variants.of(self.shifts))

    def _joined(self, ends: Floats, changes: Floats) -> Floats:
        return np.concatenate([ends[[0, -1]], ends[-1] + np.nan_to_num(changes[2:], posinf=0.0, neginf=0.0)])

    def _spent_changes(self, times: Floats) -> Floats:
        spent = self.ends.leaves("cumulative_hazard", times)[:, -1:]
        return self._changes("cumulative_hazard", self._slopes(spent), times)

    def _hazard_changes(self, times: Floats) -> Floats:
        # The hazard is Σ slope·h, so it moves with each h, and with each H as fast as its slope changes in time.
        spent, hazard = (self.ends.leaves(name, times)[:, -1:] for name in ("cumulative_hazard", "hazard"))
        slopes = self._slopes(spent)
        ahead = _AHEAD * np.where(times > 0, times, 1 / hazard.max(axis=0))
        turning = np.nan_to_num((self._slopes(spent + np.nan_to_num(ahead * hazard)) - slopes) / ahead)
        return self._changes("hazard", slopes, times) + self._changes("cumulative_hazard", turning, times)

    def _slopes(self, leaves: Floats) -> Floats:
        circuit = self.assembly.circuit
        return circuit.slopes(circuit.spent(leaves))

    def _changes(self, name: str, slopes: Floats, times: Floats) -> Floats:
        changes = np.zeros((self.variants, *slopes.shape[2:]))
        for source, rows in self.moved:
            values = source.measure(name, times)
            steps = np.where(np.isfinite(values[:, :1]), values[:, 1:] - values[:, :1], 0.0)
            if steps.size:
                changes[rows] += (steps * slopes[source.rows]).sum(axis=0)
        return changes
