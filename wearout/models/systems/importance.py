"""How much each component matters to the system, at each time."""

import numpy as np

from wearout.core.types import Floats
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.systems.components import ESTIMATE
from wearout.models.systems.model import SystemModel
from wearout.models.systems.structure.modules import parts_of
from wearout.models.systems.structure.rules import DEAD, complement


def importance(model: SystemModel, conditions: ScenarioBatch, times: Floats) -> Floats:
    """[2, scenarios, components, times]: Birnbaum's ∂S/∂S_i, and the criticality, which is that times F_i/F.

    All four probabilities are those from the system's age on. A name that stands for several parts gets the
    greatest of their values, and the members of a standby those of the standby.
    """
    structure_function, curve = model.block_diagram.structure_function, model.block_diagram.curve(conditions, ESTIMATE)
    age = conditions.age[None, :, None]
    start = structure_function.spent(curve.leaves("cumulative_hazard", age))[:, 0] * (age[0] > 0)
    places = {name: place for place, name in enumerate(model.components)}
    pairs = [(places[part.name], row) for row, leaf in enumerate(model.block_diagram.leaves) for part in parts_of(leaf)]
    owners, rows = np.array(sorted(pairs)).T
    chunks = []
    for chunk in curve.chunks(age + times):
        spent = structure_function.spent(curve.leaves("cumulative_hazard", chunk))[:, 0]
        birnbaum = structure_function.log_birnbaum(spent) - start[: structure_function.leaves] + start[-1]
        log_failed = -complement(np.maximum(spent - start, 0.0))
        criticality = np.where(
            log_failed[-1] > -DEAD, birnbaum + log_failed[: structure_function.leaves] - log_failed[-1], np.nan
        )
        chunks.append(np.exp(np.minimum([birnbaum, criticality], 0.0)))
    by_leaf = np.concatenate(chunks, axis=-1)
    by_name = np.maximum.reduceat(by_leaf[:, rows], np.searchsorted(owners, range(len(places))), axis=1)
    return np.ascontiguousarray(by_name.swapaxes(1, 2))
