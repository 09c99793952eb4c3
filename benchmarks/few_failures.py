"""The time to fit a million distinct rows with few failures, and with many: python -m benchmarks.few_failures"""

import time
from timeit import repeat

import numpy as np

import wearout
from wearout.core.types import Json

ROWS = 1_000_000


def table(failures: int, covariates: str) -> Json:
    """Weibull lives of shape 2, each seen to an age of its own. About so many fail, if they are few."""
    random = np.random.default_rng(0)
    values = random.normal(size=(len(covariates), ROWS))
    lives = random.weibull(2, ROWS) * np.exp(0.2 * values.sum(axis=0))
    ends = random.uniform(0.01, 1, ROWS) * np.sqrt(3 * failures / ROWS)
    return {"time": np.minimum(lives, ends), "event": lives < ends, **dict(zip(covariates, values, strict=True))}


def seconds(data: Json, family: str, covariates: str) -> float:
    return min(repeat(lambda: wearout.fit(data, family, list(covariates)), timer=time.process_time, number=1, repeat=3))


print("| Family | Covariates | About 100 failures | About 250,000 | Ratio |\n|---|--:|--:|--:|--:|")
for family in ("weibull", "lognormal"):
    for covariates in ("", "abc"):
        few, many = (seconds(table(failures, covariates), family, covariates) for failures in (100, 300_000))
        print(f"| {family} | {len(covariates)} | {few:.2f} | {many:.2f} | {few / many:.1f} |", flush=True)
