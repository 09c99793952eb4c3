"""The speed of system reliability: beside repyability, as the system grows, and on large bills of materials.

python -m benchmarks.systems

The first table needs `pip install repyability`. Times are processor seconds, the best of a few runs, and include
the checking of the request and the building of the system.
"""

import resource
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from service.app import tune_collector
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.kinds import build
from wearout.models.training import Training, train
from wearout.queries.system_reliability import ReliabilityQuery, ReliabilitySchema, reliability

TIMES = np.linspace(1, 300, 100)
SCHEMA = ReliabilitySchema()


def timed(work: Callable[[], Any], runs: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        outcome = work()
        seconds.append(time.process_time() - start)
    return min(seconds), outcome


def ask(system: Json, stored: dict[str, LifeModel], **query: Any) -> Json:
    return reliability(build(system, stored.__getitem__), ReliabilityQuery.of(load(SCHEMA, query))).to_json()


def datasheets(count: int) -> dict[str, Json]:
    random = np.random.default_rng(count)
    drawn = zip(random.uniform(1, 3, count).tolist(), random.uniform(1000, 5000, count).tolist(), strict=True)
    return {
        f"p{n}": {"model": {"family": "weibull", "parameters": {"shape": shape, "scale": scale}}}
        for n, (shape, scale) in enumerate(drawn)
    }


def groups(names: list[Any], size: int) -> list[list[Any]]:
    return [names[first : first + size] for first in range(0, len(names), size)]


def pairs_in_series(components: Json) -> Json:
    return {"components": components, "structure": {"series": [{"parallel": of} for of in groups([*components], 2)]}}


def standby_pairs(components: Json) -> Json:
    pairs = [{"standby": {"of": of}} for of in groups([*components], 2)]
    return {"components": components, "structure": {"series": pairs}}


def ours(system: Json) -> tuple[np.ndarray, float]:
    result = ask(system, {}, times=TIMES.tolist(), outputs=["survival", "mttf"], bounds="none")["results"][0]
    return result["survival"]["estimate"], result["mttf"]["estimate"]


def beside_repyability() -> None:
    try:
        from repyability import NonRepairableRBD
        from surpyval import Weibull
    except ImportError:
        print("repyability is not installed, so there is no comparison.")
        return
    components = datasheets(1000)
    stages = [["in"], *groups([*components], 2), ["out"]]
    edges = [edge for one, then in pairwise(stages) for edge in product(one, then)]
    given = {name: component["model"]["parameters"] for name, component in components.items()}
    models = {name: Weibull.from_params([each["scale"], each["shape"]]) for name, each in given.items()}

    def evaluated(diagram: Any) -> tuple[np.ndarray, float]:
        return diagram.sf(TIMES), diagram.mean()

    seconds, (survival, mttf) = timed(partial(ours, pairs_in_series(components)), 7)
    print(f"500 parallel pairs in series, 100 times and MTTF\n  wearout {seconds:.3f} s")
    ways: dict[str, Callable[[], Any]] = {
        "built and evaluated": lambda: evaluated(NonRepairableRBD(edges, models)),
        "evaluated only": partial(evaluated, NonRepairableRBD(edges, models)),
    }
    for label, work in ways.items():
        theirs, (their_survival, their_mttf) = timed(work, 3)
        gap = max(np.abs(survival - their_survival).max(), abs(mttf / their_mttf - 1))
        print(f"  repyability, {label}: {theirs:.3f} s, {theirs / seconds:.1f} times as long; answers within {gap:.0e}")


def scaling() -> None:
    print("The same, by the number of components")
    for count in (100, 1000, 10_000, 50_000):
        print(f"  {count:>6,} {timed(partial(ours, pairs_in_series(datasheets(count))), 3)[0]:.3f} s")


def versions(count: int, family: str) -> dict[str, LifeModel]:
    random, training = np.random.default_rng(0), Training.of({"family": family, "covariates": ["load"]})
    stored: dict[str, LifeModel] = {}
    for n in range(count):
        loads = random.uniform(0, 2, 40)
        data = {"time": 5000 * np.exp(-0.4 * loads) * random.weibull(2, 40), "load": loads}
        stored[f"{family}{n}"] = train(training.read(data), training)[0]
    return stored


def plant(components: Json) -> Json:
    """Units of ten parts, with a 2-of-3 and a redundant pair, each fed by one of two shared supplies."""
    units = [
        {
            "series": [
                {"k_of_n": {"k": 2, "of": names[:3]}},
                {"parallel": [{"series": ["left", names[3]]}, {"series": ["right", names[4]]}]},
                *names[5:],
            ]
        }
        for names in groups([*components], 10)
    ]
    supplies = dict(zip(("left", "right"), datasheets(2).values(), strict=True))
    return {"components": components | supplies, "structure": {"series": units}}


def in_service(names: list[str], count: int) -> Json:
    return {
        f"p{n}": {"model": names[n % len(names)], "covariates": {"load": 0.5 + n / count}, "age": n % 997}
        for n in range(count)
    }


def grid(side: int) -> Json:
    cells = np.array([*datasheets(side**2)]).reshape(side, side)
    links = [[*link] for line in [*cells.tolist(), *cells.T.tolist()] for link in pairwise(line)]
    ends = [link for row in cells.tolist() for link in (["in", row[0]], [row[-1], "out"])]
    return {"components": datasheets(side**2), "structure": {"network": ends + links + [each[::-1] for each in links]}}


def large_systems() -> None:
    weibulls, coxes = versions(40, "weibull"), versions(4, "cox")
    parts, few = datasheets(10_000), in_service([*weibulls], 10)
    units = {f"u{n}": {"model": pairs_in_series(dict(of))} for n, of in enumerate(groups([*parts.items()], 10))}
    cases = {
        "10,000 datasheets, shared supplies": plant(parts),
        "10,000 datasheets in 1000 inner systems": {"components": units, "structure": {"series": [*units]}},
        "10,000 aged parts of 40 Weibull versions": plant(in_service([*weibulls], 10_000)),
        "10,000 aged parts, 4 of 44 versions Cox": plant(in_service([*weibulls, *coxes], 10_000)),
        "10 aged parts of 10 Weibull versions": pairs_in_series(few),
        "500 of 1000 different parts": {
            "components": datasheets(1000),
            "structure": {"k_of_n": {"k": 500, "of": [*datasheets(1000)]}},
        },
        "200 different standby pairs": standby_pairs(datasheets(400)),
        "a standby of 1000 different parts": {
            "components": datasheets(1000),
            "structure": {"standby": {"of": [*datasheets(1000)]}},
        },
        "20 different standby pairs of a Cox version": standby_pairs(in_service([*coxes][:1], 40)),
        "500 of them": standby_pairs(in_service([*coxes][:1], 1000)),
        "two-way grid, 8 by 8": grid(8),
        "two-way grid, 30 by 30": grid(30),
    }
    print("Default outputs and bounds")
    for label, system in cases.items():

        def outcome(system: Json = system) -> str:
            try:
                return "bounds: " + ask(system, weibulls | coxes)["bounds"]
            except Refusal as refusal:
                return "refused: " + refusal.code

        seconds, said = timed(outcome, 1)
        print(f"  {label:<44} {seconds:6.2f} s  {said}", flush=True)
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    tune_collector()
    beside_repyability()
    scaling()
    large_systems()
