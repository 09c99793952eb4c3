"""The whole service on loopback, with one API process: start-up, jobs, and predictions beside `mlflow models serve`.

python -m benchmarks.serving [--rounds 12] [--rows 1000000] [--flood]

The load comes from wrk, on 8 connections, with new covariates in every request.
`--flood` measures only how much large queries slow small ones.
"""

import argparse
import json
import os
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import requests

from benchmarks.fitting import COVARIATES, HERE, PEERS, simulated
from benchmarks.load import Load, in_turns, together
from tests.support.processes import Process, Service, eventually, free_port

VARIED = dict.fromkeys(COVARIATES, "?")
QUERY = {"model": "small", "times": list(range(100, 1001, 100)), "quantiles": [0.1, 0.5]}
SCENARIOS = 10_000
PEER = "`mlflow models serve` with a lifelines model, no bounds"
WALD, ALONE, MANY, HEALTH = (
    "wearout, Wald bounds",
    "wearout, Wald bounds, one connection",
    "many",
    "wearout, `/healthz`",
)


def seconds_of(work: Callable[[], Any], runs: int = 1) -> float:
    spans = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        spans.append(time.perf_counter() - start)
    return statistics.median(spans)


def upload(service: Service, filename: str, table: bytes, family: str, wait: int) -> dict[str, Any]:
    spec = json.dumps({"name": "large", "family": family, "covariates": COVARIATES})
    form = {"files": {"file": (filename, table)}, "data": {"spec": spec}}
    return service.post("/v1/training-jobs", params={"wait": wait}, **form).json()


def finished(service: Service, job: dict[str, Any]) -> None:
    job = service.job(job, wait=60)
    assert job["status"] == "succeeded", job
    service.predict(job["name"], covariates=dict.fromkeys(COVARIATES, 0)).raise_for_status()


def jobs(service: Service, large: bytes, rows: int) -> None:
    few = simulated(40).to_dict("list")
    small = seconds_of(lambda: finished(service, service.submit("few", few, 60, covariates=COVARIATES)), runs=9)
    print(f"| A 40-row job, to its first prediction | {small:.2f} s |")
    for family in ("weibull", "cox"):
        span = seconds_of(lambda family=family: finished(service, upload(service, "table.csv", large, family, 60)))
        print(f"| {rows:,} rows as CSV ({len(large) / 1e6:.0f} MB), {family}, to its first prediction | {span:.1f} s |")


def many_scenarios() -> dict[str, Any]:
    values = np.random.default_rng(1).uniform(-1, 1, (SCENARIOS, len(COVARIATES))).round(6).tolist()
    scenarios = [{"covariates": dict(zip(COVARIATES, row, strict=True))} for row in values]
    return QUERY | {"scenarios": scenarios, "bounds": "wald"}


def predictions(service: Service, peer: Load | None, rounds: int) -> None:
    wald = prediction(service, "wald")
    loads = {PEER: peer} if peer else {}
    loads |= {
        WALD: wald,
        "wearout, calibrated bounds": prediction(service, "calibrated"),
        HEALTH: Load(service.url + "/healthz"),
        ALONE: wald._replace(connections=1),
        MANY: Load(wald.url, many_scenarios(), connections=1),
    }
    speeds = in_turns(loads, rounds)
    many = speeds.pop(MANY).median / SCENARIOS
    print("\n| Server | Requests/s | Times the peer | Median ms | p99 ms |\n|---|--:|--:|--:|--:|")
    for name, speed in speeds.items():
        lead = f"{speed.rate / speeds[PEER].rate:.1f}" if peer else ""
        print(f"| {name} | {speed.rate:,.0f} | {lead} | {speed.median:.2f} | {speed.p99:.1f} |")
    print(f"\nWald bounds have {speeds[WALD].rate / speeds[HEALTH].rate:.2f} of the rate of /healthz.")
    print(
        f"{SCENARIOS:,} scenarios in one request take {many * 1e3:.1f} µs each: {many / speeds[ALONE].median:.1%} of a "
        f"request on its own, {many * speeds[WALD].rate / 1e3:.1%} of one among eight connections.",
        flush=True,
    )


def prediction(service: Service, bounds: str) -> Load:
    return Load(service.url + "/v1/predictions", QUERY | {"covariates": VARIED, "bounds": bounds})


