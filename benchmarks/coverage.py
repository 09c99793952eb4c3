"""How often each side of a 90% interval misses the truth, by design, method and quantity.

python -m benchmarks.coverage [--samples 2000] [--methods wald calibrated] [--designs WORD ...]
"""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.step_stress import LOG_LOAD, OVERLOADED, RISING, TWO_STEPS, Schedule, stepped
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.models.training import Training
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema

METHODS = ("wald", "likelihood_ratio", "calibrated")
TARGET = (3.0, 8.0)
WEIBULL = stats.weibull_min(2, scale=1000)

Observer = Callable[[Floats, np.random.Generator], LifeData]


@dataclass(frozen=True)
class Design:
    name: str
    units: int
    observe: Observer
    family: str = "weibull"
    truth: Any = WEIBULL
    targeted: bool = True
    covariates: list[Any] = field(default_factory=list)
    use: dict[str, Any] = field(default_factory=dict)
    fraction: float = 0.1  # of the quantile that is asked for
    damage: str | None = None


def between(lower: Floats, upper: Floats, entry: Floats | None = None, **covariates: Floats) -> LifeData:
    entry = np.zeros(len(lower)) if entry is None else entry
    return LifeData(lower, upper, entry, np.ones(len(lower)), covariates=covariates)


def until(lives: Floats, stop: Floats | float, entry: Floats | None = None, **covariates: Floats) -> LifeData:
    return between(np.minimum(lives, stop), np.where(lives <= stop, lives, np.inf), entry, **covariates)


def complete(lives: Floats, _: np.random.Generator) -> LifeData:
    return until(lives, np.inf)


def stopped_at_failure(count: int) -> Observer:
    return lambda lives, _: until(lives, np.sort(lives)[count - 1])


def stopped_at(time: float) -> Observer:
    return lambda lives, _: until(lives, time)


