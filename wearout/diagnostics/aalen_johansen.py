"""The cumulative incidence that the data shows without a model: the Aalen-Johansen estimate."""

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import Category, LifeData
from wearout.data.risk_sets import RiskSets


def aalen_johansen(data: LifeData, modes: Category) -> tuple[Floats, dict[str, Floats]]:
    """The failure ages [steps], and for each mode F_j [steps] = Σ S(t-)·d_j / n over the ages so far.

    S is the Kaplan-Meier estimate of all failures, and d_j of the n units at risk failed by mode j. A failure in an
    interval counts at its upper end, as in a life table.
    """
    sets = RiskSets(LifeData(data.last_seen, data.upper, data.entry, data.count))
    at_risk = sets.at_risk(sets.count)
    survival_before = np.append(1.0, np.cumprod(1 - sets.step_failures / at_risk))[:-1]
    step, code, count = (each[sets.failed] for each in (sets.last_step, modes.codes[sets.order], sets.count))
    incidence = {}
    for own, mode in enumerate(modes.levels):
        failures = np.bincount(step, count * (code == own), sets.steps)
        incidence[mode] = np.cumsum(survival_before * failures / at_risk)
    return sets.step_time, incidence
