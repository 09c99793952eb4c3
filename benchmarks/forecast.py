"""Time and memory of a forecast as the fleet grows, from the request's bytes to the answer's.

python -m benchmarks.forecast

Every unit has its own age, load and usage rate. There are three horizons, and the bounds are the default ones.
Each figure comes from a fresh process, whose peak memory includes Python and its libraries.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import orjson

from wearout.core.fields import load
from wearout.models.training import Training, train
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema

SIZES = (10_000, 100_000)
CASES = (("weibull", False), ("weibull", True), ("cox", False))


def measure(family: str, replace: bool, size: int) -> tuple[float, float]:
    """Processor seconds, and peak megabytes."""
    random = np.random.default_rng(0)
    loads = random.normal(size=100)
    lives = 1000 * np.exp(-0.3 * loads) * random.weibull(2.5, len(loads))
    training = Training.of({"family": family, "covariates": ["load"]})
    model = train(training.read({"time": lives.tolist(), "load": loads.tolist()}), training).model
    rows = np.column_stack([random.uniform(0, 900, size), random.uniform(0.5, 1.5, size), random.normal(size=size)])
    units = [
        {"id": f"unit-{place}", "age": age, "usage_rate": rate, "covariates": {"load": value}}
        for place, (age, rate, value) in enumerate(rows.tolist())
    ]
    request = orjson.dumps({"units": units, "horizons": [100, 250, 500], "replace": replace})
    del units

    started = time.process_time()
    answer = forecast(model, ForecastQuery.of(load(ForecastSchema(), orjson.loads(request)))).to_json()
    orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)
    seconds = time.process_time() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    print(f"| Model | `replace` | {SIZES[0]:,} units | {SIZES[1]:,} units | Ratio | Peak memory |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for family, replace in CASES:
            (small, _), (large, memory) = (pool.submit(measure, family, replace, size).result() for size in SIZES)
            figures = f"{small:.1f} s | {large:.1f} s | {large / small:.1f} | {memory:.0f} MB"
            print(f"| {family} | {str(replace).lower()} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
