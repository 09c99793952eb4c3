"""Components' warnings as the system's: each names its component, and thousands alike become one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.life.model import QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.systems.components import Batch, Component

MOST_ALIKE = 10


def named(raised: Iterable[tuple[Component, ModelWarning]]) -> list[ModelWarning]:
    """A warning for each component; but one for all, where too many of one version have the same code."""
    groups: dict[tuple[str, str], dict[str, list[ModelWarning]]] = defaultdict(dict)
    for component, warning in raised:
        own = groups[warning["code"], str(component.model.version)].setdefault(component.name, [])
        own += [warning] * (warning not in own)
    cautions = []
    for group in groups.values():
        names = list(group)
        for name in names if len(names) <= MOST_ALIKE else names[:1]:
            lead = f"Component {name}"
            if len(names) > MOST_ALIKE:
                lead += f" (likewise {', '.join(names[1:MOST_ALIKE])} and {len(names) - MOST_ALIKE:,} more)"
            cautions += [each | {"component": name, "detail": f"{lead}: {each['detail']}"} for each in group[name]]
    return cautions


def component_warnings(batches: Sequence[Batch], conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
    raised: list[tuple[Batch, ModelWarning]] = []
    concerning: dict[int, list[tuple[int, int]]] = defaultdict(list)  # for each scenario: a caution and a component
    for batch in batches:
        for rows, warning in batch.scenario_warnings(conditions, reach):
            for row in rows.tolist():
                concerning[row % len(conditions)].append((len(raised), row // len(conditions)))
            raised.append((batch, warning))
    alike = defaultdict(list)
    for scenario, found in concerning.items():
        alike[tuple(found)].append(scenario)
    return [
        ScenarioWarning(np.array(scenarios), warning)
        for found, scenarios in alike.items()
        for warning in named((raised[flag][0].components[place], raised[flag][1]) for flag, place in found)
    ]
