"""The time to fit a power law with two covariates to a table of repairs, beside surpyval.

python -m benchmarks.repairable [--rows 100000]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fitting import race


def repairs(rows: int) -> pd.DataFrame:
    """Machines that differ, with a shape of 1.5 and about ten rows each."""
    random = np.random.default_rng(1)
    machines = rows // 10
    covariates = random.normal(size=(2, machines)).round(4)
    ends = random.uniform(500, 1500, machines)
    rates = random.gamma(4, 1 / 4, machines) * np.exp(np.array([0.3, -0.2]) @ covariates) * ends**1.5
    failed = random.choice(machines, rows - machines, p=rates / rates.sum())
    unit = np.append(failed, np.arange(machines))
    time = np.append(ends[failed] * random.random(len(failed)) ** (1 / 1.5), ends)
    columns = {"time": time, "event": (np.arange(rows) < len(failed)).astype(int), "unit": unit}
    return pd.DataFrame(columns | {"x0": covariates[0, unit], "x1": covariates[1, unit]}).sort_values(["unit", "time"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    rows = parser.parse_args().rows
    print("| Model | Rows | Library | Seconds | Times the first | Peak MB |\n|---|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        repairs(rows).to_csv(table := Path(folder) / "table.csv", index=False)
        race("power_law", table, rows, ["wearout.fit, with all checks", "surpyval"])


if __name__ == "__main__":
    main()
