"""The coverage study for the population families: how often each side of a bound misses, and a forecast's interval.

python -m benchmarks.population_coverage [--samples 1000] [--designs WORD ...]

Predictions and forecasts are at 90%, and the parameters at the version document's 95%. Refused samples do not count.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import binom

from benchmarks.coverage import Observer, complete, inspected, stopped_at, until
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.models.training import Training, train
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema


class Lives(NamedTuple):
    """A share `weight` of Weibull lives, and the rest from a second Weibull or never failing; all after a threshold."""

    family: str
    shape: float
    scale: float
    weight: float = 1.0
    second: tuple[float, float] = (1.0, np.inf)
    threshold: float = 0.0

    def failed(self, age: float) -> float:
        since = max(age - self.threshold, 0)
        first, second = (-np.expm1(-((since / scale) ** shape)) for shape, scale in (self[1:3], self.second))
        return self.weight * first + (1 - self.weight) * second

    def draw(self, units: int, random: np.random.Generator) -> Floats:
        first, second = (scale * random.weibull(shape, units) for shape, scale in (self[1:3], self.second))
        return self.threshold + np.where(random.random(units) < self.weight, first, second)

    @property
    def further_parameter(self) -> float:
        return self.threshold or self.weight


class Design(NamedTuple):
    name: str
    lives: Lives
    units: int
    observe: Observer
    fraction: float  # of the quantile that is asked for
    age: float  # at which survival is asked for; and that of the fleet, which is forecast to twice this age


def staggered(lives: Floats, random: np.random.Generator) -> LifeData:
    return until(lives, random.uniform(0, 2000, len(lives)))


def entered_late(lives: Floats, random: np.random.Generator) -> LifeData:
    entry = random.uniform(0, 600, len(lives)) * (random.random(len(lives)) < 0.7)
    return until(lives, entry + 1200, entry)[lives > entry]


def limited(shape: float, scale: float, fraction: float) -> Lives:
    return Lives("weibull_limited", shape, scale, fraction)


def threshold(shape: float, scale: float, age: float) -> Lives:
    return Lives("weibull_threshold", shape, scale, threshold=age)


def mixture(weight: float, first: tuple[float, float], second: tuple[float, float]) -> Lives:
    return Lives("weibull_mixture", *first, weight, second)


DESIGNS = [
    Design("Limited: 0.8% of 4,000, levelled off", limited(0.5, 30, 0.008), 4000, stopped_at(1400), 0.004, 100),
    Design("Limited: 20% of 300, staggered ends", limited(1.5, 500, 0.2), 300, staggered, 0.1, 500),
    Design("Limited: 10% of 1,000, half yet to fail", limited(1.5, 1000, 0.1), 1000, stopped_at(780), 0.02, 780),
    Design("Limited: 30% of 150, inspected", limited(1.5, 350, 0.3), 150, inspected, 0.1, 400),
    Design("Limited: 40% of 150, entered late", limited(2, 600, 0.4), 150, entered_late, 0.1, 600),
    Design("Threshold: 30, all failed", threshold(2, 1000, 500), 30, complete, 0.1, 1000),
    Design("Threshold: 100, shape 1.5, half failed", threshold(1.5, 1000, 500), 100, stopped_at(1280), 0.01, 1000),
    Design("Threshold: 60, shape 3.5", threshold(3.5, 1000, 500), 60, complete, 0.1, 1000),
    Design("Threshold: 100, entered late", threshold(2, 700, 300), 100, entered_late, 0.1, 600),
    Design("Mixture: 5% early among 300", mixture(0.05, (0.8, 400), (4, 3000)), 300, stopped_at(3500), 0.01, 1500),
    Design("Mixture: 30% early among 50", mixture(0.3, (1, 100), (4, 1000)), 50, complete, 0.1, 500),
    Design("Mixture: 200 that overlap, staggered ends", mixture(0.4, (2, 400), (3, 1000)), 200, staggered, 0.1, 500),
    Design(
        "Mixture: 20% early among 200, entered late", mixture(0.2, (1, 150), (4, 1000)), 200, entered_late, 0.1, 500
    ),
]


def outcome(design: Design, random: np.random.Generator) -> list[float] | None:
    """Failures; `weakly_determined`; the forecast's chance to hold; each lower bound too high and upper too low."""
    lives, age = design.lives, design.age
    data = design.observe(lives.draw(design.units, random), random)
    try:
        model, summary = train(data, Training.of({"family": lives.family}))
    except Refusal:
        return None
    asked = {"times": [age, 2 * age], "quantiles": [design.fraction], "outputs": ["quantiles", "survival"]}
    query = PredictionQuery.of(load(PredictionSchema(), asked | {"confidence": 0.9}))
    (result,) = predict(model, query).to_json()["results"]
    first, *_, last = summary["parameters"].values()
    quantile = brentq(lambda time: lives.failed(time) - design.fraction, 0, 1e6)
    truths = [quantile, 1 - lives.failed(age), 1 - lives.failed(2 * age), lives.shape, lives.further_parameter]
    bounded = [result["quantiles"], result["survival"], first, last]
    lower, upper = (np.hstack([each[end] for each in bounded]) for end in ("lower", "upper"))

    fleet = {"units": [{"age": age, "count": 5 * design.units}], "horizons": [age], "confidence": 0.9}
    failures = forecast(model, ForecastQuery.of(load(ForecastSchema(), fleet))).to_json()["failures"]
    count = binom(5 * design.units, 1 - truths[2] / truths[1])
    is_weak = any(warning["code"] == "weakly_determined" for warning in summary["warnings"])
    held = count.cdf(failures["upper"][0]) - count.cdf(failures["lower"][0] - 1)
    return [data.failures, is_weak, held, *np.column_stack([lower > truths, upper < truths]).ravel()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", default=[""], help="only those whose name holds one of these")
    options = parser.parse_args()
    quantities = "Quantile | Survival | Survival later | Shape (95%) | Last parameter (95%)"
    print(f"| Design | Failures | Refused | Weak | Forecast held | {quantities} |\n{'|---' * 10}|")
    for place, design in enumerate(DESIGNS):
        if any(word in design.name for word in options.designs):
            outcomes = [outcome(design, np.random.default_rng([place, seed])) for seed in range(options.samples)]
            failures, weak, held, *misses = np.mean([each for each in outcomes if each], axis=0)
            shares = [f"{100 * share:.0f}" for share in (outcomes.count(None) / options.samples, weak)]
            sides = [f"{lower:.1f} / {upper:.1f}" for lower, upper in 100 * np.reshape(misses, (-1, 2))]
            cells = [design.name, f"{failures:.0f}", *shares, f"{100 * held:.1f}", *sides]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
