"""How often a forecast's 90% interval holds the true count: fit on 15 failures, forecast 500 units, repeat.

python -m benchmarks.forecast_coverage [--repeats 2000] [--replace] [--family auto]
"""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.fields import load
from wearout.core.types import Floats
from wearout.models.training import Training
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema

SHAPE, SCALE = 2.0, 1000.0
TESTED, FAILURES = 30, 15
FLEET, OLDEST, HORIZON = 500, 800.0, 250.0
METHODS = {"calibrated": "calibrated (the default)", "wald": "wald", "none": "none: the fit taken as known"}


class Held(NamedTuple):
    """Shares of the repeats."""

    share: float
    below: float
    above: float
    spares_sufficed: float


def true_count(ages: Floats, random: np.random.Generator, *, replace: bool) -> int:
    clock = SCALE * ((ages / SCALE) ** SHAPE + random.exponential(size=len(ages))) ** (1 / SHAPE) - ages
    count = 0
    while len(clock := clock[clock <= HORIZON]):
        count += len(clock)
        clock += SCALE * random.weibull(SHAPE, len(clock)) if replace else np.inf
    return count


def coverage(
    repeats: int, methods: Sequence[str], entries: int = 50, *, replace: bool = False, family: str = "weibull"
) -> dict[str, Held]:
    """The fleet has `entries` ages, evenly spread."""
    random, training = np.random.default_rng(2024), Training.of({"family": family})
    ages = np.linspace(0, OLDEST, entries)
    units = [{"age": age, "count": FLEET // entries} for age in ages.tolist()]
    request = {"units": units, "horizons": [HORIZON], "confidence": 0.9, "replace": replace}
    outcomes: dict[str, list[tuple[bool, ...]]] = {method: [] for method in methods}
    for _ in range(repeats):
        lives = np.sort(SCALE * random.weibull(SHAPE, TESTED))
        test = {"time": np.minimum(lives, lives[FAILURES - 1]).tolist(), "event": (lives < lives[FAILURES]).tolist()}
        with np.errstate(all="ignore"):
            model = training.fitter.estimate(training.read(test), calibrate=True)[0]
        count = true_count(np.repeat(ages, FLEET // entries), random, replace=replace)
        for method in methods:
            answer = forecast(model, ForecastQuery.of(load(ForecastSchema(), request | {"bounds": method}))).to_json()
            (lower,), (upper,) = answer["failures"]["lower"], answer["failures"]["upper"]
            outcomes[method].append(
                (lower <= count <= upper, count < lower, count > upper, count <= answer["spares"][0])
            )
    return {method: Held(*np.mean(each, axis=0)) for method, each in outcomes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    parser.add_argument("--replace", action="store_true")
    parser.add_argument("--family", default="weibull", help="the one that is fitted")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    print("| `bounds` | Interval held the count | Count below | Count above | 95% spares sufficed |")
    print("|---|---|---|---|---|")
    for method, held in coverage(
        options.repeats, options.methods, replace=options.replace, family=options.family
    ).items():
        print(f"| {METHODS[method]} | " + " | ".join(f"{share:.1%}" for share in held) + " |")


if __name__ == "__main__":
    main()
