"""How often each check warns: on data from the fitted model, where all together may reach 5%, and from a wrong one.

python -m benchmarks.checks [SAMPLES]    (half as many by number of terms, and a fifth for a wrong model)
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


def weak_few(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    """One unit in twenty fails early, and the rest wear out."""
    size = len(load)
    lives = np.where(random.random(size) < 0.05, 0.2 * random.weibull(0.9, size), random.weibull(4, size))
    return lives * np.exp(-0.4 * load)


def defective_few(random: np.random.Generator, load: np.ndarray) -> np.ndarray:
    """Two units in a hundred can fail at all."""
    return np.where(random.random(len(load)) < 0.02, random.weibull(1.2, len(load)), np.inf)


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


def timed(random: np.random.Generator, lives: np.ndarray) -> Table:
    """Until nine in ten of those that can fail have."""
    stop = np.quantile(lives[np.isfinite(lives)], 0.9)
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
    terms: int = 1  # the load, and others that have no effect
    skewed: bool = False  # the others are lognormal, not normal


CODES = ("poor_fit", "non_proportional_hazards", "nonlinear_effect")
RIGHT = [
    Case("weibull", weibull, complete, 20),
    Case("weibull", weibull, stopped, 45),
    Case("weibull", weibull, timed, 300, terms=0),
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
# Small and large samples at each number of terms, in each of these settings.
UNITS_BY_TERMS = {0: (20, 200), 1: (20, 200), 3: (30, 300), 8: (60, 400), 25: (150, 1000)}
SETTINGS = {
    "Weibull": Case("weibull", weibull, staggered, 0),
    "Weibull, inspected": Case("weibull", weibull, inspected, 0),
    "Lognormal, skewed terms": Case("lognormal", lognormal, staggered, 0, skewed=True),
    "Cox": Case("cox", weibull, staggered, 0),
    "Cox, skewed terms": Case("cox", weibull, complete, 0, skewed=True),
}
WRONG = [
    Case("weibull", two_modes, staggered, 200),
    Case("weibull", two_modes, inspected, 200),
    Case("weibull", weak_few, timed, 300, terms=0),
    Case("weibull", weak_few, timed, 300),
    Case("weibull", defective_few, timed, 5000, terms=0),
    Case("weibull", lognormal, complete, 200),
    Case("exponential", weibull, staggered, 60),
    Case("weibull", crossing, staggered, 200),
    Case("cox", crossing, staggered, 200),
    Case("weibull", bent, staggered, 200),
    Case("cox", bent, staggered, 200),
    Case("weibull", bent, staggered, 40),
    Case("weibull", bent, staggered, 100, terms=8),
    Case("cox", bent, staggered, 200, terms=25),
    Case("cox", crossing, staggered, 200, terms=8),
]


def simulated_table(case: Case, random: np.random.Generator) -> Table:
    load = random.choice(np.linspace(-1.5, 1.5, 5), case.units) if case.terms else np.zeros(case.units)
    table = case.watch(random, case.lives(random, load)) | {"x0": load}
    for term in range(1, case.terms):
        table[f"x{term}"] = random.lognormal(0, 0.8, case.units) if case.skewed else random.normal(size=case.units)
    return table


def warning_rates(case: Case, samples: int) -> dict[str, float]:
    """The share of samples that got each warning, and `any` of them. A sample that cannot be fitted gets none."""
    random = np.random.default_rng(3)
    training = Training.of({"family": case.family, "covariates": [f"x{term}" for term in range(case.terms)]})
    warned: list[str] = []
    for _ in range(samples):
        try:
            model = train(training.read(simulated_table(case, random)), training, calibrate=False).model
        except Refusal as refusal:
            if refusal.code != "no_finite_estimate":
                raise
            continue
        codes = {warning["code"] for warning in model.warnings}.intersection(CODES)
        if codes:
            warned += [*codes, "any"]
    return {code: warned.count(code) / samples for code in (*CODES, "any")}


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def main(samples: int = 1000) -> None:
    print_header("Terms", "Units", *SETTINGS)
    for terms, sizes in UNITS_BY_TERMS.items():
        for units in sizes:
            cases = [case._replace(units=units, terms=terms) for case in SETTINGS.values()]
            print_row(terms, units, *(f"{100 * warning_rates(case, samples // 2)['any']:.1f}" for case in cases))
    for cases, count in ((RIGHT, samples), (WRONG, samples // 5)):
        print_header("Fitted", "Lives", "Observed", "Units", "Terms", *(f"`{code}`" for code in CODES), "Any")
        for case in cases:
            names = [name.replace("_", " ") for name in (case.family, case.lives.__name__, case.watch.__name__)]
            rates = [f"{100 * rate:.1f}" for rate in warning_rates(case, count).values()]
            print_row(*names, case.units, case.terms, *rates)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
