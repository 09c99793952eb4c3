"""The verdict on a new version. Each change of interface is shown by a query that only the old one answers."""

import numpy as np
import pandas as pd
import pytest

from tests.support.backend import EXPONENTIAL, lives_with_mean
from wearout.core.errors import Refusal
from wearout.models.training import Training, train
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery
from wearout.queries.promotion.rule import PromotionRule

LIVES = pd.DataFrame(
    {
        "time": np.random.default_rng(1).weibull(2, 48) * 100,
        "event": [1, 1, 1, 1, 1, 0] * 8,
        "load": [1.0, 2.0, 3.0] * 16,
        "site": ["north", "south"] * 24,
        "part": np.repeat(["A", "B", "C"], 16),
    }
)
WITHOUT_A = LIVES[LIVES.part != "A"]
WITHOUT_A_SOUTH = LIVES[(LIVES.part != "A") | (LIVES.site != "south")]
WITH_MODES = LIVES.assign(cause=LIVES.site.map({"north": "wear", "south": "rust"}).where(LIVES.event == 1))
MODES = {"columns": {"mode": "cause"}}
REPAIRS = LIVES[["time"]].assign(unit=np.arange(48) % 4).sort_values("time").assign(event=1)
REPAIRS.loc[REPAIRS.groupby("unit").tail(1).index, "event"] = 0
SEPARATE = {"by": "part", "pooling": "none"}
STRATA = {"family": "kaplan_meier", "strata": ["part", "site"]}
PROFILE = [{"until": 10, "covariates": {"load": 1}}, {"covariates": {"load": 2}}]


def fit(table=LIVES, **options):
    """A model, its document's warnings and its table."""
    training = Training.of(options)
    data = training.read(table)
    model, summary = train(data, training, calibrate=False)
    return model, summary["warnings"], data


def judge(old, new, **rule):
    return PromotionRule("champion", **rule).judge(*new, old and old[0])


def codes(verdict):
    return [reason["code"] for reason in verdict.reasons]


@pytest.mark.parametrize(("mean", "change", "reasons"), [(125, 0.2, []), (50, 1, ["changed_too_much"])])
def test_the_change_of_an_exponential_is_the_ratio_of_its_rates(mean, change, reasons):
    old, new = (fit(lives_with_mean(each), **EXPONENTIAL) for each in (100, mean))
    assert (codes(verdict := judge(old, new)), verdict.change) == (reasons, pytest.approx(change))
    assert codes(judge(old, new, max_change=None)) == []


@pytest.mark.parametrize(
    ("unit", "factor", "change", "reasons"),
    [
        ("Hour", 1, 0, []),
        ("hours", 24, 23, ["changed_too_much"]),
        ("days", 24, 0, ["interface_changed"]),
        (None, 1, 0, ["interface_changed"]),
        ("cycles", 1, None, ["interface_changed"]),
    ],
)
def test_another_time_unit_is_caught_whether_or_not_it_is_named(unit, factor, change, reasons):
    old = fit(lives_with_mean(240), **EXPONENTIAL, time_unit="hours")
    new = fit(lives_with_mean(240 / factor), **EXPONENTIAL, **({"time_unit": unit} if unit else {}))
    assert (codes(verdict := judge(old, new)), verdict.change) == (reasons, pytest.approx(change, abs=1e-6))


BREAKS = {
    "added": ({}, {"covariates": ["load"]}, {}),
    "dropped": ({"covariates": ["load"]}, {}, {"covariates": {"load": 1}}),
    "category": ({"covariates": ["part"]}, {"table": WITHOUT_A, "covariates": ["part"]}, {"covariates": {"part": "A"}}),
    "type": (
        {"covariates": ["load"]},
        {"covariates": [{"column": "load", "type": "categorical"}]},
        {"covariates": {"load": 1.5}},
    ),
    "domain": (
        {"covariates": ["load"]},
        {"covariates": [{"column": "load", "transform": "log"}]},
        {"covariates": {"load": 0}},
    ),
    "level": (SEPARATE, SEPARATE | {"table": WITHOUT_A}, {"covariates": {"part": "A"}}),
    "failed level": (
        SEPARATE,
        SEPARATE | {"table": LIVES.assign(event=LIVES.event.where(LIVES.part != "A", 0))},
        {"covariates": {"part": "A"}},
    ),
    "category of a level": (
        SEPARATE | {"covariates": ["site"]},
        SEPARATE | {"covariates": ["site"], "table": WITHOUT_A_SOUTH},
        {"covariates": {"part": "A", "site": "south"}},
    ),
    "new levels": ({"by": "part"}, SEPARATE, {"covariates": {"part": "Z"}}),
    "stratum": (STRATA, STRATA | {"table": WITHOUT_A_SOUTH}, {"covariates": {"part": "A", "site": "south"}}),
    "mode": (
        MODES | {"table": WITH_MODES},
        MODES | {"table": WITH_MODES.replace("rust", "leak")},
        {"without_modes": ["rust"]},
    ),
    "repairs": (
        {"table": REPAIRS, "family": "power_law", "columns": {"unit": "unit"}},
        {},
        {"outputs": ["expected_failures"]},
    ),
    "bounds": ({}, {"family": "kaplan_meier"}, {"bounds": "likelihood_ratio"}),
    "damage": (
        {"covariates": ["load"]},
        {"covariates": ["load"], "family": "cox"},
        {"profile": PROFILE, "damage": "cumulative"},
    ),
}


@pytest.mark.parametrize("case", BREAKS)
def test_a_query_that_would_be_refused_stops_the_promotion(case):
    old_options, new_options, asked = BREAKS[case]
    old, new = fit(**old_options), fit(**new_options)
    query = PredictionQuery(**{"times": [50], "outputs": ["survival"], "bounds": "none"} | asked)
    predict(old[0], query)
    with pytest.raises(Refusal):
        predict(new[0], query)

    verdict = judge(old, new, max_change=None)
    assert set(codes(verdict)) == {"interface_changed"}
    assert case != "damage" or "cumulative" in verdict.reasons[-1]["detail"]
    assert (verdict.change is None) == (case in ("dropped", "type", "repairs"))
    assert judge(old, old) == ([], 0)


@pytest.mark.parametrize("case", ["category", "level", "category of a level", "stratum"])
def test_a_version_that_answers_more_is_compared_on_the_rows_that_both_know(case):
    larger, smaller, _ = BREAKS[case]
    verdict = judge(
        fit(**smaller | EXPONENTIAL if case != "stratum" else smaller),
        fit(**larger | EXPONENTIAL if case != "stratum" else larger),
    )
    assert verdict == ([], pytest.approx(0, abs=1e-6))  # each level's expected failures are its observed ones


def test_a_pooled_version_still_answers_for_a_level_that_it_lost():
    assert codes(judge(fit(by="part"), fit(WITHOUT_A, by="part"))) == []


def test_a_forbidden_warning_stops_even_a_first_version():
    few = fit(LIVES[:4])
    assert codes(judge(None, few, forbid=["few_failures", "poor_fit"])) == ["forbidden_warning"]
    assert judge(None, few, forbid=["poor_fit"]) == ([], None)


def test_a_forbidden_warning_of_one_level_counts():
    (reason,) = judge(None, fit(LIVES[13:], **SEPARATE), forbid=["few_failures"]).reasons
    assert reason["code"] == "forbidden_warning"
