"""Load from wrk. Several loads take turns, so that a drift in the machine's speed reaches them all alike."""

import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Load(NamedTuple):
    url: str
    body: Any = None  # each "?" in it is a new number in every request
    connections: int = 8
    seconds: int = 3  # of one turn


class Speed(NamedTuple):
    rate: float  # requests a second
    median: float  # milliseconds
    p99: float


def in_turns(loads: Mapping[str, Load], rounds: int) -> dict[str, Speed]:
    """For each load, the mean of its turns' rates and the median of their latencies."""
    turns = [[_turn(load) for load in loads.values()] for _ in range(rounds)]
    found = {}
    for name, own in zip(loads, zip(*turns, strict=True), strict=True):
        rates, medians, p99s = zip(*own, strict=True)
        found[name] = Speed(statistics.mean(rates), statistics.median(medians), statistics.median(p99s))
    return found


def together(*loads: Load) -> list[Speed]:
    """One turn of all these loads at once."""
    with ThreadPoolExecutor(len(loads)) as pool:
        return list(pool.map(_turn, loads))


def _turn(load: Load) -> Speed:
    script = Path(__file__).with_suffix(".lua")
    command = ["wrk", "-t1", f"-c{load.connections}", f"-d{load.seconds}s", "--timeout=10s", "-s", script, load.url]
    with tempfile.NamedTemporaryFile("w") as body:
        print(json.dumps(load.body), file=body, flush=True)
        output = subprocess.run(command + ["--", body.name] * bool(load.body), capture_output=True, check=True).stdout
    found = json.loads(output.splitlines()[-1])
    assert not found["errors"], f"{found['errors']} requests to {load.url} failed"
    time.sleep(found["p99"] / 1e3)  # for the requests still at work
    # They count as half done, or a slow server would lose a tenth of its rate.
    return Speed((found["requests"] + load.connections / 2) / found["seconds"], found["median"], found["p99"])