def accelerated(lives: Floats, _: np.random.Generator) -> LifeData:
    """Equal groups at 85, 105 and 125 °C with 0.7 eV, stopped when 30% of the coolest should have failed."""
    celsius = np.repeat([85.0, 105.0, 125.0], len(lives) // 3)
    factor = np.exp(0.7 * 11604.518 * (1 / (celsius + 273.15) - 1 / (55 + 273.15)))
    return until(lives * factor, WEIBULL.ppf(0.3) * factor[0], temp_c=celsius)


def accelerated_lognormal(lives: Floats, _: np.random.Generator) -> LifeData:
    """Groups of 4, 2 and 1 parts at three loads, each of which shortens life e times. About ten of 42 fail."""
    load = np.repeat([1.5, 2.5, 3.5], np.array([4, 2, 1]) * len(lives) // 7)
    return until(lives * np.exp(-load), 64.0, load=load)


def with_covariates(count: int, failures: int) -> Observer:
    """Standard normal covariates, and a clock that stops when about so many should have failed."""

    def observe(lives: Floats, _: np.random.Generator) -> LifeData:
        values = np.random.default_rng(count).normal(size=(count, len(lives)))
        stop = WEIBULL.ppf(failures / len(lives)) * np.exp(-0.015 * count)
        return until(lives * np.exp(0.15 * values.sum(axis=0)), stop, **dict(zip("abcdef", values, strict=False)))

    return observe


def with_small_level(lives: Floats, _: np.random.Generator) -> LifeData:
    return until(lives, WEIBULL.ppf(0.75), new=(np.arange(len(lives)) < 3).astype(float))


def staggered(lives: Floats, random: np.random.Generator) -> LifeData:
    return until(lives, random.uniform(0, 1000, len(lives)))


def inspected(lives: Floats, _: np.random.Generator) -> LifeData:
    visits = np.array([0, 200, 400, 600, 800, np.inf])
    found = np.searchsorted(visits, lives)
    return between(visits[found - 1], visits[found])


def inspected_once(lives: Floats, _: np.random.Generator) -> LifeData:
    visit = np.repeat([300.0, 600, 900, 1200], len(lives) // 4)
    return between(np.where(lives > visit, visit, 0), np.where(lives > visit, np.inf, visit))


def entered_late(lives: Floats, random: np.random.Generator) -> LifeData:
    entry = random.uniform(0, 600, len(lives))
    return until(lives, entry + 600, entry)[lives > entry]


def step_stress(name: str, units: int, *schedules: Schedule, inspections: int | None = None, **more: Any) -> Design:
    """Used at the load 1, which is the lowest of the test."""

    def observe(lives: Floats, _: np.random.Generator) -> LifeData:
        return stepped(lives, schedules, inspections)

    options = {"covariates": LOG_LOAD, "use": {"load": 1.0}, "damage": "cumulative"} | more
    return Design(f"Step stress: {units}, {name}", units, observe, **options)


LOGNORMAL, LOGLOGISTIC, GAMMA = stats.lognorm(0.6, scale=1000), stats.fisk(3, scale=1000), stats.gamma(3, scale=300)
ARRHENIUS = [{"column": "temp_c", "transform": "arrhenius"}]
DESIGNS = [
    *(Design(f"{units}, all failed", units, complete) for units in (5, 10, 20)),
    Design("20, stopped at the fifth failure", 20, stopped_at_failure(5)),
    Design("20, stopped at the median", 20, stopped_at(WEIBULL.median())),
    Design("100, stopped at B10", 100, stopped_at(WEIBULL.ppf(0.1))),
    Design("20, stopped at B25", 20, stopped_at(WEIBULL.ppf(0.25)), targeted=False),
    Design("100, stopped at B5", 100, stopped_at(WEIBULL.ppf(0.05)), targeted=False),
    Design("30 at three temperatures, used at 55 °C", 30, accelerated, covariates=ARRHENIUS, use={"temp_c": 55}),
    Design("40, staggered ends (10 fail)", 40, staggered),
    Design("25, inspected four times (12 fail)", 25, inspected),
    Design("40, inspected once each (17 fail)", 40, inspected_once),
    Design("25, entered late (12 fail)", 25, entered_late),
    Design("Lognormal: 20, stopped at the median", 20, stopped_at(1000), "lognormal", LOGNORMAL),
    Design("Log-logistic: 20, stopped at the median", 20, stopped_at(1000), "loglogistic", LOGLOGISTIC),
    Design("Gamma: 10, all failed", 10, complete, "gamma", GAMMA),
    Design("Exponential: 20, stopped at the median", 20, stopped_at(np.log(2)), "exponential", stats.expon()),
    *(
        Design(
            f"{units} with {len(names)} covariates, stopped by the clock ({failures} fail)",
            units,
            with_covariates(len(names), failures),
            covariates=list(names),
            use=dict.fromkeys(names, 0.0),
        )
        for units, names, failures in ((60, "abcd", 13), (150, "abcd", 30), (200, "abcdef", 53))
    ),
    Design(
        "Lognormal: 42 at three loads, used far below (10 fail)",
        42,
        accelerated_lognormal,
        "lognormal",
        LOGNORMAL,
        covariates=["load"],
        use={"load": 0.0},
    ),
    Design("A level of 3 units among 400 (300 fail)", 400, with_small_level, covariates=["new"], use={"new": 1.0}),
    Design("Family auto: 300, stopped at B5", 300, stopped_at(WEIBULL.ppf(0.05)), "auto"),
    Design("Family auto: 4,000, stopped at B6", 4000, stopped_at(WEIBULL.ppf(0.06)), "auto"),
    Design("Family auto: 30, stopped at the median; B1", 30, stopped_at(WEIBULL.median()), "auto", fraction=0.01),
    Design("Family auto, lognormal lives: the same", 30, stopped_at(1000), "auto", LOGNORMAL, fraction=0.01),
    step_stress("two steps (32 fail)", 40, TWO_STEPS),
    step_stress("four steps (30 fail)", 40, RISING),
    step_stress("rising or overloaded first (31 fail)", 44, RISING, OVERLOADED),
    step_stress("inspected twice in a step (31 fail)", 44, RISING, OVERLOADED, inspections=2),
    step_stress("lognormal, four steps (30 fail)", 48, RISING, family="lognormal", truth=LOGNORMAL),
    step_stress("four steps (220 fail)", 300, RISING),
    step_stress("four steps (11 fail)", 15, RISING, targeted=False),
]


@np.errstate(all="ignore")
def misses_of(data: LifeData, options: Json, query: Json, truths: Json, methods: Sequence[str]) -> Floats:
    """For one sample: [methods, values of `truths`, (lower too high, upper too low)]; NaN if it has no estimate."""
    true_values = np.hstack(list(truths.values()))
    try:
        model, *_ = Training.of(options).trainer.estimate(data, calibrate="auto" in methods)
    except Refusal:
        return np.full((len(methods), len(true_values), 2), np.nan)
    missed = []
    for method in methods:
        asked = query | {"outputs": list(truths), "confidence": 0.9, "bounds": method}
        (result,) = predict(model, PredictionQuery.of(load(PredictionSchema(), asked))).to_json()["results"]
        lower = np.hstack([result[name]["lower"] for name in truths])
        upper = np.hstack([result[name]["upper"] for name in truths])
        missed.append(np.column_stack([lower > true_values, upper < true_values]))
    return np.array(missed, float)


def misses(place: int, methods: Sequence[str], seed: int) -> Floats:
    """Of B10, the MTTF and survival at the median. `calibrated` stands for the default, with its fallback."""
    design, random = DESIGNS[place], np.random.default_rng([place, seed])
    data = design.observe(design.truth.rvs(design.units, random_state=random), random)
    options = {"family": design.family, "covariates": design.covariates}
    if design.damage:
        options["damage"] = design.damage
    query = {"covariates": design.use, "times": [design.truth.median()], "quantiles": [design.fraction]}
    truths = {"quantiles": design.truth.ppf(design.fraction), "mttf": design.truth.mean(), "survival": 0.5}
    return misses_of(data, options, query, truths, ["auto" if each == "calibrated" else each for each in methods])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--designs", nargs="+", default=[""], help="only those whose name holds one of these")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    print("| Design | Fitted | Bounds | B10 | MTTF | Survival |\n|---|---|---|---|---|---|")
    with ProcessPoolExecutor(options.processes) as pool:
        for place, design in enumerate(DESIGNS):
            if not any(word in design.name for word in options.designs):
                continue
            outcomes = np.array(
                [*pool.map(partial(misses, place, options.methods), range(options.samples), chunksize=50)]
            )
            lead = f"{design.name}{'' if design.targeted else ' †'} | {np.isfinite(outcomes[:, 0, 0, 0]).sum()}"
            for method, rates in zip(options.methods, 100 * np.nanmean(outcomes, axis=0), strict=True):
                judged = design.targeted and method == "calibrated" and design.family != "auto"
                cells = (" / ".join(_shown(rate, judged) for rate in sides) for sides in rates)
                print(f"| {lead} | {method} | {' | '.join(cells)} |", flush=True)
                lead = "|"


def _shown(rate: float, judged: bool) -> str:
    return f"**{rate:.1f}**" if judged and not TARGET[0] <= rate <= TARGET[1] else f"{rate:.1f}"


if __name__ == "__main__":
    main()
