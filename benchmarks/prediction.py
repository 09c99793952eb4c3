"""The statistics of the serving benchmark's predictions, without HTTP: python -m benchmarks.prediction [--profile]"""

import cProfile
import sys
from functools import partial
from timeit import repeat

import orjson

from benchmarks.fitting import COVARIATES, simulated
from benchmarks.serving import QUERY, SCENARIOS, many_scenarios
from service.api.json_text import json_text
from service.api.routes.predictions import PredictionRequest
from service.app import tune_collector
from tests.support.fits import fitted
from wearout.core.fields import load
from wearout.core.limits import DEFAULT_LIMITS
from wearout.queries.predict import PredictionPlan, predict
from wearout.queries.prediction_request import PredictionQuery

model, _ = fitted(simulated(250), covariates=COVARIATES)
tune_collector()
for bounds in ("none", "wald", "calibrated"):
    request = QUERY | {"covariates": dict.fromkeys(COVARIATES, 0.3), "bounds": bounds}
    work = partial(predict, model, PredictionQuery.of(load(PredictionRequest(), request)))
    print(f"One scenario, bounds {bounds}: {min(repeat(work, number=100, repeat=30)) * 10:.2f} ms")
    if "--profile" in sys.argv:
        cProfile.run("for _ in range(500): work()", sort="tottime")

body = orjson.dumps(many_scenarios())
query = load(PredictionRequest(), orjson.loads(body))
plan = PredictionPlan(model, PredictionQuery.of(query), DEFAULT_LIMITS)
answer = plan.answer().to_json()
stages = {
    "parsing the request": lambda: orjson.loads(body),
    "checking it": lambda: PredictionPlan(model, PredictionQuery.of(load(PredictionRequest(), query)), DEFAULT_LIMITS),
    "the statistics": plan.answer,
    f"writing {sum(map(len, json_text(answer))) / 1e6:.0f} MB of JSON": lambda: sum(map(len, json_text(answer))),
}
for name, stage in stages.items():
    print(f"{SCENARIOS:,} scenarios, {name}: {min(repeat(stage, number=1, repeat=20)) / SCENARIOS * 1e6:.1f} µs each")
