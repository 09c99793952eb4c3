"""The time to fit three competing failure modes to 100,000 rows, beside surpyval.

python -m benchmarks.modes

CPU time, the best of a few runs, from a table in memory. wearout's includes reading, checks and bounds. The last column
is the incidence of the first mode at one age, which shows that the two fitted the same thing.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

PEERS = Path(os.environ.get("PEERS_PYTHON", Path(__file__).parents[1] / ".venv-peers/bin/python"))
ROWS = 100_000
AGE = 600.0
COVARIATES = ["x0", "x1", "x2"]
CASES = {"Weibull": ("weibull", []), "Weibull, 3 covariates": ("weibull", COVARIATES), "Cox": ("cox", COVARIATES)}

# A fit gives the function that reads the incidence off it, which is not timed.
Fit = Callable[[pd.DataFrame, str, list[str]], Callable[[], float]]


def simulated() -> pd.DataFrame:
    random = np.random.default_rng(1)
    covariates = random.normal(size=(ROWS, 3)).round(4)
    lives = [3000, 1500, 1000] * np.exp(0.2 * covariates) * random.weibull([0.8, 1.5, 3], (ROWS, 3))
    ends = random.uniform(0, 2000, ROWS)
    failed = lives.min(axis=1) <= ends
    mode = np.where(failed, np.array(["leak", "crack", "wear"], object)[lives.argmin(axis=1)], None)
    columns = {"time": np.minimum(lives.min(axis=1), ends), "event": failed.astype(int), "mode": mode}
    return pd.DataFrame(columns | dict(zip(COVARIATES, covariates.T, strict=True)))


def with_wearout(frame: pd.DataFrame, family: str, names: list[str]) -> Callable[[], float]:
    import wearout

    model = wearout.fit(frame[["time", "event", "mode", *names]], family, names, columns={"mode": "mode"})
    return lambda: model.predict(dict.fromkeys(names, 0), [AGE], outputs=["incidence"]).incidence.leak.estimate[0]


def with_surpyval(frame: pd.DataFrame, family: str, names: list[str]) -> Callable[[], float]:
    from surpyval.univariate import competing_risks

    data = {"x": frame["time"].to_numpy(), "e": frame["mode"].to_numpy(), "c": 1 - frame["event"].to_numpy()}
    if not names:
        model = competing_risks.ParametricCompetingRisks.fit(**data)
        return lambda: np.ravel(model.cif(AGE, event="leak"))[0]
    fitter = "CompetingRisksProportionalHazards" if family == "cox" else "ParametricCompetingRisksRegression"
    model = getattr(competing_risks, fitter).fit(Z=frame[names].to_numpy(), **data)
    return lambda: np.ravel(model.cif(np.array([AGE]), Z=np.zeros(len(names)), event="leak"))[0]


def timed(fit: Fit, runs: int) -> dict[str, tuple[float, float]]:
    """For each case, the seconds and the incidence."""
    frame = simulated()
    results = {}
    for case, (family, names) in CASES.items():
        seconds = []
        for _ in range(runs):
            start = time.process_time()
            incidence = fit(frame, family, names)
            seconds.append(time.process_time() - start)
        results[case] = min(seconds), float(incidence())
    return results


def main() -> None:
    results = {"wearout": timed(with_wearout, runs=3)}
    if PEERS.exists():
        # By its path and isolated: the peers' environment has no wearout.
        ran = subprocess.run([PEERS, "-I", __file__, "surpyval"], capture_output=True, text=True, check=True)
        results["surpyval"] = json.loads(ran.stdout)
    print("| Model | Library | Seconds | Incidence |\n|---|---|--:|--:|")
    for case in CASES:
        for library, by_case in results.items():
            seconds, incidence = by_case[case]
            print(f"| {case} | {library} | {seconds:.2f} | {incidence:.5f} |")


if __name__ == "__main__":
    if sys.argv[1:] == ["surpyval"]:
        print(json.dumps(timed(with_surpyval, runs=2)))
    else:
        main()
