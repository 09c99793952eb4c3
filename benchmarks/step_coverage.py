"""How often 90% bounds from Cox and Kaplan-Meier curves miss: on early life, a replacement plan and a quantile ratio.

python -m benchmarks.step_coverage [--repeats 400] [--early-repeats 1000]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wearout.core.fields import load
from wearout.core.types import Floats, Json
from wearout.life.model import LifeModel
from wearout.models.parametric.known import KnownModelSchema, known_model
from wearout.models.training import Training
from wearout.queries.comparison import ComparisonQuery, ComparisonSchema, compare
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery

SHAPE, SCALE, SLOPE, STOP = 2.5, 1000.0, -0.3, 1300.0
DESIGNS = (("kaplan_meier", 20), ("kaplan_meier", 100), ("cox", 60))
FAILURE_COSTS = (5, 50)
PLANNED = ("optimal_age", "cost_rate", "saving")
LOAD_GAPS = (0.05, 0.3, 1.5)
EARLY_DESIGNS = (("kaplan_meier", 30), ("cox", 60))
VARIANTS = ("plain", "withdrawals", "late entry", "two strata", "counts")
EARLY_FRACTIONS = np.array([0.01, 0.05, 0.1, 0.2])
WINDOW = (900.0, 930.0)


def sample(random: np.random.Generator, family: str, units: int, variant: str) -> Json:
    loads = random.normal(size=units) * (family == "cox")
    entries, stops = np.zeros(units), np.full(units, STOP)
    if variant == "counts":  # like units that outlive the test share a row
        loads = np.round(loads)
    if variant == "late entry":  # of every other unit
        entries[::2] = random.uniform(0, SCALE / 2, len(entries[::2]))
    if variant == "withdrawals":
        stops = random.uniform(0, 1.5 * STOP, units)
    scales = SCALE * np.exp(SLOPE * loads)
    lives = scales * ((entries / scales) ** SHAPE + random.standard_exponential(units)) ** (1 / SHAPE)
    table = pd.DataFrame({"entry": entries, "time": np.minimum(lives, stops), "event": lives < stops, "load": loads})
    if variant == "two strata":
        table["site"] = np.resize(["a", "b"], units)
    if variant == "counts":
        table = table.value_counts().reset_index()
    return {name: column.tolist() for name, column in table.items()}


def models(family: str, units: int, repeats: int, variant: str = "plain") -> Iterator[LifeModel]:
    random = np.random.default_rng(7)
    strata = ["site"] if variant == "two strata" else []
    training = Training.of({"family": family, "covariates": ["load"] if family == "cox" else [], "strata": strata})
    for _ in range(repeats):
        table = sample(random, family, units, variant)
        with np.errstate(all="ignore"):
            model = training.fitter.estimate(training.read(table))[0]
        yield model


def early_life_misses(family: str, units: int, variant: str, repeats: int) -> Floats:
    """How often the lower bound was too high: on each early quantile, on survival to each, and through the window."""
    lives = SCALE * (-np.log1p(-EARLY_FRACTIONS)) ** (1 / SHAPE)
    start, end = WINDOW
    truths = [*lives, *(1 - EARLY_FRACTIONS), np.exp((start / SCALE) ** SHAPE - (end / SCALE) ** SHAPE)]

    def lower(model: LifeModel, output: str, **asked: Any) -> Floats:
        covariates = {each.column: {"load": 0, "site": "a"}[each.column] for each in model.covariates}
        query = PredictionQuery(covariates=covariates, outputs=[output], confidence=0.9, **asked)
        return np.ravel(predict(model, query).to_json()["results"][0][output]["lower"])

    bounds = [
        [
            *lower(model, "quantiles", quantiles=EARLY_FRACTIONS.tolist(), times=[]),
            *lower(model, "survival", times=lives.tolist()),
            *lower(model, "survival", age=start, times=[end - start]),
        ]
        for model in models(family, units, repeats, variant)
    ]
    return (np.array(bounds) > truths).mean(axis=0)


def print_early_life(repeats: int) -> None:
    names = [f"B{100 * fraction:g}" for fraction in EARLY_FRACTIONS]
    columns = ["Fit", "Data", *names, *(f"S({name})" for name in names), "Window"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for family, units in EARLY_DESIGNS:
        for variant in VARIANTS:
            cells = [f"{rate:.1%}" for rate in early_life_misses(family, units, variant, repeats)]
            print(f"| {family}, {units} units | {variant} | " + " | ".join(cells) + " |", flush=True)


def plan(model: LifeModel, failure_cost: float) -> Json:
    request = {"planned_cost": 1, "failure_cost": failure_cost, "confidence": 0.9}
    covariates = {each.column: 0 for each in model.covariates}
    query = ReplacementQuery.of(load(ReplacementSchema(), request | {"covariates": covariates}))
    return replacement(model, query).to_json()


def quantile_ratio(model: LifeModel, gap: float) -> Json:
    baseline, candidate = ({"model": "part", "covariates": {"load": value}} for value in (0, gap))
    request = {"baseline": baseline, "candidate": candidate, "times": [SCALE], "confidence": 0.9}
    return compare(model, model, ComparisonQuery.of(load(ComparisonSchema(), request))).to_json()["quantile_ratio"]


def misses(estimates: list[Json], truth: float) -> list[str]:
    """For each value of the estimate: how often the lower bound was too high, and the upper too low."""
    lower, upper = (np.array([np.ravel(each[end]) for each in estimates]) for end in ("lower", "upper"))
    return [
        f"{high:.1%} / {low:.1%}" for high, low in zip((lower > truth).mean(0), (upper < truth).mean(0), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--early-repeats", type=int, default=1000)
    arguments = parser.parse_args()
    print_early_life(arguments.early_repeats)
    repeats = arguments.repeats
    true_model = known_model(
        load(KnownModelSchema(), {"family": "weibull", "parameters": {"shape": SHAPE, "scale": SCALE}})
    )
    fitted = {design: list(models(*design, repeats)) for design in DESIGNS}
    print("\n| Fit | Cost ratio | " + " | ".join(f"`{name}`" for name in PLANNED) + " |\n|---|---|---|---|---|")
    for (family, units), fits in fitted.items():
        for cost in FAILURE_COSTS:
            truth, plans = plan(true_model, cost), [plan(model, cost) for model in fits]
            cells = [misses([each[name] for each in plans], truth[name]["estimate"])[0] for name in PLANNED]
            print(f"| {family}, {units} units | {cost} | " + " | ".join(cells) + " |")
    print("\n| True ratio | B10 | Median |\n|---|---|---|")
    for gap in LOAD_GAPS:
        ratio = np.exp(SLOPE * gap)
        cells = misses([quantile_ratio(model, gap) for model in fitted["cox", 60]], ratio)
        print(f"| {ratio:.3f} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
