"""A survivor whose entry equals its age counts as a unit, and adds nothing else."""

import numpy as np
import orjson
import pytest
from numpy.testing import assert_array_equal

from tests.support.fits import fitted, refused, result
from wearout.models.training import Training
from wearout.queries.diagnostics import residuals

ROWS = [
    {"time": time, "event": int(time % 4 > 0), "load": time % 5, "lot": "ab"[time % 3 > 0]}
    for time in range(10, 130, 7)
]
# One at a failure's age, and one past all other ages, loads and lots.
IDLE = [
    {"time": 17, "entry": 17, "event": 0, "load": 2, "lot": "a"},
    {"time": 900, "entry": 900, "event": 0, "load": 40, "lot": "c"},
]
TERMS = {"covariates": ["load", "lot"]}


def text(answer):
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


@pytest.mark.parametrize(
    "options",
    [
        *({"family": family} | TERMS for family in ("weibull", "exponential", "lognormal", "loglogistic", "cox")),
        {"family": "gamma"},
        {"family": "auto"},
        {"method": "rank_regression"},
        {"family": "kaplan_meier", "strata": ["lot"], "validate": {"leave_out": "lot"}},
    ],
)
def test_everything_is_as_without_the_row(options):
    (model, summary), (plain, expected) = fitted(IDLE + ROWS, **options), fitted(ROWS, **options)
    typical = {covariate.column: covariate.typical for covariate in plain.covariates}
    asked = {"covariates": typical, "times": [20, 500]}

    assert summary.pop("data")["units"] == expected.pop("data")["units"] + 2
    assert text(summary) == text(expected)
    assert text(result(model, **asked)) == text(result(plain, **asked))
    read = Training.of(options).read
    wanted = np.append([0, 0], residuals(plain, read(ROWS)).martingale)
    assert_array_equal(residuals(model, read(IDLE + ROWS)).martingale, wanted)


def test_a_table_of_nothing_else_is_refused():
    refused("invalid_data", fitted, IDLE, fixed={"shape": 2})
