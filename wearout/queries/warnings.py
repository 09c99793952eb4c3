"""Warnings for an answer that rests on several models, or covers many units."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wearout.core.errors import Caution
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.model import Flag, LifeModel, Reach
from wearout.life.scenario_batch import Conditions

_NAMED_UNITS = 3
_MOST_TAILS = 200
_BATCH = 2**16  # scenarios of a Weibull


def about(role: str, caution: Caution) -> Caution:
    """The caution, saying which of an answer's models it concerns."""
    return caution | {"detail": f"{role.capitalize()} model: {caution['detail']}"}


def flags_in_batches(model: LifeModel, conditions: Conditions, reach: Reach) -> Iterator[Flag]:
    """The model's flags. Finding them takes memory for every part and stretch of every scenario."""
    size = max(1, int(_BATCH / (model.cost * conditions.stretches)))
    for number, batch in enumerate(conditions.split(size)):
        checkpoint()
        first = number * size
        own = Reach._make(each[first : first + size] if isinstance(each, np.ndarray) else each for each in reach)
        for scenarios, caution in model.flags(batch, own):
            yield Flag(first + scenarios, caution)


def flags_of_many(model: LifeModel, conditions: Conditions, latest: Floats) -> list[Flag]:
    """The model's flags. A step curve works out a tail's share for each scenario past its data, which is slow; so it
    is asked about those furthest out, and the rest of them are flagged as the very furthest is."""
    overshoot = latest - model.horizon(conditions)
    late = np.flatnonzero(overshoot > 0)
    if len(late) <= _MOST_TAILS or not model.curve(conditions[:1], {}).stepped:
        return list(flags_in_batches(model, conditions, Reach(latest)))
    late = late[np.argsort(-overshoot[late], kind="stable")]
    asked = latest.copy()
    asked[late[_MOST_TAILS:]] = -np.inf
    return [
        Flag(np.union1d(scenarios, late), caution)
        if caution["code"] in ("time_extrapolation", "tail_extrapolation") and late[0] in scenarios
        else Flag(scenarios, caution)
        for scenarios, caution in model.flags(conditions, Reach(asked))
    ]


def summarised(flags: Iterable[Flag], counts: Ints, name: Callable[[int], str]) -> list[Caution]:
    """One caution for each cause, with how many units it concerns. Scenario k stands for `counts[k]` units."""
    causes: dict[tuple[str, str], list[Flag]] = {}
    for flag in flags:
        caution = flag.caution
        cause = caution.get("component", "") if "tail_share" in caution else caution["detail"]
        causes.setdefault((caution["code"], cause), []).append(flag)
    summary: list[Caution] = []
    for alike in causes.values():
        scenarios = np.unique(np.concatenate([flag.scenarios for flag in alike]))
        worst = max((flag.caution for flag in alike), key=lambda caution: caution.get("tail_share", 0))
        names = ", ".join(map(name, scenarios[:_NAMED_UNITS].tolist())) + ", ..." * (len(scenarios) > _NAMED_UNITS)
        units = f"{counts[scenarios].sum():,} of {counts.sum():,} units ({names})"
        summary.append(worst | {"detail": f"For {units}: {worst['detail']}"})
    return summary
