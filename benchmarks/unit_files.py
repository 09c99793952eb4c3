"""Time of a query on 100,000 units, from the bytes of a CSV file to those of the CSV answer, with default bounds.

python -m benchmarks.unit_files

Every unit has its own age and load. The catalogue has 2,000 parts with 20 lives each; the plain model ignores the part.
"""

import time

import numpy as np
import pandas as pd

from wearout.core.fields import load
from wearout.core.limits import DEFAULT_LIMITS
from wearout.life.model import LifeModel
from wearout.models.training import Training, train
from wearout.queries.forecast.table import ForecastSpecSchema, forecast_table, risk_table
from wearout.queries.tabular import AnswerTable, PredictionSpecSchema, predict_table
from wearout.queries.unit_table import read_cells

UNITS = 100_000
PARTS = np.array([f"{number:06}" for number in range(2000)])
MODELS = {"Weibull": {}, "Catalogue": {"by": "part"}}
QUERIES = {
    "`survival` at one time, and B10": {"times": [500], "quantiles": [0.1], "outputs": ["survival", "quantiles"]},
    "Default outputs at one time": {"times": [500]},
    "Forecast at one horizon": {"horizons": [500]},
}


def fitted(options: dict) -> LifeModel:
    random = np.random.default_rng(0)
    part = np.repeat(np.arange(len(PARTS)), 20)
    loads = random.normal(size=len(part))
    lives = 1000 * random.lognormal(0, 0.4, len(PARTS))[part] * np.exp(-0.3 * loads) * random.weibull(2, len(part))
    table = pd.DataFrame({"time": np.minimum(lives, 900), "event": lives < 900, "load": loads, "part": PARTS[part]})
    training = Training.of({"covariates": ["load"]} | options)
    return train(training.read(table), training).model


def fleet_file() -> bytes:
    random = np.random.default_rng(1)
    columns = {
        "id": [f"unit-{number}" for number in range(UNITS)],
        "part": random.choice(PARTS, UNITS),
        "age": random.uniform(0, 900, UNITS).round(1),
        "load": random.normal(size=UNITS).round(3),
    }
    return pd.DataFrame(columns).to_csv(index=False).encode()


def seconds(model: LifeModel, content: bytes, spec: dict) -> float:
    started = time.process_time()
    is_forecast = "horizons" in spec
    request = load(ForecastSpecSchema() if is_forecast else PredictionSpecSchema(), spec)
    cells = read_cells(content, model, request, DEFAULT_LIMITS)
    if is_forecast:
        table = risk_table(forecast_table(model, cells, request, DEFAULT_LIMITS))
    else:
        table = AnswerTable.of_prediction(predict_table(model, cells, request, DEFAULT_LIMITS))
    table.about()
    assert b"".join(table.to_csv()).count(b"\n") == UNITS + 1
    return time.process_time() - started


def main() -> None:
    content = fleet_file()
    models = [fitted(options) for options in MODELS.values()]
    print(f"| Query | {' | '.join(MODELS)} |")
    print("|---" * (1 + len(MODELS)) + "|")
    for name, spec in QUERIES.items():
        print(f"| {name} | {' | '.join(f'{seconds(model, content, spec):.1f} s' for model in models)} |", flush=True)


if __name__ == "__main__":
    main()
