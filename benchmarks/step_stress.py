"""Step-stress tests: tables for the coverage study, the time to fit 100,000 rows, and the checks' false alarms.

python -m benchmarks.step_stress [--rows 100000] [--alarms SAMPLES]

Life is inversely proportional to the square of the load. A time counts only if the slope agrees with wearout's.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import wearout
from benchmarks.fitting import PEERS
from wearout.core.types import Floats
from wearout.data.life_data import LifeData

LOG_LOAD = [{"column": "load", "transform": "log"}]

_SURPYVAL = """
import json, sys, time
import numpy as np, pandas as pd
from surpyval import WeibullAFT
table = pd.read_csv(sys.argv[1])
arrays = [each.to_numpy() for each in (table.unit, table.entry, table.time, 1 - table.event, np.log(table[["load"]]))]
start = time.process_time()
model = WeibullAFT.fit_tvc(*arrays)
print(json.dumps([time.process_time() - start, -float(model.params[-1])]))
"""


class Schedule(NamedTuple):
    ends: Sequence[float]  # the age at which each step ends
    loads: Sequence[float]


RISING = Schedule((400, 550, 630, 680), (1.0, 1.4, 1.8, 2.2))
TWO_STEPS = Schedule((650, 800), (1.0, 2.0))
OVERLOADED = Schedule((80, 700), (2.2, 1.1))


def stepped(lives: Floats, schedules: Sequence[Schedule], inspections: int | None = None) -> LifeData:
    """Episodes of units that would last `lives` at load 1, and take the schedules in turn.

    With `inspections`, failures are found only that many times in each step.
    """
    columns = []
    for number, (ends, loads) in enumerate(schedules):
        unit, entry = np.arange(number, len(lives), len(schedules)), 0.0
        left = lives[unit]
        for end, load in zip(ends, loads, strict=True):
            lower = upper = entry + left / load**2
            failed = upper <= end
            if inspections:
                visits = np.append(np.linspace(entry, end, inspections + 1), np.inf)
                found = visits.searchsorted(upper)
                lower, upper = visits[found - 1], visits[found]
            ages = np.where(failed, lower, end), np.where(failed, upper, np.inf)
            columns.append(np.broadcast_arrays(*ages, entry, unit, load))
            unit, left, entry = unit[~failed], left[~failed] - (end - entry) * load**2, end
    lower, upper, entries, units, load_of_row = np.hstack(columns)
    return LifeData(lower, upper, entries, np.ones(len(lower)), units.astype(np.intp), {"load": load_of_row})


def simulated(units: int, schedules: Sequence[Schedule], seed: int) -> pd.DataFrame:
    data = stepped(1000 * np.random.default_rng(seed).weibull(2, units), schedules)
    table = {"unit": data.unit, "entry": data.entry, "time": data.lower, "event": data.failed.astype(int)}
    return pd.DataFrame(table | dict(data.covariates)).sort_values(["unit", "entry"])


def race(rows: int) -> None:
    table = simulated(rows, [RISING, OVERLOADED], seed=1).head(rows)
    times = []
    for _ in range(3):
        start = time.process_time()
        summary = wearout.fit(table, covariates=LOG_LOAD, damage="cumulative").summary
        times.append(time.process_time() - start)
    print("| Cumulative exposure | Rows | Seconds |\n|---|--:|--:|")
    print(f"| wearout.fit, with all checks | {rows:,} | {min(times):.3g} |", flush=True)
    if not PEERS.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        ran = subprocess.run([PEERS, "-c", _SURPYVAL, path], capture_output=True, text=True, check=True)
    seconds, slope = json.loads(ran.stdout.splitlines()[-1])
    gap = abs(slope - summary["coefficients"]["aft"]["log(load)"]["estimate"])
    print(f"| surpyval | {rows:,} | {f'{seconds:.3g}' if gap < 1e-3 else f'disagrees by {gap:.2g}'} |")


def false_alarms(samples: int) -> None:
    print("| Units | Schedules | poor_fit | nonlinear_effect |\n|--:|--:|--:|--:|")
    for units, schedules in ((50, [RISING]), (50, [RISING, OVERLOADED]), (400, [RISING, OVERLOADED])):
        codes = []
        for seed in range(samples):
            fit = wearout.fit(simulated(units, schedules, seed), covariates=LOG_LOAD, damage="cumulative")
            codes += [warning["code"] for warning in fit.summary["warnings"]]
        rates = " | ".join(f"{codes.count(code) / samples:.1%}" for code in ("poor_fit", "nonlinear_effect"))
        print(f"| {units} | {len(schedules)} | {rates} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--alarms", type=int, metavar="SAMPLES", help="count false alarms instead of timing")
    options = parser.parse_args()
    if options.alarms:
        false_alarms(options.alarms)
    else:
        race(options.rows)


if __name__ == "__main__":
    main()