def beside_floods(service: Service, rounds: int) -> None:
    """Small predictions alone, and while four connections send large queries without a pause."""
    small = prediction(service, "wald")
    long_curve = {"covariates": dict.fromkeys(COVARIATES, 0), "times": list(range(1, 2001)), "bounds": "calibrated"}
    floods = {
        f"{SCENARIOS:,} scenarios": many_scenarios(),
        "2,000 times with calibrated bounds": QUERY | long_curve,
    }
    print("\n| Flood | Small requests/s, alone | In the flood | Times slower | p99 ms | Large requests/s |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, body in floods.items():
        turns = []
        for _ in range(rounds):
            (alone,) = together(small)
            beside, large = together(small._replace(seconds=10), Load(small.url, body, connections=4, seconds=10))
            service.predict(**body).raise_for_status()  # it waits in line until the flood has drained
            turns.append((alone.rate, beside.rate, alone.rate / beside.rate, beside.p99, large.rate))
        print(f"| {name} |", " | ".join(f"{figure:,.1f}" for figure in np.median(turns, axis=0)), "|", flush=True)


def beside_fits(service: Service, table: pd.DataFrame) -> None:
    large = table.to_parquet()  # CSV would be read hardly faster than it is fitted, and no queue would build up
    queued = [upload(service, "table.parquet", large, "cox", 0) for _ in range(20)]
    (speed,) = in_turns({WALD: prediction(service, "wald")}, rounds=3).values()
    assert service.job(queued[-1])["status"] != "succeeded", "the fits ended before the load did"
    print(
        f"While both workers fit large Cox models: {speed.rate:,.0f} requests/s with Wald bounds, "
        f"median {speed.median:.1f} ms, p99 {speed.p99:.1f} ms."
    )
    for job in queued:
        service.delete(f"/v1/training-jobs/{job['id']}")


@contextmanager
def mlflow_server(service: Service, table: pd.DataFrame) -> Iterator[Load]:
    """The peer, once its answer is seen to agree with the service's."""
    folder, port = service.folder, free_port()
    table.to_csv(folder / "small.csv", index=False)
    path = f"PATH={PEERS.parent}{os.pathsep}{os.environ['PATH']}"
    within = ["env", path, "MLFLOW_DISABLE_TELEMETRY=true", "MLFLOW_MODEL_CATALOG_URI="]
    save = [*within, PEERS, HERE / "lifelines_model.py", folder / "small.csv", folder / "model"]
    subprocess.run(save, check=True, capture_output=True, cwd=folder)
    options = ["-m", folder / "model", "--env-manager=local", "--workers=1", f"--port={port}"]
    server = Process(folder / "peer", [*within, "mlflow", "models", "serve", *options]).start()
    try:
        url, point = f"http://127.0.0.1:{port}/invocations", dict.fromkeys(COVARIATES, 0.3)
        theirs = eventually(lambda: requests.post(url, json={"dataframe_records": [point]}, timeout=60), 120).json()
        (ours,) = service.predict(**QUERY, covariates=point).json()["results"]
        for name, values in theirs["predictions"].items():
            np.testing.assert_allclose(ours[name]["estimate"], values, rtol=1e-3)
        yield Load(url, {"dataframe_records": [VARIED]})
    finally:
        os.killpg(server.process.pid, signal.SIGKILL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--flood", action="store_true")
    options = parser.parse_args()
    small = simulated(250)
    with tempfile.TemporaryDirectory() as name:
        service = Service(Path(name), api_processes=1)
        print(f"| What | Measured |\n|---|--:|\n| First start, to ready | {seconds_of(service.start):.1f} s |")
        try:
            if options.flood:
                service.train("small", small.to_dict("list"), covariates=COVARIATES)
                beside_floods(service, options.rounds)
                return
            large = simulated(options.rows)
            service.stop()
            print(f"| Later starts | {seconds_of(service.start):.1f} s |")
            memories = [psutil.Process(pid).memory_full_info() for pid in service.family()]
            idle = sum(getattr(each, "pss", each.uss) for each in memories)
            print(f"| Idle memory of all processes | {idle / 1e6:.0f} MB |")
            jobs(service, large.to_csv(index=False).encode(), options.rows)
            if shutil.which("wrk"):
                service.train("small", small.to_dict("list"), covariates=COVARIATES)
                with mlflow_server(service, small) if PEERS.exists() else nullcontext() as peer:
                    predictions(service, peer, options.rounds)
                beside_fits(service, large)
        finally:
            service.stop()


if __name__ == "__main__":
    main()
