"""How many times as long a million rows take to fit as 100,000: python -m benchmarks.growth

Ten small fits and one large take turns, so that a drift in the machine's speed reaches both alike.
"""

from statistics import median
from timeit import timeit

from benchmarks.contenders import wearout_estimation, wearout_fit
from benchmarks.fitting import COVARIATES, simulated

ROUNDS = 7

tables = simulated(100_000), simulated(1_000_000)
for model in ("weibull", "cox"):
    for contender in (wearout_estimation, wearout_fit):
        small, large = (contender(model, table, COVARIATES) for table in tables)
        ratios = [10 * timeit(large, number=1) / timeit(small, number=10) for _ in range(ROUNDS)]
        print(
            f"{model}, {contender.__name__}: {median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})", flush=True
        )
