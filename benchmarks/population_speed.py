"""The time to fit each population family to 100,000 right-censored rows, beside surpyval.

python -m benchmarks.population_speed

Processor time, the best of three runs; surpyval's mixture runs once. wearout's includes its draws and checks.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

ROWS = 100_000
FAMILIES = ("weibull_threshold", "weibull_limited", "weibull_mixture")


def simulated(family: str) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(1)
    early, late, is_weak = 300 * random.weibull(1.2, ROWS), 1000 * random.weibull(3, ROWS), random.random(ROWS) < 0.3
    by_family = (300 + late, np.where(is_weak, early, np.inf), np.where(is_weak, early, late))
    lives, ends = by_family[FAMILIES.index(family)], random.uniform(0, 3000, ROWS)
    return np.minimum(lives, ends), lives <= ends


# Each gives the log-likelihood of its fit. The peer runs in its own environment, so each imports what it needs.
def by_wearout(family: str) -> Callable[[np.ndarray, np.ndarray], float]:
    from wearout import fit

    return lambda ages, failed: fit({"time": ages, "event": failed}, family).summary.fit.log_likelihood


def by_surpyval(family: str) -> Callable[[np.ndarray, np.ndarray], float]:
    from surpyval import MixtureModel, Weibull

    def fit(ages: np.ndarray, failed: np.ndarray) -> float:
        if family == "weibull_mixture":
            model = MixtureModel.fit(x=ages, c=1 - failed, dist=Weibull, m=2)
        else:
            model = Weibull.fit(ages, 1 - failed, offset=family == "weibull_threshold", lfp=family == "weibull_limited")
        return np.log(model.df(ages[failed])).sum() + np.log(model.sf(ages[~failed])).sum()

    return fit


def timed(library: str, family: str) -> None:
    fit, table = {"wearout": by_wearout, "surpyval": by_surpyval}[library](family), simulated(family)
    seconds = []
    for _ in range(1 if (library, family) == ("surpyval", "weibull_mixture") else 3):
        start = time.process_time()
        log_likelihood = float(fit(*table))
        seconds.append(time.process_time() - start)
    print(json.dumps([min(seconds), log_likelihood]))


def main() -> None:
    from benchmarks.fitting import PEERS

    print("| Family | Library | Seconds | Log-likelihood |\n|---|---|--:|--:|")
    for family in FAMILIES:
        for library, python in (("wearout", sys.executable), ("surpyval", PEERS)):
            command = [python, "-m", "benchmarks.population_speed", library, family]
            seconds, log_likelihood = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
            print(f"| `{family}` | {library} | {seconds:.2f} | {log_likelihood:,.2f} |", flush=True)


if __name__ == "__main__":
    timed(*sys.argv[1:]) if sys.argv[1:] else main()
