"""Wald bounds on a large system, at a cost that does not grow with the number of its fits.

A Wald variant is one tiny step of one fit. It moves only that fit's blocks, and the system follows them by the
chain rule; so the circuit is evaluated at the centre alone, and not once for each variant.
"""

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import STEP, Perturbations
from wearout.models.systems.block_diagram import BlockDiagram
from wearout.models.systems.components import ParameterSets
from wearout.models.systems.curve import BlockCurve

_WORTH_IT = 12  # variants
_AHEAD = 1e-6  # of the time


def is_linear(perturbations: Perturbations) -> bool:
    """Whether there are many variants, and all after the second are within a step of it."""
    many = ParameterSets.of(perturbations).size >= _WORTH_IT
    return many and all(
        len(each) > 2 and np.abs(each[2:] - each[1]).max() < 2 * STEP for each in perturbations.values()
    )


class ChainRuleCurve(Curve):
    def __init__(self, block_diagram: BlockDiagram, conditions: ScenarioBatch, perturbations: Perturbations) -> None:
        self.block_diagram, self.conditions, self.perturbations = block_diagram, conditions, perturbations
        self.variants = ParameterSets.of(perturbations).size
        self.ends = block_diagram.curve(
            conditions, ParameterSets.of({key: each[:2] for key, each in perturbations.items()})
        )
        self.is_step_function = self.ends.is_step_function
        moving = {key: (each[2:] != each[1]).any(axis=1).nonzero()[0] + 2 for key, each in perturbations.items()}
        self.moved: list[tuple[BlockCurve, Ints]] = []  # a block at the centre and then in the variants that move it
        for place, block in enumerate(block_diagram.blocks):
            if keys := [fit.key for fit in block.uncertainties if fit.key in perturbations]:
                rows = np.unique(np.concatenate([moving[key] for key in keys]))
                own = ParameterSets.of({key: perturbations[key][[1, *rows]] for key in keys})
                self.moved.append((block_diagram.source(place, conditions, own), rows))

    def cumulative_hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.cumulative_hazard(times)
        return self._joined(self.ends.cumulative_hazard(times), self.ends.in_chunks(self._spent_changes, times))

    def hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.hazard(times)
        return self._joined(self.ends.hazard(times), self.ends.in_chunks(self._hazard_changes, times))

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        ends = self.ends.inverse_cumulative_hazard(levels[:2])
        if len(levels) > 2 and not np.allclose(levels[2:], levels[1:2], rtol=1e3 * STEP, atol=0):
            return self._in_full.inverse_cumulative_hazard(levels)
        centre = ends[-1:]
        short = (levels - levels[1:2] if len(levels) > 2 else 0.0) - self.ends.in_chunks(self._spent_changes, centre)
        return self._joined(ends, short / self.ends.hazard(centre)[-1])

    def breaks(self) -> Floats:
        return self.ends.breaks()

    @cached_property
    def _in_full(self) -> Curve:
        return self.block_diagram.curve(self.conditions, ParameterSets.of(self.perturbations))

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
        structure_function = self.block_diagram.structure_function
        return structure_function.slopes(structure_function.spent(leaves))

    def _changes(self, name: str, slopes: Floats, times: Floats) -> Floats:
        changes = np.zeros((self.variants, *slopes.shape[2:]))
        for source, rows in self.moved:
            values = source.measure(name, times)
            steps = np.where(np.isfinite(values[:, :1]), values[:, 1:] - values[:, :1], 0.0)
            if steps.size:
                changes[rows] += (steps * slopes[source.rows]).sum(axis=0)
        return changes
