"""Evaluating in process, and tables to evaluate."""

import numpy as np
import pandas as pd

from wearout.core.fields import load
from wearout.queries.evaluation.evaluate import evaluate
from wearout.queries.evaluation.request import EvaluationQuery, EvaluationSchema


def evaluated(model, table, **options):
    query = EvaluationQuery.of(load(EvaluationSchema(), options))
    return evaluate(model, query.read(model, table), query).to_json()


def weibull_lives(random, units, until, hazard=1):
    """With `hazard` times that of shape 2 and scale 1000, watched `until` one age."""
    lives = 1000 * np.sqrt(random.exponential(size=units) / hazard)
    return pd.DataFrame({"time": np.minimum(lives, until), "event": (lives <= until).astype(int)})
