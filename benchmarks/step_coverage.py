"""How often 90% bounds from Cox and Kaplan-Meier curves miss: those of a replacement plan, and of a quantile ratio.

python -m benchmarks.step_coverage [--repeats 400]
"""

import argparse
from collections.abc import Iterator

import numpy as np

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.parametric.known import KnownModelSchema, known_model
from wearout.models.training import Training
from wearout.queries.comparison import ComparisonQuery, ComparisonSchema, compare
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement

SHAPE, SCALE, SLOPE, STOP = 2.5, 1000.0, -0.3, 1300.0
DESIGNS = (("kaplan_meier", 20), ("kaplan_meier", 100), ("cox", 60))
FAILURE_COSTS = (5, 50)
PLANNED = ("optimal_age", "cost_rate", "saving")
LOAD_GAPS = (0.05, 0.3, 1.5)


def models(family: str, units: int, repeats: int) -> Iterator[LifeModel]:
    random = np.random.default_rng(7)
    training = Training.of({"family": family, "covariates": ["load"] if family == "cox" else []})
    for _ in range(repeats):
        loads = random.normal(size=units) * (family == "cox")
        lives = SCALE * np.exp(SLOPE * loads) * random.weibull(SHAPE, units)
        table = {"time": np.minimum(lives, STOP).tolist(), "event": (lives < STOP).tolist(), "load": loads.tolist()}
        with np.errstate(all="ignore"):
            model = training.fitter.estimate(training.read(table))[0]
        yield model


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
    repeats = parser.parse_args().repeats
    true_model = known_model(
        load(KnownModelSchema(), {"family": "weibull", "parameters": {"shape": SHAPE, "scale": SCALE}})
    )
    fitted = {design: list(models(*design, repeats)) for design in DESIGNS}
    print("| Fit | Cost ratio | " + " | ".join(f"`{name}`" for name in PLANNED) + " |\n|---|---|---|---|---|")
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
