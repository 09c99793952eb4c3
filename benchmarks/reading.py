"""Processor time and peak memory to read a table of ten covariates into checked data, by form and size.

python -m benchmarks.reading [--rows 100000 1000000] [--forms csv xlsx ...]

Each reading runs in a new process. Memory is its peak, with the file and the imported libraries; for a workbook, the
peak of the process that unpacks it is given too. XLSX needs openpyxl, which takes minutes to write a million rows.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.io.table import read_table
from wearout.data.life_data import ColumnSpec
from wearout.data.options import TableOptions
from wearout.data.reader import life_data

COVARIATES = [f"x{number}" for number in range(10)]


def simulated(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(50, 10, rows).round(2) for name in COVARIATES}
    return pd.DataFrame(
        {"time": (1 + 1000 * rng.weibull(2, rows)).round(1), "event": rng.integers(0, 2, rows), **columns}
    )


def write_german(frame: pd.DataFrame, path: Path) -> None:
    """Dates, decimal commas, words for the status and a category, in a Windows code page."""
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(frame.index % 2000, "D")
    end = start + pd.to_timedelta(frame.pop("time").round().to_numpy(), "D")
    frame["start_date"], frame["end_date"] = start.strftime("%d.%m.%Y"), end.strftime("%d.%m.%Y")
    frame["event"] = np.where(frame["event"], "ja", "nein")
    frame["x0"] = np.where(frame["x0"] > 50, "groß", "klein")
    frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252")


WRITERS: dict[str, Callable[[pd.DataFrame, Path], Any]] = {
    "frame": lambda frame, path: None,
    "records": lambda frame, path: None,
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "german_csv": write_german,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
}


def write(form: str, rows: int, path: Path) -> None:
    WRITERS[form](simulated(rows), path)


def processor_seconds() -> float:
    """The reader uses one core, so this is the time it takes on a machine that is otherwise idle."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure(form: str, rows: int, path: Path) -> str:
    source: Any = path.read_bytes() if path.exists() else simulated(rows)
    if form == "records":
        source = source.to_dict("records")
    options, wanted, seconds = TableOptions(), dict.fromkeys(COVARIATES, ColumnSpec()), []
    while sum(seconds) < 1:
        started = processor_seconds()
        assert len(life_data(read_table(source, options), options, wanted)) == rows
        seconds.append(processor_seconds() - started)
    megabyte = 2**20 if sys.platform == "darwin" else 2**10
    own, child = (
        resource.getrusage(who).ru_maxrss / megabyte for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    memory = f"{own:.0f}, {child:.0f}" if form == "xlsx" else f"{own:.0f}"
    return f"| {form} | {rows:,} | {1000 * min(seconds):,.1f} | {memory} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[40, 100_000, 1_000_000])
    parser.add_argument("--forms", nargs="+", choices=WRITERS, default=[form for form in WRITERS if form != "xlsx"])
    asked = parser.parse_args()
    print("| Form | Rows | CPU ms | Peak MB |\n|---|--:|--:|--:|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for form in asked.forms:
            for rows in asked.rows:
                with tempfile.TemporaryDirectory() as folder:
                    path = Path(folder, "table.xlsx" if form == "xlsx" else "table")
                    fresh.submit(write, form, rows, path).result()
                    print(fresh.submit(measure, form, rows, path).result(), flush=True)


if __name__ == "__main__":
    main()
