"""Processor time to turn a log of work orders into lives, beside that to read the same lives from a table.

python -m benchmarks.layouts [--orders 1000000]

All are CSV files. The log is shuffled, has 20 orders to an asset and four parts, and comes with its asset list. The
table of lives has the columns asset, part, time and event.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from wearout.models.training import Training

PARTS = np.array(["bearing", "impeller", "motor", "seal"])
ORDERS_OF_A_PART = 5
FIRST_DAY = np.datetime64("2000-01-01")
LOG = {
    "layout": "events",
    "by": "part",
    "as_of": "2020-01-01",
    "columns": {"unit": "asset"},
    "event_values": {"failed": ["CM"], "survived": ["PM"]},
}


def as_csv(**columns: np.ndarray) -> bytes:
    written = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), written, pyarrow.csv.WriteOptions(quoting_style="none"))
    return written.getvalue().to_pybytes()


def seconds(read: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        started = time.process_time()
        read()
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=1_000_000)
    assets = parser.parse_args().orders // (len(PARTS) * ORDERS_OF_A_PART)
    rng = np.random.default_rng(1)
    names = np.char.add("P-", np.arange(assets).astype(str))
    installed = rng.integers(0, 1000, assets)
    lives = np.ceil(300 * rng.weibull(2, (assets, len(PARTS), ORDERS_OF_A_PART))).astype(int)
    shuffled = rng.permutation(lives.size)
    asset, part, _ = np.unravel_index(shuffled, lives.shape)
    day = (installed[:, None, None] + lives.cumsum(axis=2)).ravel()[shuffled]
    failed = rng.random(lives.size) < 0.7

    table = as_csv(asset=names[asset], part=PARTS[part], time=lives.ravel()[shuffled], event=failed.astype(int))
    plain = seconds(partial(Training.of({"by": "part", "columns": {"unit": None}}).read, table))
    print(f"| Table | Rows | CPU s | Against lives |\n|---|--:|--:|--:|\n| Lives | {lives.size:,} | {plain:.2f} | 1 |")
    units = as_csv(asset=names, start_date=FIRST_DAY + installed)
    dates = {
        "2024-07-13": FIRST_DAY + day,
        "13.07.2024": pd.date_range(FIRST_DAY, periods=day.max() + 1).strftime("%d.%m.%Y").to_numpy()[day],
        "2024-07-13 08:15:42": FIRST_DAY + day + rng.integers(0, 86_400, len(day)).astype("timedelta64[s]"),
    }
    for spelling, date in dates.items():
        log = as_csv(asset=names[asset], part=PARTS[part], date=date, event=np.where(failed, "CM", "PM"))
        taken = seconds(partial(Training.of(LOG).read, log, units=units))
        print(f"| Orders dated {spelling} | {lives.size:,} | {taken:.2f} | {taken / plain:.1f} |", flush=True)


if __name__ == "__main__":
    main()
