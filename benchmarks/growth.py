"""How many times as long a million rows take to fit as 100,000: python -m benchmarks.growth

Ten small fits and one large take turns, so that a drift in the machine's speed reaches both alike. The small ones reuse
their memory, while the large one gets its own from the kernel, so the time outside the kernel is given too.
"""

import os
from timeit import timeit

import numpy as np

from benchmarks.contenders import Work, wearout_estimation, wearout_fit
from benchmarks.fitting import COVARIATES, simulated
from wearout.core.types import Floats

ROUNDS = 9


def seconds(work: Work, times: int) -> Floats:
    """Of one run: on the wall clock, and outside the kernel."""
    before = os.times().user
    return np.array([timeit(work, number=times), os.times().user - before]) / times


tables = simulated(100_000), simulated(1_000_000)
print("| Model | Work | Wall time, median | Its range | Outside the kernel |\n|---|---|--:|--:|--:|")
for model in ("weibull", "cox"):
    for contender in (wearout_estimation, wearout_fit):
        small, large = (contender(model, table, COVARIATES) for table in tables)
        wall, user = np.transpose([seconds(large, 1) / seconds(small, 10) for _ in range(ROUNDS)])
        ratios = f"{np.median(wall):.1f} | {wall.min():.1f} to {wall.max():.1f} | {np.median(user):.1f}"
        print(f"| {model} | {contender.__name__} | {ratios} |", flush=True)
