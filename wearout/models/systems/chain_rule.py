"""A large system's curve at the parameter sets of Wald bounds, by the chain rule.

Set 0 is the estimate, set 1 is the centre of the bounds, and each later set is a tiny step from the centre in one
parameter of one fit. A step changes only the leaves that use that fit, and to first order the system follows them:

    ΔH = Σ ∂H/∂Hᵢ·ΔHᵢ

So the structure function is evaluated for two sets, however many fits there are.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import STEP, Perturbations
from wearout.models.systems.block_diagram import BlockDiagram
from wearout.models.systems.components import ParameterSets
from wearout.models.systems.curve import BlockCurve, Quantity
from wearout.models.systems.standby.sums import ConvolutionBudget

_CENTRE, _FIRST_STEP = 1, 2  # indices of parameter sets
_LEAST_SETS = 12  # for fewer, the chain rule saves nothing
_TIME_STEP = 1e-6  # relative, of a forward difference
_SMALL_CHANGE = 1e3 * STEP  # relative


def suits_chain_rule(perturbations: Perturbations) -> bool:
    """Whether there are many parameter sets, and all after the centre are within a step of it."""
    if ParameterSets.of(perturbations).size < _LEAST_SETS:
        return False
    return all(
        len(z) > _FIRST_STEP and np.abs(z[_FIRST_STEP:] - z[_CENTRE]).max() < 2 * STEP for z in perturbations.values()
    )


class _PerturbedBlock(NamedTuple):
    sets: Ints  # the steps that change it
    curve: BlockCurve  # at the centre, and then at those


class ChainRuleCurve(Curve):
    """Where each set has times of its own, there is no one point to expand about, and all are evaluated in full."""

    def __init__(self, block_diagram: BlockDiagram, batch: ScenarioBatch, perturbations: Perturbations) -> None:
        self.block_diagram = block_diagram
        self.batch = batch
        self.sets = ParameterSets.of(perturbations)
        estimate_and_centre = {key: z[:_FIRST_STEP] for key, z in perturbations.items()}
        self.base = block_diagram.curve(batch, ParameterSets.of(estimate_and_centre))
        self.is_step_function = self.base.is_step_function

        steps_of = {
            key: _FIRST_STEP + np.flatnonzero((z[_FIRST_STEP:] != z[_CENTRE]).any(axis=1))
            for key, z in perturbations.items()
        }
        self.perturbed_blocks = []
        for index, block in enumerate(block_diagram.blocks):
            keys = [key for fit in block.uncertainties for key in fit.keys if key in perturbations]
            if keys:
                steps = np.unique(np.concatenate([steps_of[key] for key in keys]))
                own_sets = ParameterSets.of({key: perturbations[key][[_CENTRE, *steps]] for key in keys})
                budget = ConvolutionBudget(expected=0)  # its standbys were convolved for `base`
                curve = block_diagram.block_curve(index, batch, own_sets, budget)
                self.perturbed_blocks.append(_PerturbedBlock(steps, curve))

    def cumulative_hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.cumulative_hazard(times)
        return _all_sets(self.base.cumulative_hazard(times), self.base.in_chunks(self._cum_hazard_changes, times))

    def hazard(self, times: Floats) -> Floats:
        if len(times) > 1:
            return self._in_full.hazard(times)
        return _all_sets(self.base.hazard(times), self.base.in_chunks(self._hazard_changes, times))

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        """The time t at which H(t) is a target changes by Δt = (Δtarget − ΔH(t)) / h(t)."""
        target_changes: Floats | float = 0.0
        if len(cum_hazard) > _FIRST_STEP:
            if not np.allclose(cum_hazard[_FIRST_STEP:], cum_hazard[_CENTRE], rtol=_SMALL_CHANGE, atol=0):
                return self._in_full.inverse_cumulative_hazard(cum_hazard)
            target_changes = cum_hazard - cum_hazard[_CENTRE]
        base_times = self.base.inverse_cumulative_hazard(cum_hazard[:_FIRST_STEP])
        centre_times = base_times[-1:]
        shortfall = target_changes - self.base.in_chunks(self._cum_hazard_changes, centre_times)
        return _all_sets(base_times, shortfall / self.base.hazard(centre_times)[-1])

    def breaks(self) -> Floats:
        return self.base.breaks()

    @cached_property
    def _in_full(self) -> Curve:
        return self.block_diagram.curve(self.batch, self.sets)

    def _cum_hazard_changes(self, times: Floats) -> Floats:
        derivatives = self._partial_derivatives(self._leaves_at_centre("cumulative_hazard", times))
        return self._weighted_changes("cumulative_hazard", derivatives, times)

    def _hazard_changes(self, times: Floats) -> Floats:
        """Δh is the time derivative of ΔH: Σ ∂H/∂Hᵢ·Δhᵢ + Σ d(∂H/∂Hᵢ)/dt·ΔHᵢ."""
        cum_hazard = self._leaves_at_centre("cumulative_hazard", times)
        hazard = self._leaves_at_centre("hazard", times)
        derivatives = self._partial_derivatives(cum_hazard)
        dt = _TIME_STEP * np.where(times > 0, times, 1 / hazard.max(axis=0))
        later_derivatives = self._partial_derivatives(cum_hazard + np.nan_to_num(dt * hazard))
        rates = np.nan_to_num((later_derivatives - derivatives) / dt)
        through_hazards = self._weighted_changes("hazard", derivatives, times)
        return through_hazards + self._weighted_changes("cumulative_hazard", rates, times)

    def _leaves_at_centre(self, quantity: Quantity, times: Floats) -> Floats:
        """[leaves, 1, scenarios, times]."""
        return self.base.leaf_values(quantity, times)[:, -1:]

    def _partial_derivatives(self, leaves: Floats) -> Floats:
        structure_function = self.block_diagram.structure_function
        return structure_function.partial_derivatives(structure_function.cumulative_hazards(leaves))

    def _weighted_changes(self, quantity: Quantity, weights: Floats, times: Floats) -> Floats:
        """[sets, scenarios, times]: Σ weightᵢ·ΔHᵢ or Σ weightᵢ·Δhᵢ, with weights [leaves, 1, scenarios, times]."""
        total = np.zeros((self.sets.size, *weights.shape[2:]))
        for sets, curve in self.perturbed_blocks:
            values = curve.values(quantity, times)
            centre = values[:, :1]
            changes = np.where(np.isfinite(centre), values[:, 1:] - centre, 0.0)
            if changes.size:
                total[sets] += (changes * weights[curve.rows]).sum(axis=0)
        return total


def _all_sets(base: Floats, changes: Floats) -> Floats:
    """From the values at the estimate and the centre, which may be one row, and each set's change from the centre."""
    estimate, centre = base[0], base[-1]
    steps = centre + np.nan_to_num(changes[_FIRST_STEP:], posinf=0.0, neginf=0.0)
    return np.concatenate([[estimate, centre], steps])
