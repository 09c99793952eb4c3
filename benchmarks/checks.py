"""How often each check warns: on data from the fitted model, where 1% is right, and on data from a wrong one.

python -m benchmarks.checks [SAMPLES]    (a wrong model gets a fifth as many)
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.models.training import Training, train

Table = dict[str, np.ndarray]
Lives = Callable[[np.random.Generator, np.ndarray], np.ndarray]
Watch = Callable[[np.random.Generator, np.ndarray], Table]


def weibull(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    return random.weibull(2, len(load)) * np.exp(-0.4 * load)


def lognormal(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    return random.lognormal(-0.4 * load, 0.6)


def gamma(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    return random.gamma(3, np.exp(-0.4 * load))


def exponential(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    return random.exponential(np.exp(-0.4 * load))


def two_modes(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    """Infant mortality beside wear-out."""
    size = len(load)
    return np.minimum(4 * random.weibull(0.7, size), random.weibull(5, size)) * np.exp(-0.4 * load)


def bent(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    """The highest load is not the worst."""
    return random.weibull(2, len(load)) * np.exp(-0.4 * load + 0.3 * load**2)


def crossing(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    """The shape rises with the load, so hazards are not proportional."""
    return random.weibull(2 * np.exp(0.4 * load))


def complete(random: np.random.Generator, lives: np.ndarray) -> Table:
    return {"time": lives}


def stopped(random: np.random.Generator, lives: np.ndarray) -> Table:
    """With two thirds still working."""
    stop = np.quantile(lives, 1 / 3)
    return {"time": np.minimum(lives, stop), "event": lives <= stop}


def staggered(random: np.random.Generator, lives: np.ndarray) -> Table:
    ends = random.uniform(0, 4 * np.median(lives), len(lives))
    return {"time": np.minimum(lives, ends), "event": lives <= ends}


def entered_late(random: np.random.Generator, lives: np.ndarray) -> Table:
    """Units that failed before their entry are never seen."""
    table, entry = staggered(random, lives), random.uniform(0, np.median(lives), len(lives))
    seen = entry < table["time"]
    return table | {"entry": entry * seen, "count": seen.astype(int)}


def inspected(random: np.random.Generator, lives: np.ndarray) -> Table:
    visits = np.append(np.linspace(0, 2 * np.median(lives), 9), np.nan)
    found = visits[:-1].searchsorted(lives)
    return {"lower": visits[found - 1], "upper": visits[found]}


class Case(NamedTuple):
    family: str
    lives: Lives
    watch: Watch
    units: int


CODES = ("poor_fit", "non_proportional_hazards", "nonlinear_effect")
RIGHT = [
    Case("weibull", weibull, complete, 20),
    Case("weibull", weibull, stopped, 45),
    Case("weibull", weibull, staggered, 200),
    Case("weibull", weibull, entered_late, 200),
    Case("weibull", weibull, inspected, 40),
    Case("weibull", weibull, inspected, 200),
    Case("exponential", exponential, staggered, 60),
    Case("lognormal", lognormal, staggered, 60),
    Case("gamma", gamma, stopped, 200),
    Case("cox", weibull, staggered, 30),
    Case("cox", weibull, stopped, 200),
    Case("cox", weibull, entered_late, 200),
]
WRONG = [
    Case("weibull", two_modes, staggered, 200),
    Case("weibull", two_modes, inspected, 200),
    Case("weibull", lognormal, complete, 200),
    Case("exponential", weibull, staggered, 60),
    Case("weibull", crossing, staggered, 200),
    Case("cox", crossing, staggered, 200),
    Case("weibull", bent, staggered, 200),
    Case("cox", bent, staggered, 200),
]


def warning_rates(case: Case, samples: int) -> dict[str, float]:
    """The share of samples that got each warning. A sample that cannot be fitted gets none."""
    random, training = np.random.default_rng(3), Training.of({"family": case.family, "covariates": ["load"]})
    warned: list[str] = []
    for _ in range(samples):
        load = random.choice(np.linspace(-1.5, 1.5, 5), case.units)
        table = case.watch(random, case.lives(random, load)) | {"load": load}
        try:
            warned += [
                warning["code"] for warning in train(training.read(table), training, calibrate=False).model.warnings
            ]
        except Refusal as refusal:
            if refusal.code != "no_finite_estimate":
                raise
    return {code: warned.count(code) / samples for code in CODES}


def main(samples: int = 1000) -> None:
    for cases, count in ((RIGHT, samples), (WRONG, samples // 5)):
        print("\n| Fitted | Lives | Observed | Units | " + " | ".join(f"`{code}`" for code in CODES) + " |")
        print("|---" * 7 + "|")
        for case in cases:
            names = [case.family, case.lives.__name__, case.watch.__name__, str(case.units)]
            rates = [f"{100 * rate:.1f}" for rate in warning_rates(case, count).values()]
            print("| " + " | ".join([*names, *rates]).replace("_", " ") + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
