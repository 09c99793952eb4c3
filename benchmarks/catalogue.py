"""A catalogue of parts on the running service, beside a plain job on the same file: python -m benchmarks.catalogue"""

import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.fitting import PEERS
from benchmarks.serving import seconds_of
from tests.support.catalogues import catalogue
from tests.support.processes import Service

UNITS = 100_000
LIFELINES_LOOP = """
import sys, time, warnings, pandas, lifelines
warnings.simplefilter("ignore")
parts = list(pandas.read_csv(sys.argv[1]).groupby("part"))
start = time.perf_counter()
for _, rows in parts[::25]:
    try:
        lifelines.WeibullFitter().fit(rows.time, rows.event)
    except Exception:
        pass
print(25 * (time.perf_counter() - start))
"""


def form(content: bytes, **spec: object) -> dict:
    return {"files": {"file": ("table.csv", content)}, "data": {"spec": json.dumps(spec)}}


def export(parts: int, rows: int) -> bytes:
    table, _, _ = catalogue(parts, units=0.88 * rows / parts, watched=0.25)
    return table.assign(time=(10_000 * table.time).round(1), event=table.event.astype(int)).to_csv(index=False).encode()


def train(service: Service, name: str, content: bytes, **options: object) -> None:
    job = service.post("/v1/training-jobs", **form(content, name=name, **options)).json()
    while job["status"] in ("queued", "running"):
        job = service.job(job, wait=60)
    assert job["status"] == "succeeded", job


@contextmanager
def peak_memory(service: Service) -> Iterator[list[float]]:
    """Of the largest of the service's processes, in MB."""
    peak, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            for pid in service.family():
                with suppress(psutil.Error):
                    peak[0] = max(peak[0], psutil.Process(pid).memory_info().rss / 1e6)

    threading.Thread(target=watch).start()
    try:
        yield peak
    finally:
        done.set()


def jobs(service: Service, content: bytes) -> float:
    plain = seconds_of(lambda: train(service, "plain", content), runs=3)
    print(f"| A plain job on a million rows, upload to version | {plain:.1f} s | 1 |")
    with peak_memory(service) as peak:
        pooled = seconds_of(lambda: train(service, "parts", content, by="part"))
    print(f"| The same by 5,000 parts, in {peak[0]:.0f} MB | {pooled:.1f} s | {pooled / plain:.1f} |")
    for parts, rows in ((500, 100_000), (50_000, 1_000_000)):
        other = export(parts, rows)
        span = seconds_of(lambda other=other: train(service, "other", other, by="part"))
        print(f"| {parts:,} parts in {rows:,} rows | {span:.1f} s | {span / plain:.1f} |")
    span = seconds_of(lambda: train(service, "apart", content, by="part", pooling="none"))
    print(f"| 5,000 parts in a million rows, with `pooling: none` | {span:.1f} s | {span / plain:.1f} |")
    if PEERS.exists():
        path = service.folder / "export.csv"
        path.write_bytes(content)
        loop = float(subprocess.check_output([PEERS, "-c", LIFELINES_LOOP, path], stderr=sys.stderr))
        print(f"| A loop of lifelines fits over those parts, from every 25th | {loop:.0f} s | {loop / plain:.1f} |")
    return plain


def fleet(service: Service, plain: float) -> None:
    random = np.random.default_rng(0)
    parts = [f"P{number}" for number in random.integers(5000, size=UNITS)]
    content = pd.DataFrame({"part": parts, "age": random.uniform(0, 2500, UNITS).round(1)}).to_csv(index=False).encode()
    for what, path, spec in (
        ("risk in the next 500 hours", "/v1/predictions", {"times": [500], "outputs": ["failure_probability"]}),
        ("the default outputs", "/v1/predictions", {}),
        ("a forecast", "/v1/maintenance/forecast", {"horizons": [500]}),
        ("a forecast with `replace`", "/v1/maintenance/forecast", {"horizons": [500], "replace": True}),
    ):
        asked = form(content, model="parts", **spec) | {"headers": {"Accept": "text/csv"}}
        span = seconds_of(lambda path=path, asked=asked: service.post(path, **asked).raise_for_status())
        print(f"| {UNITS:,} units of mixed parts, file to CSV: {what} | {span:.1f} s | {span / plain:.1f} |")


def one_prediction(service: Service) -> None:
    def warm(model: str, **covariates: str) -> float:
        return seconds_of(lambda: service.predict(model, covariates=covariates).raise_for_status(), runs=500)

    plain, pooled = warm("plain"), warm("parts", part="P7")
    print(f"\nOne warm prediction: {1e3 * pooled:.1f} ms, {pooled / plain:.1f} times a plain version's.")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        service = Service(Path(name), api_processes=1)
        service.start()
        try:
            print("| What | Time | Times the plain job |\n|---|--:|--:|")
            fleet(service, jobs(service, export(5000, 1_000_000)))
            one_prediction(service)
        finally:
            service.stop()


if __name__ == "__main__":
    main()
