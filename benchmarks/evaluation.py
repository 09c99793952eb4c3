"""The time to evaluate a million rows, beside the time to fit them. Neither includes reading the table.

python -m benchmarks.evaluation [--rows 1000000]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wearout.core.types import Json
from wearout.models.training import Training, train
from wearout.queries.evaluation.evaluate import evaluate
from wearout.queries.evaluation.request import EvaluationQuery

COVARIATES = {"covariates": ["load", "duty", "site"]}
REQUESTS: dict[str, Json] = {
    "Weibull": {},
    "Weibull, 3 covariates": COVARIATES,
    "Kaplan-Meier": {"family": "kaplan_meier"},
    "Cox, 3 covariates": {"family": "cox"} | COVARIATES,
    "Weibull, 1,000 levels": {"by": "part"},
}


def lives(rows: int, seed: int, hazard: float) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    load, duty = random.uniform(size=(2, rows))
    site, part = random.integers(4, size=rows), random.integers(1000, size=rows)
    scale = 1000 * np.exp(0.1 * site - 0.5 * load + 0.3 * np.sin(part))
    life = scale * np.sqrt(random.exponential(size=rows) / hazard)
    watched = random.uniform(0, 1500, rows)
    return pd.DataFrame(
        {
            "time": np.minimum(life, watched),
            "event": life <= watched,
            "load": load,
            "duty": duty,
            "site": pd.Categorical.from_codes(site, [*"ABCD"]),
            "part": pd.Categorical.from_codes(part, [f"P{number}" for number in range(1000)]),
        }
    )


def timed(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    started = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    old, new = lives(rows, 0, hazard=1), lives(rows, 1, hazard=1.5)  # drift is the most work: every test needs bounds
    query = EvaluationQuery()
    print("| Model | Fit | Evaluation |\n|---|--:|--:|")
    for name, request in REQUESTS.items():
        training = Training.of(request)
        data = training.read(old)
        (model, _), fit = timed(train, data, training)
        _, evaluation = timed(evaluate, model, query.read(model, new), query)
        print(f"| {name} | {fit:.2f} s | {evaluation:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
