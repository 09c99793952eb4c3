"""The registry and the queue in the test's own process, on a real store and a real Redis."""

import sqlite3
from contextlib import closing, contextmanager

import numpy as np

from registry import Label
from tests.support.processes import LIVES
from wearout.core.limits import DEFAULT_LIMITS
from wearout.data.life_data import pack
from wearout.models.training import Training, train
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery

EXPONENTIAL = {"family": "exponential"}


def lives_with_mean(mean):
    """A table whose exponential fit has exactly this mean life: the total time over the failures."""
    factor = mean * sum(LIVES["event"]) / sum(LIVES["time"])
    return LIVES | {"time": [time * factor for time in LIVES["time"]]}


def slow_job():
    """The fields of a job whose fit lasts long enough to be caught in the act."""
    lower = np.random.default_rng(1).gamma(2, 100, 150_000).round(3)
    return {"family": "gamma", "data": {"lower": lower.tolist(), "upper": (lower + 30).tolist()}}


def read(table=LIVES, options=EXPONENTIAL):
    return Training.of(options).read(table, DEFAULT_LIMITS, "")


def register(registry, name, job_id, table=LIVES, options=EXPONENTIAL, **label):
    data = read(table, options)
    return registry.register_fit(Label(name, **label), options, train(data, Training.of(options)), pack(data), job_id)


def mttf(model, **query):
    return predict(model, PredictionQuery(**query, outputs=["mttf"])).estimates["mttf"].estimate.item()


def files_of(data_dir, version):
    return data_dir / "artifacts" / version["run_id"] / "artifacts" / "model"


@contextmanager
def writes_held(data_dir):
    """Nothing can be written to the embedded store, so a job halts at the stage `registering`."""
    with closing(sqlite3.connect(data_dir / "mlflow.db", timeout=20)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield
