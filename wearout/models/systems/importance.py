"""Birnbaum's and the criticality importance of each component, over time.

    I_B(i)  = ∂S/∂Sᵢ         the probability that the other parts make part i critical: the system works if it does
    I_CR(i) = I_B(i)·Fᵢ/F    the probability that part i is critical and has failed, given that the system has

At a system age a, the same formulas hold for S(a + t)/S(a) and Sᵢ(a + t)/Sᵢ(a), so I_B gains the factor Sᵢ(a)/S(a).
"""

import numpy as np

from wearout.core.types import Floats
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.systems.components import ESTIMATE
from wearout.models.systems.model import SystemModel
from wearout.models.systems.structure.modules import parts_of
from wearout.models.systems.structure.rules import INFINITE_H, complement


def importance(model: SystemModel, batch: ScenarioBatch, times: Floats) -> Floats:
    """[2, scenarios, components, times]: I_B and I_CR, at the estimate. I_CR is NaN while F is 0."""
    structure_function = model.block_diagram.structure_function
    curve = model.block_diagram.curve(batch, ESTIMATE)
    leaves, system = slice(structure_function.leaf_count), -1  # rows of the tables of H, [rows, scenarios, times]
    age = batch.age[None, :, None]
    # At age 0 nothing is known to have survived, even where a curve steps at 0.
    at_age = np.where(age > 0, curve.cumulative_hazards(age)[:, 0], 0.0)

    chunks = []
    for chunk in curve.chunks(age + times):
        cum_hazard = curve.cumulative_hazards(chunk)[:, 0]
        log_birnbaum = structure_function.log_birnbaum(cum_hazard) - at_age[leaves] + at_age[system]
        log_failure = -complement(np.maximum(cum_hazard - at_age, 0.0))
        log_criticality = log_birnbaum + log_failure[leaves] - log_failure[system]
        log_criticality = np.where(log_failure[system] > -INFINITE_H, log_criticality, np.nan)
        chunks.append(np.exp(np.minimum([log_birnbaum, log_criticality], 0.0)))
    by_component = _by_component(model, np.concatenate(chunks, axis=-1))
    return np.ascontiguousarray(by_component.swapaxes(1, 2))


def _by_component(model: SystemModel, by_leaf: Floats) -> Floats:
    """[2, components, ...] from [2, leaves, ...].

    A standby's parts get the standby's values, and a component with several parts the greatest of theirs.
    """
    index_of = {name: index for index, name in enumerate(model.components)}
    pairs = [
        (index_of[part.name], row) for row, leaf in enumerate(model.block_diagram.leaves) for part in parts_of(leaf)
    ]
    components, rows = np.array(sorted(pairs)).T
    first_of_each = np.searchsorted(components, range(len(index_of)))
    return np.maximum.reduceat(by_leaf[:, rows], first_of_each, axis=1)
