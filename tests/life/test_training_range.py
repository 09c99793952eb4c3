"""Extrapolation that the overall ranges hide."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.queries.test_comparison import compared
from tests.support.fits import answer, codes, defined, fitted, result
from tests.support.planning import outlook, plan, weibull
from wearout.models.storage import dump, load

either_kind = pytest.mark.parametrize("family", ["weibull", "cox"])


def table(*groups):
    """Each group is its units and its columns. Lives are a Weibull's quantiles, shuffled, and may end at `stop`."""
    random, frames = np.random.default_rng(0), []
    for units, columns in groups:
        lives = 1000 * random.permutation(np.sqrt(-np.log((np.arange(units) + 0.5) / units)))
        frame = pd.DataFrame({"time": lives, "stop": np.inf, "entry": 0.0} | columns)
        frame["event"] = frame.time <= frame.stop
        frame["time"] = np.minimum(frame.time, frame.pop("stop"))
        frames.append(frame[frame.time > frame.entry])
    return pd.concat(frames, ignore_index=True)


def details(model, code, times=(500,), outputs=("survival",), **query):
    warnings = result(model, times=list(times), outputs=list(outputs), **query)["warnings"]
    return [warning["detail"] for warning in warnings if warning["code"] == code]


def outside(model, **covariates):
    return details(model, "covariate_extrapolation", covariates=covariates)


THREE_CORNERS = table(*[(30, {"temp": temp, "volts": volts}) for temp, volts in [(60, 20), (120, 20), (60, 50)]])
LIGHT_LOADS = table(
    (100, {"type": "old", "load": np.tile(np.arange(1, 11), 10)}),
    (60, {"type": "new", "load": np.tile([1, 2, 3], 20)}),
)
BRIEFLY = table((80, {"type": "old"}), (80, {"type": "new", "stop": 600}))


@either_kind
def test_an_untested_corner(family):
    model = fitted(THREE_CORNERS, family=family, covariates=["temp", "volts"]).model
    (detail,) = outside(model, temp=120, volts=50)
    assert "combination" in detail
    assert not outside(model, temp=80, volts=28) and not outside(model, temp=120, volts=20)
    (detail,) = outside(model, temp=150, volts=50)
    assert "temp is outside" in detail


@either_kind
def test_corners_are_where_the_hat_value_exceeds_every_training_row(family):
    random = np.random.default_rng(1)
    x = random.normal(size=(3, 80))
    columns = {"a": x[0], "b": x[0] + 0.5 * x[1], "c": 1e6 + x[2]}
    model = fitted(table((80, columns)), family=family, covariates=list(columns)).model
    trained = np.column_stack(list(columns.values()))
    asked = np.vstack([trained, random.uniform(trained.min(axis=0), trained.max(axis=0), (9000, 3))])
    rows = np.column_stack([np.ones(len(asked)), asked - trained.mean(axis=0)])
    hat = (rows @ np.linalg.inv(rows[:80].T @ rows[:80]) * rows).sum(axis=1)

    scenarios = [{"covariates": dict(zip(columns, row, strict=True))} for row in asked.tolist()]
    results = answer(model, scenarios=scenarios, times=[500], outputs=["survival"], bounds="none")["results"]
    warned = ["covariate_extrapolation" in codes(each) for each in results]
    assert warned == (hat > hat[:80].max()).tolist() and 0.2 < np.mean(warned) < 0.8


def test_a_rare_level_does_not_hide_a_corner():
    data = THREE_CORNERS.assign(maker=["rare"] * 2 + ["usual"] * 88)
    model = fitted(data, covariates=["maker", "temp", "volts"]).model
    assert outside(model, maker="usual", temp=120, volts=50)


def test_levels_that_never_met_are_a_corner():
    data = THREE_CORNERS.replace({"temp": {60: "cool", 120: "hot"}, "volts": {20: "low", 50: "high"}})
    model = fitted(data, covariates=["temp", "volts"]).model
    assert outside(model, temp="hot", volts="high") and not outside(model, temp="hot", volts="low")


def test_a_curve_between_tested_values_is_not_a_corner():
    data = table(*[(15, {"load": load, "speed": speed}) for load in (1, 2, 10) for speed in (1, 2)])
    model = fitted(data, covariates=[{"column": "load", "degree": 2}, "speed"]).model
    assert not outside(model, load=6, speed=2)


@pytest.mark.parametrize(
    "request_",
    [
        {"covariates": ["type", "load"]},
        {"family": "cox", "covariates": ["type", "load"]},
        {"family": "cox", "covariates": ["load"], "strata": ["type"]},
    ],
)
def test_a_type_seen_only_at_light_loads(request_):
    model = fitted(LIGHT_LOADS, **request_).model
    for load_ in (4, 10):  # at 4 its leverage is less than the old type's at 10
        (detail,) = outside(model, type="new", load=load_)
        assert "new from 1 to 3" in detail
    assert not outside(model, type="new", load=2.5) and not outside(model, type="old", load=10)
    assert len(outside(model, type="new", load=11)) == 1


def test_levels_that_share_a_range_are_seldom_warned_of():
    random = np.random.default_rng(2)

    def units(count):
        return {"lot": random.choice(list("abcdefghij"), count), "x": random.random(count), "y": random.random(count)}

    model = fitted(table((200, units(200))), family="cox", covariates=["lot", "x", "y"]).model
    scenarios = [{"covariates": row} for row in pd.DataFrame(units(1000)).to_dict("records")]
    results = answer(model, scenarios=scenarios, times=[500], outputs=["survival"], bounds="none")["results"]
    # The overall ranges alone give 2%, and each level's own range without a margin would give 18%.
    assert np.mean(["covariate_extrapolation" in codes(each) for each in results]) < 0.06


