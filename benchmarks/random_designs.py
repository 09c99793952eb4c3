"""How often each side of the default 90% bounds misses the truth, on designs that are drawn at random.

python -m benchmarks.random_designs [--designs 100] [--samples 1000] [--first 0] [--fit auto]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from benchmarks.coverage import between, misses_of, until
from wearout.core.types import Floats
from wearout.data.life_data import LifeData

AIM = (3.0, 8.0)
CENSORING = ("complete", "at a failure", "by the clock", "by the clock", "staggered", "inspected", "entered late")
QUANTITIES = ("B1", "B10", "B50", "MTTF", "survival")


@dataclass(frozen=True)
class RandomDesign:
    family: str
    life: Any  # where every covariate is 0
    censoring: str
    covariates: Floats  # [covariates, units]
    effects: Floats  # on the log scale
    use: Floats  # the covariates that are asked about
    failures: int  # expected
    stops: Floats  # [units]: the age at which each is last seen

    @classmethod
    def numbered(cls, number: int) -> "RandomDesign":
        random = np.random.default_rng([2026, number])
        family = random.choice(["weibull", "weibull", "lognormal", "loglogistic", "gamma", "exponential"])
        life = {
            "weibull": stats.weibull_min(_log_uniform(random, 0.7, 4)),
            "lognormal": stats.lognorm(_log_uniform(random, 0.3, 1.5)),
            "loglogistic": stats.fisk(_log_uniform(random, 2, 5)),
            "gamma": stats.gamma(_log_uniform(random, 0.8, 5)),
            "exponential": stats.expon(),
        }[family]
        censoring = random.choice(CENSORING)
        count = random.choice([0, 0, 1, 1, 2, 3, 4, 6])
        failures = round(_log_uniform(random, 6 + 2 * count, 80))
        share_failed = 1.0 if censoring == "complete" else _log_uniform(random, 0.08, 0.8)
        units = max(round(failures / share_failed), failures)

        kinds = [
            lambda: random.normal(size=units),
            lambda: random.permutation(np.resize([-1.0, 1.0], units)),
            lambda: random.permutation(np.resize([-1.2, 0.0, 1.2], units)),
        ]
        covariates = np.array([kinds[random.integers(3)]() for _ in range(count)]).reshape(count, units)
        log_life_sd = np.log(life.ppf(0.84) / life.ppf(0.16)) / 2
        effects = random.normal(size=count) * 0.5 * log_life_sd / np.sqrt(max(count, 1))
        use = covariates[:, 0] * random.choice([0, 1, 1.5])  # the centre, a unit that was tested, or beyond it

        scales = np.exp(effects @ covariates)
        spans = random.uniform(0.1, 1, units) if censoring in ("staggered", "entered late") else np.ones(units)
        stop = np.inf
        if censoring not in ("complete", "at a failure"):
            stop = optimize.brentq(lambda stop: life.cdf(stop * spans / scales).sum() - failures, 1e-9, 1e9)
        return cls(str(family), life, str(censoring), covariates, effects, use, failures, stop * spans)

    def __str__(self) -> str:
        count, units = self.covariates.shape
        return f"{self.family}, {units} units, {self.censoring}, {self.failures} failures, {count} covariates"

    def named(self, values: Floats) -> dict[str, Any]:
        return {f"x{index}": value for index, value in enumerate(values)}

    def sample(self, random: np.random.Generator) -> LifeData:
        lives = self.life.rvs(len(self.stops), random_state=random) * np.exp(self.effects @ self.covariates)
        covariates = self.named(self.covariates)
        if self.censoring == "at a failure":
            return until(lives, np.sort(lives)[self.failures - 1], **covariates)
        if self.censoring == "inspected":
            visits = np.append(np.linspace(0, self.stops[0], 6), np.inf)
            found = np.searchsorted(visits, lives)
            return between(visits[found - 1], visits[found], **covariates)
        if self.censoring == "entered late":
            entry = self.stops * random.uniform(0, 0.4, len(lives))
            return until(lives, self.stops, entry, **covariates)[lives > entry]
        return until(lives, self.stops, **covariates)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def miss_rates(number: int, samples: int, fit: str | None) -> Floats:
    """[quantities, (lower too high, upper too low)], in percent of the samples that have an estimate."""
    design = RandomDesign.numbered(number)
    scale = np.exp(design.effects @ design.use)
    options = {"family": fit or design.family, "covariates": list(design.named(design.use))}
    query = {
        "covariates": design.named(design.use.tolist()),
        "quantiles": [0.01, 0.1, 0.5],
        "times": [scale * design.life.ppf(0.25)],
    }
    truths = {
        "quantiles": scale * design.life.ppf(query["quantiles"]),
        "mttf": scale * design.life.mean(),
        "survival": 0.75,
    }
    random = np.random.default_rng(number)
    outcomes = [misses_of(design.sample(random), options, query, truths, ["auto"])[0] for _ in range(samples)]
    return 100 * np.nanmean(outcomes, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=100)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first design")
    parser.add_argument("--fit", choices=["auto"], help="fit this, and not the true family")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.designs)
    with ProcessPoolExecutor(options.processes) as pool:
        rates = np.array(list(pool.map(partial(miss_rates, samples=options.samples, fit=options.fit), numbers)))

    print("| Quantity | Both sides within 3 to 8% | A side under 3% | A side over 8% | Mean |\n|---|--:|--:|--:|---|")
    for quantity, own in zip(QUANTITIES, rates.transpose(1, 0, 2), strict=True):
        too_wide = (own < AIM[0]).any(axis=1)
        too_narrow = (own > AIM[1]).any(axis=1)
        lower, upper = own.mean(axis=0)
        counts = f"{np.sum(~too_wide & ~too_narrow)} | {too_wide.sum()} | {too_narrow.sum()}"
        print(f"| {quantity} | {counts} | {lower:.1f} / {upper:.1f} |")
    print("\n| Worst designs | Quantity | Misses |\n|---|---|---|")
    for index in np.argsort(-rates.max(axis=(1, 2)))[:6]:
        worst = rates[index].max(axis=1).argmax()
        lower, upper = rates[index, worst]
        print(f"| {RandomDesign.numbered(numbers[index])} | {QUANTITIES[worst]} | {lower:.1f} / {upper:.1f} |")


if __name__ == "__main__":
    main()
