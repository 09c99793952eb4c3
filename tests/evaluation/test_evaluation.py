"""Evaluations against algebra, SciPy and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from tests.support.evaluation import evaluated, weibull_lives
from tests.support.fits import ARRHENIUS, codes, defined, ends, fitted, known, refused, sample

DATASHEET = known(shape=2, scale=1000, time_unit="hours")
TRUTH = stats.weibull_min(2, scale=1000)


def test_figures_of_a_table_with_counts_and_late_entry():
    table = {"time": [300, 800, 900, 1500], "event": [1, 0, 1, 0], "entry": [0, 200, 500, 0], "count": [2, 5, 1, 3]}
    time, failed, entry, count = map(np.array, table.values())

    answer = evaluated(DATASHEET, table, confidence=0.9)

    expected = count @ (time**2 - entry**2) / 1e6
    terms = np.where(failed, TRUTH.logpdf(time), TRUTH.logsf(time)) - TRUTH.logsf(entry)
    poisson = [3, stats.chi2.ppf(0.05, 6) / 2, stats.chi2.ppf(0.95, 8) / 2]
    assert (answer["observed"], answer["units"], answer["concordance"], answer["levels"]) == (3, 11, None, None)
    assert answer["expected"] == pytest.approx(expected)
    assert ends(answer["ratio"]) == pytest.approx(np.array(poisson) / expected)
    assert answer["log_likelihood"] == pytest.approx(count @ terms)


def test_an_interval_counts_with_its_conditional_mean():
    answer = evaluated(DATASHEET, {"lower": [400], "upper": [1600], "entry": [100]})

    chance = TRUTH.sf(400) - TRUTH.sf(1600)
    mean, _ = integrate.quad(lambda age: (age**2 - 100**2) / 1e6 * TRUTH.pdf(age) / chance, 400, 1600)
    assert answer["expected"] == pytest.approx(mean)
    assert answer["log_likelihood"] == pytest.approx(np.log(chance / TRUTH.sf(100)))


def test_inspections_in_the_models_own_proportions_have_a_ratio_of_one_at_every_age():
    rows = []
    for inspections in ([0, 600, 1200, 1800], [0, 1000]):  # the edges of the bands cut the other's intervals
        upper = [*inspections[1:], np.inf]
        count = np.round(1e9 * (TRUTH.sf(inspections) - TRUTH.sf(upper)))
        rows.append(pd.DataFrame({"lower": inspections, "upper": upper, "count": count}))

    answer = evaluated(DATASHEET, pd.concat(rows, ignore_index=True))

    assert len(answer["by_age"]) > 2
    assert [each["ratio"]["estimate"] for each in (answer, *answer["by_age"])] == pytest.approx(
        [1] * (1 + len(answer["by_age"]))
    )
    assert not answer["drift"]


def test_bands_of_age_show_a_wrong_shape_that_the_total_hides():
    lives = stats.expon(scale=1000 / np.sqrt(2)).ppf((np.arange(300) + 0.5) / 300)  # with the same mean square

    answer = evaluated(DATASHEET, {"time": lives})

    assert answer["ratio"]["lower"] < 1 < answer["ratio"]["upper"]
    assert answer["drift"] and "At ages 0 to" in answer["warnings"][0]["detail"]
    for band in answer["by_age"]:
        ages = np.clip(lives, band["from_age"], band["to_age"])
        assert band["observed"] == 60
        assert band["expected"] == pytest.approx(np.sum(ages**2 - band["from_age"] ** 2) / 1e6)


def test_ages_are_converted_to_the_models_unit():
    in_hours = evaluated(DATASHEET, {"time": [480, 960]})
    in_days = evaluated(DATASHEET, {"time": [20, 40]}, time_unit="days")

    assert (in_hours["time_unit"], in_days["time_unit"]) == ("hours", "days")
    assert in_days["expected"] == pytest.approx(in_hours["expected"])
    assert in_days["log_likelihood"] == pytest.approx(in_hours["log_likelihood"] + 2 * np.log(24))
    refused("unit_mismatch", evaluated, DATASHEET, {"time": [20, 40]}, time_unit="km")


def test_since_counts_only_what_happened_after_it():
    table = {
        "start_date": ["2024-01-01", "2024-01-01", "2024-01-01", "2024-01-01", "2024-01-21"],
        "end_date": ["2024-01-05", "2024-01-11", "2024-01-15", None, "2024-01-26"],
    }

    answer = evaluated(DATASHEET, table, as_of="2024-01-31", since="2024-01-11")

    assert (answer["observed"], answer["units"]) == (2, 3)
    assert answer["expected"] == pytest.approx((14**2 - 10**2 + 30**2 - 10**2 + 5**2) * 24**2 / 1e6)
    assert refused("invalid_data", evaluated, DATASHEET, table, as_of="2024-01-31", since="2024-02-01")
    assert "dates" in refused("invalid_request", evaluated, DATASHEET, {"time": [3]}, since="2024-01-11").detail


def test_a_unit_found_failed_counts_by_its_chance_of_failing_after_since():
    table = {"start_date": ["2024-01-01"], "end_date": ["2024-02-20"], "event": ["found"]}

    answer = evaluated(DATASHEET, table, event_values={"failed_before": ["found"]}, since="2024-01-26")

    assert answer["observed"] == pytest.approx(1 - TRUTH.cdf(25 * 24) / TRUTH.cdf(50 * 24))


@pytest.mark.parametrize("request_", [{}, {"family": "cox", "ties": "breslow"}], ids=["weibull", "cox"])
def test_on_its_own_table_a_model_gives_back_its_fit(request_):
    motorettes = sample("motorettes")
    model, summary = fitted(motorettes, covariates=ARRHENIUS, **request_)

    answer = evaluated(model, motorettes)

    assert answer["expected"] == pytest.approx(answer["observed"])  # the score equation of the scale or the baseline
    assert answer["concordance"] == pytest.approx(summary.fit.concordance)
    assert answer["log_likelihood"] == (None if request_ else pytest.approx(summary.fit.log_likelihood))


def test_a_step_curves_fall_to_zero_expects_one_failure():
    model, _ = fitted({"time": [1, 2, 3, 4]}, family="kaplan_meier")

    answer = evaluated(model, {"time": [1.5, 9]})

    assert answer["expected"] == pytest.approx(-np.log(3 / 4) - np.log(1 / 4) + 1)


def test_a_system_is_evaluated_like_a_part():
    part = {"model": {"family": "weibull", "parameters": {"shape": 2, "scale": 1000}}}
    system = defined({"components": {"a": part, "b": part}, "structure": {"parallel": ["a", "b"]}})
    time, entry = np.array([700.0, 1500]), np.array([0.0, 400])

    answer = evaluated(system, {"time": time, "entry": entry})

    log_survival = np.log1p(-(TRUTH.cdf([time, entry]) ** 2))
    assert answer["expected"] == pytest.approx(np.sum(log_survival[1] - log_survival[0]))
    log_density = np.log(2 * TRUTH.cdf(time) * TRUTH.pdf(time))
    assert answer["log_likelihood"] == pytest.approx(np.sum(log_density - log_survival[1]))


@pytest.mark.parametrize(("failures", "drift"), [(100, False), (122, False), (123, True), (79, False), (78, True)])
def test_without_uncertainty_drift_is_the_exact_poisson_test(failures, drift):
    table = {"time": [10, 10], "event": [1, 0], "count": [failures, 1_000_000 - failures]}
    beyond = min(stats.poisson.cdf(failures, 100), stats.poisson.sf(failures - 1, 100))

    answer = evaluated(DATASHEET, table)

    assert answer["drift"] == ("drift" in codes(answer)) == (beyond < 0.015) == drift


@pytest.mark.parametrize("family", ["weibull", "kaplan_meier"])
def test_drift_allows_for_a_fit_on_few_failures(family):
    random = np.random.default_rng(3)
    model, _ = fitted(weibull_lives(random, 40, until=830), family=family)
    slightly_worse = weibull_lives(random, 20_000, until=800, hazard=1.2)

    assert not evaluated(model, slightly_worse)["drift"]
    assert evaluated(model, slightly_worse, bounds="none")["drift"]
    assert evaluated(model, weibull_lives(random, 20_000, until=800, hazard=4))["drift"]


def test_levels_come_worst_first_and_only_true_drift_is_named():
    random = np.random.default_rng(0)
    hazards = {f"part {number}": 1 for number in range(30)} | {"part 7": 3, "part 9": 0.1}
    lives = [weibull_lives(random, 200, until=600, hazard=hazard).assign(part=part) for part, hazard in hazards.items()]
    unlucky = pd.DataFrame({"time": [200.0], "event": [1], "part": ["unlucky"]})  # its ratio is 25

    answer = evaluated(DATASHEET, pd.concat([*lives, unlucky], ignore_index=True), by="part")

    levels = answer["levels"]
    assert [each["level"] for each in levels if each["drift"]] == ["part 7", "part 9"]
    assert (levels[0]["level"], levels[-1]["level"]) == ("part 7", "part 9")
    assert levels[0]["expected"] == pytest.approx(np.sum(lives[7].time ** 2) / 1e6)
    assert "part 7: " in answer["warnings"][0]["detail"]


def test_it_says_where_the_table_goes_beyond_the_model():
    motorettes = sample("motorettes").assign(site=["north", "south"] * 20)
    model, _ = fitted(motorettes, covariates=[*ARRHENIUS, "site"])

    answer = evaluated(model, {"time": [90_000], "temp_c": [130], "site": ["North"]})

    assert {"covariate_extrapolation", "time_extrapolation"} <= codes(answer)
    assert "west" in refused("unknown_level", evaluated, model, {"time": [9], "temp_c": [170], "site": ["west"]}).detail
    assert "site" in refused("invalid_data", evaluated, model, {"time": [9], "temp_c": [170]}).detail
    assert refused("invalid_data", evaluated, model, {"time": [9], "temp_c": [-300], "site": ["north"]})


def test_ages_that_the_model_rules_out_are_drift():
    answer = evaluated(known(shape=50, scale=1), {"time": [0.9, 1e9] * 10})

    assert answer["expected"] == np.inf
    assert {"drift", "infinite_value"} <= codes(answer)


def test_an_episode_carries_the_damage_of_those_before_it():
    model = known(shape=2, scale=1000, coefficients={"aft": {"load": -np.log(2)}})  # each step halves the scale
    table = {"unit": [*"abaa"], "entry": [300, 0, 0, 500], "time": [500, 400, 300, 600], "load": [1, 1, 0, 2]}
    table["event"] = [0, 0, 0, 1]

    exposure = 300 / 1000 + 200 / 500 + 100 / 250
    by_present_load = 0.3**2 + (1 - 0.6**2) + (2.4**2 - 2**2)
    assert evaluated(model, table, damage="cumulative")["expected"] == pytest.approx(exposure**2 + 0.8**2)
    assert evaluated(model, table)["expected"] == pytest.approx(by_present_load + 0.8**2)


@pytest.mark.parametrize("pooling", ["partial", pytest.param("none", marks=pytest.mark.slow)])
def test_a_catalogue_names_its_worst_part(pooling):
    random = np.random.default_rng(0)

    def catalogue(hazards, units):
        parts = [weibull_lives(random, units, 800, hazard).assign(part=part) for part, hazard in hazards.items()]
        return pd.concat(parts, ignore_index=True)

    hazards = {f"P{number}": 0.5 + number / 10 for number in range(12)}
    model, _ = fitted(catalogue(hazards, 60), by="part", pooling=pooling)

    unchanged = evaluated(model, catalogue(hazards, 1000))
    changed = evaluated(model, catalogue(hazards | {"P3": 4, "new": 1}, 1000))

    assert not unchanged["drift"] and evaluated(model, catalogue(hazards, 1000), bounds="none")["drift"]
    assert [each["level"] for each in changed["levels"] if each["drift"]] == [changed["levels"][0]["level"]] == ["P3"]
    assert {"partial": "new_level", "none": "rows_dropped"}[pooling] in codes(changed)


@pytest.mark.slow
def test_machines_that_differ_are_no_drift():
    random = np.random.default_rng(1)

    def repairs(machines):
        failures = random.poisson(40 * random.gamma(2, 1 / 2, machines))
        unit = np.repeat(range(machines), failures)
        failed = pd.DataFrame({"unit": unit, "time": random.uniform(0, 100, len(unit)), "event": 1})
        return pd.concat([failed, pd.DataFrame({"unit": range(machines), "time": 100, "event": 0})], ignore_index=True)

    model, _ = fitted(repairs(200), family="power_law")

    answers = [evaluated(model, repairs(10)) for _ in range(40)]

    assert sum(not each["ratio"]["lower"] < 1 < each["ratio"]["upper"] for each in answers) > 20
    assert sum(each["drift"] for each in answers) <= 4
