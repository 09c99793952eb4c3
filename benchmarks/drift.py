"""How often an evaluation reports drift: on data from the true process, and on data with a higher hazard.

python -m benchmarks.drift [--repeats 300] [--only TEXT]

Lives are Weibull, of shape 2 and scale 1000. Each repeat fits a new model and evaluates it on a new table.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.kinds import build
from wearout.models.training import Training, train
from wearout.queries.evaluation.evaluate import evaluate
from wearout.queries.evaluation.request import EvaluationQuery

Table = Callable[[np.random.Generator], Json]

LEVELS = 1000
PARTS = np.array([f"P{number}" for number in range(LEVELS)])
PART_SCALES = np.exp(0.3 * np.random.default_rng(0).standard_normal(LEVELS))


def lives(random: np.random.Generator, units: int, until: float, hazard: float = 1, load: bool = False) -> Json:
    """Watched from new `until` one age."""
    loads = random.uniform(-1, 1, units) * load
    life = 1000 * np.exp(-0.5 * loads) * np.sqrt(random.exponential(size=units) / hazard)
    return {"time": np.minimum(life, until), "event": life <= until} | ({"load": loads} if load else {})


def inspected(random: np.random.Generator, units: int) -> Json:
    """Every 500, up to 1500."""
    lower = np.minimum(1000 * random.weibull(2, units) // 500 * 500, 1500)
    return {"lower": lower, "upper": np.where(lower < 1500, lower + 500, np.inf)}


def parts(random: np.random.Generator, units_each: int, levels: int = LEVELS) -> Json:
    part = np.repeat(np.arange(levels), units_each)
    life = 1000 * PART_SCALES[part] * random.weibull(2, len(part))
    return {"time": np.minimum(life, 800), "event": life <= 800, "part": PARTS[part]}


class Case(NamedTuple):
    model: str
    table: str
    request: Json | None  # None for the true parameters
    old: Table | None
    new: Table
    share_of_repeats: float = 1


FEW = partial(lives, units=40, until=833)  # 20 failures expected
MANY = partial(lives, units=5000, until=833)
HUNDRED = partial(lives, units=200, until=833)
WITH_LOAD = (partial(FEW, load=True), partial(MANY, load=True))
WORSE = partial(lives, units=232, until=833, hazard=1.5)
CATALOGUE = (partial(parts, units_each=10), partial(parts, units_each=40))
SMALL_CATALOGUE = (partial(parts, units_each=20, levels=50), partial(parts, units_each=200, levels=50))
APART = {"by": "part", "pooling": "none"}
TWENTY = "Weibull, 20 failures"
CASES = [
    Case("Known", "100 failures", None, None, HUNDRED),
    Case("Known", "900 failures, seen at inspections", None, None, partial(inspected, units=1000)),
    Case(TWENTY, "100 failures", {}, FEW, HUNDRED),
    Case(TWENTY, "2,500 failures", {}, FEW, MANY),
    Case(TWENTY, "2,500 failures, to twice the age", {}, FEW, partial(lives, units=2700, until=1666)),
    Case(f"{TWENTY}, a covariate", "2,500 failures", {"covariates": ["load"]}, *WITH_LOAD),
    Case("Kaplan-Meier, 20 failures", "2,500 failures", {"family": "kaplan_meier"}, FEW, MANY),
    Case("Cox, 20 failures", "2,500 failures", {"family": "cox", "covariates": ["load"]}, *WITH_LOAD),
    Case("1,000 levels, 5 failures each, pooled", "20 failures each", {"by": "part"}, *CATALOGUE, 1 / 3),
    Case("50 levels, 10 failures each, apart", "100 failures each", APART, *SMALL_CATALOGUE, 1 / 6),
    Case("Weibull, 2,500 failures", "1.5 times the hazard, 100 failures expected", {}, MANY, WORSE),
]


def model_of(case: Case, random: np.random.Generator) -> LifeModel:
    if case.request is None or case.old is None:
        return build({"family": "weibull", "parameters": {"shape": 2, "scale": 1000}}, {}.__getitem__)
    training = Training.of(case.request)
    return train(training.read(case.old(random)), training).model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--only", default="", help="the cases whose model has this in its name")
    options = parser.parse_args()
    query = EvaluationQuery()
    print("| Model | New table | Repeats | Drift |\n|---|---|--:|--:|")
    for case in CASES:
        if options.only in case.model:
            random = np.random.default_rng(1)
            repeats = round(options.repeats * case.share_of_repeats)
            models = (model_of(case, random) for _ in range(repeats))
            drifts = sum(evaluate(model, query.read(model, case.new(random)), query).drift for model in models)
            print(f"| {case.model} | {case.table} | {repeats:,} | {drifts / repeats:.1%} |", flush=True)


if __name__ == "__main__":
    main()
