"""How often the 90% intervals of a forecast with `replace_at` hold the true counts, and the time for many survivors.

python -m benchmarks.forecast_plan [--repeats 100] [--survivors 1000000]

Each repeat fits 30 units stopped at the 15th failure, and forecasts 500 units, a fifth of which are overdue.
"""

import argparse
import time

import numpy as np

from benchmarks.forecast_coverage import FAILURES, FLEET, OLDEST, SCALE, SHAPE, TESTED
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.models.training import Training
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import FleetEntry, ForecastQuery

REPLACE_AT, HORIZON, AGES = 600.0, 800.0, 5
FUTURES = 2000  # of the fleet, against which each forecast is judged


def true_counts(ages: Floats, random: np.random.Generator) -> tuple[int, int]:
    """Failures and planned replacements."""
    failures = planned = 0
    left = np.full(len(ages), HORIZON)
    while len(left):
        life = SCALE * ((ages / SCALE) ** SHAPE + random.exponential(size=len(ages))) ** (1 / SHAPE) - ages
        due = np.maximum(REPLACE_AT - ages, 0)
        left = left - np.minimum(life, due)
        failures += int(((left >= 0) & (life <= due)).sum())
        planned += int(((left >= 0) & (life > due)).sum())
        left = left[left >= 0]
        ages = np.zeros(len(left))
    return failures, planned


def fit(random: np.random.Generator) -> LifeModel:
    lives, training = np.sort(SCALE * random.weibull(SHAPE, TESTED)), Training.of({})
    test = {"time": np.minimum(lives, lives[FAILURES - 1]).tolist(), "event": (lives < lives[FAILURES]).tolist()}
    with np.errstate(all="ignore"):
        return training.fitter.estimate(training.read(test), calibrate=True)[0]


def coverage(repeats: int) -> Floats:
    """The shares in which the intervals held the failures and the planned replacements, and the spares sufficed."""
    random, ages = np.random.default_rng(2024), OLDEST * (np.arange(AGES) + 0.5) / AGES
    units = [FleetEntry(age=age, count=FLEET // AGES) for age in ages.tolist()]
    query = ForecastQuery(units=units, horizons=[HORIZON], confidence=0.9, replace=True, replace_at=REPLACE_AT)
    futures = np.array([true_counts(np.repeat(ages, FLEET // AGES), random) for _ in range(FUTURES)])
    counts = dict(zip(("failures", "planned"), futures.T, strict=True))
    outcomes = []
    for _ in range(repeats):
        answer = forecast(fit(random), query).to_json()
        held = [(answer[name]["lower"] <= each) & (each <= answer[name]["upper"]) for name, each in counts.items()]
        outcomes.append([*held, sum(counts.values()) <= answer["spares"][0]])
    return np.mean(outcomes, axis=(0, 2))


def seconds_for_survivors(survivors: int) -> float:
    """Each has an age of its own, and there are three horizons."""
    random = np.random.default_rng(0)
    ages = random.uniform(0, OLDEST, survivors)
    table = LifeData(ages, np.full(survivors, np.inf), np.zeros(survivors), np.ones(survivors))
    model = fit(random)
    started = time.process_time()
    forecast(model, ForecastQuery(units=table, horizons=[100, 250, 500])).to_json()
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--survivors", type=int, default=1_000_000)
    options = parser.parse_args()
    print(f"| Held `failures` | Held `planned` | 95% spares sufficed | {options.survivors:,} survivors |")
    print("|---|---|---|---|")
    shares = " | ".join(f"{share:.1%}" for share in coverage(options.repeats))
    print(f"| {shares} | {seconds_for_survivors(options.survivors):.1f} s |")


if __name__ == "__main__":
    main()