@either_kind
def test_a_design_watched_only_briefly(family):
    model = fitted(BRIEFLY, family=family, covariates=["type"], time_unit="hours").model

    def late(type_, **query):
        return details(model, "time_extrapolation", covariates={"type": type_}, **query)

    (detail,) = late("new", times=[1500])
    assert "new to age 600 hours" in detail
    assert not late("old", times=[1500]) and not late("new", times=[600])
    assert late("new", age=500, times=[200]) and late("new", outputs=["mttf"])
    assert late("new", times=[26], time_unit="days") and not late("new", times=[25], time_unit="days")
    assert len(late("new", times=[9000])) == 1


def test_a_load_history_is_judged_by_the_ages_spent_at_each_level():
    model = fitted(BRIEFLY, covariates=["type"]).model

    def late(first, until, second, **query):
        profile = [{"until": until, "covariates": {"type": first}}, {"covariates": {"type": second}}]
        return details(model, "time_extrapolation", profile=profile, **query)

    assert not late("new", 500, "old", times=[1500]) and late("new", 700, "old", times=[1500])
    assert not late("new", 700, "old", age=800)
    assert not late("old", 1000, "new", times=[900]) and late("old", 1000, "new", times=[1100])


@either_kind
def test_ages_before_any_unit_was_watched(family):
    model = fitted(table((80, {"entry": 400})), family=family).model
    for times in ([100], [1000]):
        (detail,) = details(model, "time_extrapolation", times=times)
        assert "before age 400" in detail
    assert details(model, "time_extrapolation", outputs=["mttf"])
    assert not details(model, "time_extrapolation", age=400)
    assert not details(fitted(table((80, {"entry": 1})), family=family).model, "time_extrapolation")


@either_kind
def test_ages_before_a_level_was_watched(family):
    data = table((80, {"type": "new"}), (80, {"type": "old", "entry": 400}))
    model = fitted(data, family=family, covariates=["type"]).model
    (detail,) = details(model, "time_extrapolation", covariates={"type": "old"})
    assert "old from age 400" in detail
    assert not details(model, "time_extrapolation", covariates={"type": "old"}, age=400)
    assert not details(model, "time_extrapolation", covariates={"type": "new"})


@pytest.mark.parametrize("request_", [{"covariates": ["type"]}, {"family": "kaplan_meier", "strata": ["type"]}])
def test_few_failures_of_a_level(request_):
    model = fitted(table((100, {"type": "usual"}), (3, {"type": "rare"})), **request_).model
    (detail,) = details(model, "few_failures", covariates={"type": "rare"})
    assert "rare with 3 failed of 3" in detail
    assert not details(model, "few_failures", covariates={"type": "usual"})
    small = fitted(table((4, {"type": "usual"}), (3, {"type": "rare"})), **request_).model
    assert len(details(small, "few_failures", covariates={"type": "rare"})) == 1


def test_a_stratum_is_a_combination_and_many_share_one_message():
    groups = [(2 if a == b else 12, {"a": a, "b": b}) for a in "pqrst" for b in "pqrst"]
    model = fitted(table(*groups), family="kaplan_meier", strata=["a", "b"]).model
    first, second, other = (
        details(model, "few_failures", covariates={"a": a, "b": b}, times=[600]) for a, b in ("pp", "qq", "pq")
    )
    assert first == second and len(first) == 1 and not other


def test_a_system_passes_them_on():
    part = fitted(BRIEFLY, covariates=["type"]).model
    components = {name: {"model": "part", "covariates": {"type": name}} for name in ("old", "new")}
    system = defined({"components": components, "structure": {"series": ["old", "new"]}}, part=part)
    (detail,) = details(system, "time_extrapolation", times=[1500])
    assert detail.startswith("Component new")


def test_an_environment_and_a_comparison_pass_them_on():
    part = fitted(BRIEFLY, covariates=["type"]).model
    environment = {"standard": weibull(2, 100), "field": weibull(2, 80)}
    in_field = defined({"base": "part", "environment": environment}, part=part)
    assert len(details(in_field, "time_extrapolation", covariates={"type": "new"}, times=[1500])) == 1

    old, new = ({"covariates": {"type": name}} for name in ("old", "new"))
    comparison = compared(part, part, old, new, times=[1500])
    assert "time_extrapolation" in codes(comparison["candidate"]) - codes(comparison["baseline"])


@either_kind
def test_forecasts_and_plans_pass_them_on(family):
    model = fitted(BRIEFLY, family=family, covariates=["type"]).model
    units = [{"id": name, "covariates": {"type": name}, "age": 500} for name in ("old", "new")]
    (warning,) = (each for each in outlook(model, units, [500])["warnings"] if each["code"] == "time_extrapolation")
    assert warning["detail"].startswith("For 1 of 2 units (new)")

    loaded = fitted(LIGHT_LOADS, family=family, covariates=["type", "load"]).model
    assert "covariate_extrapolation" in codes(plan(loaded, covariates={"type": "new", "load": 8}))


@either_kind
def test_they_are_stored_and_change_no_number(family):
    model = fitted(LIGHT_LOADS, family=family, covariates=["type", "load"]).model
    query = {"grid": {"type": ["old", "new"], "load": [2, 9]}, "bounds": "wald"}
    results = answer(model, **query)["results"]
    np.testing.assert_equal(answer(load(*dump(model)), **query)["results"], results)

    earlier = answer(load(*dump(replace(model, training_range=None))), **query)["results"]
    np.testing.assert_equal(*([each | {"warnings": []} for each in found] for found in (earlier, results)))
    assert not any("covariate_extrapolation" in codes(each) for each in earlier)
