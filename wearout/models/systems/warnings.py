"""Components' warnings as the system's: each names its component, and thousands alike become one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from wearout.core.errors import Caution
from wearout.life.model import Flag, Reach
from wearout.life.scenario_batch import Conditions
from wearout.models.systems.components import Batch, Component

MOST_ALIKE = 10


def named(raised: Iterable[tuple[Component, Caution]]) -> list[Caution]:
    """A warning for each component; but one for all, where too many of one version have the same code."""
    groups: dict[tuple[str, str], dict[str, list[Caution]]] = defaultdict(dict)
    for component, caution in raised:
        own = groups[caution["code"], str(component.model.version)].setdefault(component.name, [])
        own += [caution] * (caution not in own)
    cautions = []
    for group in groups.values():
        names = list(group)
        for name in names if len(names) <= MOST_ALIKE else names[:1]:
            lead = f"Component {name}"
            if len(names) > MOST_ALIKE:
                lead += f" (likewise {', '.join(names[1:MOST_ALIKE])} and {len(names) - MOST_ALIKE:,} more)"
            cautions += [each | {"component": name, "detail": f"{lead}: {each['detail']}"} for each in group[name]]
    return cautions


def component_flags(batches: Sequence[Batch], conditions: Conditions, reach: Reach) -> list[Flag]:
    raised: list[tuple[Batch, Caution]] = []
    concerning: dict[int, list[tuple[int, int]]] = defaultdict(list)  # for each scenario: a caution and a component
    for batch in batches:
        for rows, caution in batch.flags(conditions, reach):
            for row in rows.tolist():
                concerning[row % len(conditions)].append((len(raised), row // len(conditions)))
            raised.append((batch, caution))
    alike = defaultdict(list)
    for scenario, found in concerning.items():
        alike[tuple(found)].append(scenario)
    return [
        Flag(np.array(scenarios), caution)
        for found, scenarios in alike.items()
        for caution in named((raised[flag][0].components[place], raised[flag][1]) for flag, place in found)
    ]
