"""How often 90% bounds on B10 miss where failure ages were rounded up, and how often `coarse_times` says so.

python -m benchmarks.rounding [--repeats 1000] [--designs 2000]
"""

import argparse

import numpy as np

import wearout
from wearout.core.errors import Refusal
from wearout.core.types import Json

RANDOM = np.random.default_rng(17)


def rounded_up(shape: float, scale: float, units: int, step: float, stop: float) -> Json:
    """Weibull lives, inspected at every `step` until `stop`."""
    lives = scale * RANDOM.weibull(shape, units)
    return {"time": np.minimum(np.ceil(lives / step) * step, stop).tolist(), "event": (lives < stop).tolist()}


def b10(shape: float, scale: float) -> float:
    return scale * (-np.log(0.9)) ** (1 / shape)


def trial(table: Json, truth: float, **options: object) -> tuple[float, bool, bool, bool]:
    """The estimate over the truth; whether the lower bound was too high, or the upper too low; whether it warned."""
    answer = wearout.fit(table, **options).predict(quantiles=[0.1], confidence=0.9)
    found = answer.quantiles
    warned = any(warning.code == "coarse_times" for warning in answer.warnings)
    return found.estimate[0] / truth, found.lower[0] > truth, found.upper[0] < truth, warned


def yearly_inspections(repeats: int) -> None:
    shape, scale = 1.3, 42.0
    tables = [rounded_up(shape, scale, units=40, step=12, stop=60) for _ in range(repeats)]
    print("| Ages | Median B10 / truth | Lower too high | Upper too low | Warned |\n|---|--:|--:|--:|--:|")
    for name, options in (("as exact", {}), ("with resolution", {"resolution": 12, "rounding": "up"})):
        trials = np.array([trial(table, b10(shape, scale), **options) for table in tables])
        rates = " | ".join(f"{rate:.1%}" for rate in trials[:, 1:].mean(axis=0))
        print(f"| {name} | {np.median(trials[:, 0]):.2f} | {rates} |")


def random_designs(designs: int) -> None:
    """Shapes of 0.7 to 5, 10 to 1,000 units of which 30 to 100% fail, and 3 to 100 steps in the scale."""
    trials = []
    for _ in range(designs):
        shape, units, scale = np.exp(RANDOM.uniform(np.log([0.7, 10, 3]), np.log([5, 1000, 100])))
        stop = np.ceil(scale * (-np.log(RANDOM.uniform(0, 0.7))) ** (1 / shape))
        try:
            trials.append(trial(rounded_up(shape, scale, int(units), 1, stop), b10(shape, scale)))
        except Refusal:
            continue
    _, too_high, too_low, warned = np.array(trials).T
    print("\n| Taken as exact | Tables | Lower too high | Upper too low |\n|---|--:|--:|--:|")
    for name, chosen in (("warned", warned == 1), ("not warned", warned == 0)):
        print(f"| {name} | {chosen.sum()} | {too_high[chosen].mean():.1%} | {too_low[chosen].mean():.1%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("--designs", type=int, default=2000)
    arguments = parser.parse_args()
    yearly_inspections(arguments.repeats)
    random_designs(arguments.designs)


if __name__ == "__main__":
    main()
