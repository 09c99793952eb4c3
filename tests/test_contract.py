"""What holds for every kind of model, asked through the API and the library. A new kind joins by a line in KINDS."""

import json
import pickle
from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from tests.damage.steps import step_test
from tests.support.api import refusal
from tests.support.fits import OUTPUTS, defined, fitted, result
from tests.support.repairs import fleet as repairs


def lives(seed, units=60, stop=1300):
    """Weibull lives that shorten with load, at two sites, observed until `stop`."""
    random = np.random.default_rng(seed)
    load, site = random.uniform(0.5, 2, units), np.resize(["north", "south"], units)
    life = 1000 * load**-0.5 * np.where(site == "north", 1, 0.8) * random.weibull(2, units)
    columns = {"time": np.minimum(life, stop), "event": life < stop, "load": load, "site": site}
    return {name: column.tolist() for name, column in columns.items()}


CENSORED, COMPLETE, FIELD = lives(1), lives(2, stop=np.inf), lives(3, stop=900)
WITH_FAILURES_AT_ZERO = CENSORED | {"time": [0, 0, *CENSORED["time"][2:]], "event": [True] * 2 + CENSORED["event"][2:]}
STEPPED = step_test(4).eval("event = upper == lower").rename(columns={"lower": "time"}).drop(columns="upper")
REPAIRS = repairs(5, 20, frailty_sd=0.5, effect=0.4).eval("load = load + 1").sort_values(["unit", "time"])
WITH_MODES = CENSORED | {"cause": [None, *np.resize(["wear", "crack", "wear"], 59).tolist()]}
THRESHOLD = {"time": [700 + time for time in COMPLETE["time"]]}
LIMITED = {"time": [*COMPLETE["time"], 9000], "event": [1] * 60 + [0], "count": [1] * 60 + [5]}
MIXED = {"time": [time / 20 if row % 3 == 0 else time for row, time in enumerate(COMPLETE["time"])]}
NO_FAILURES = {"time": [800, 1000], "event": [0, 0], "count": [4, 8]}
TERMS = [{"column": "load", "transform": "log"}, "site"]
FAMILIES = ("weibull", "exponential", "lognormal", "loglogistic", "gamma")


class Kind(NamedTuple):
    request: dict  # a training job's fields, or a definition
    is_step_function: bool = False  # the curve has steps, and its hazard is a smoothed rate


def fit(family, data=CENSORED, **options):
    stepped = family in ("cox", "kaplan_meier")
    return Kind({"family": family, "data": data, "time_unit": "hours"} | options, stepped)


def known(family, coefficients=None, **parameters):
    effects = {"coefficients": coefficients} if coefficients else {}
    return Kind({"family": family, "parameters": parameters, "time_unit": "hours"} | effects)


def stored(kind):
    return f"contract-{kind}"


def in_field(base):
    environment = {"standard": stored("weibull"), "field": stored("weibull_in_field")}
    return Kind({"base": stored(base), "environment": environment}, KINDS[base].is_step_function)


def system(structure, ages=(), **parts):
    components = {name: {"model": stored(kind), "age": dict(ages).get(name, 0)} for name, kind in parts.items()}
    return Kind(
        {"components": components, "structure": structure}, any(KINDS[kind].is_step_function for kind in parts.values())
    )


KINDS = {
    **{family: fit(family) for family in FAMILIES},
    **{f"{family}_regression": fit(family, covariates=TERMS) for family in FAMILIES},
    "weibull_in_field": fit("weibull", FIELD),
    "auto": fit("auto", covariates=TERMS),
    "cumulative_exposure": fit("weibull", STEPPED.to_dict("list"), covariates=TERMS[:1], damage="cumulative"),
    "power_law": fit("power_law", REPAIRS.to_dict("list"), covariates=["load"]),
    "rank_regression": fit("weibull", method="rank_regression"),
    "weibayes": fit("weibull", fixed={"shape": 2}),
    "weibayes_no_failures": fit("weibull", NO_FAILURES, fixed={"shape": 2}),
    "weibull_threshold": fit("weibull_threshold", THRESHOLD),
    "weibull_limited": fit("weibull_limited", LIMITED),
    "weibull_mixture": fit("weibull_mixture", MIXED),
    "kaplan_meier": fit("kaplan_meier"),
    "kaplan_meier_to_zero": fit("kaplan_meier", COMPLETE),  # no tail
    "kaplan_meier_strata": fit("kaplan_meier", strata=["site"]),
    "cox": fit("cox", covariates=TERMS),
    "cox_strata": fit("cox", covariates=["load"], strata=["site"]),
    "cox_failures_at_zero": fit("cox", WITH_FAILURES_AT_ZERO, covariates=["load"]),
    "modes": fit("weibull", WITH_MODES, covariates=TERMS[:1], columns={"mode": "cause"}),
    "modes_stepped": fit("cox", WITH_MODES, covariates=["load"], columns={"mode": "cause"}),
    "pooled_levels": fit("weibull", covariates=TERMS[:1], by="site"),
    "separate_levels": fit("weibull", covariates=TERMS[:1], by="site", pooling="none"),
    "known": known("lognormal", mu=6.5, sigma=0.6),
    "known_regression": known("weibull", {"ph": {"load": 0.6}}, shape=1.5, scale=1200),
}
KINDS |= {
    "environment": in_field("weibull_regression"),
    "environment_integrated": in_field("gamma"),
    "environment_stepped": in_field("cox"),
    "system": system({"series": ["a", {"parallel": ["b", "c"]}]}, a="exponential", b="weibull_regression", c="known"),
    "system_aged": system({"k_of_n": {"k": 2, "of": [*"abc"]}}, {"a": 200}, a="weibull", b="weibull", c="known"),
    "system_stepped": system({"series": ["a", "b"]}, a="cox", b="lognormal"),
    "standby": system({"standby": {"of": ["a", "b"], "switch_reliability": 0.9}}, a="weibull", b="known"),
}

# `make test` takes one model of each kind, and `make test-slow` their variations.
QUICK = ("weibull_regression", "kaplan_meier", "cox", "known", "environment", "system_stepped", "standby")
DRAWN_QUICKLY = ("weibull_regression", "system_stepped")  # drawing is slow, and these have every plot between them
CURVE_PLOTS = {"probability", "survival", "failure_probability", "hazard"}
OTHER_PLOTS = {
    "life_stress",
    "coefficients",
    "residuals",
    "likelihood_contour",
    "importance",
    "mean_cumulative_function",
    "modes",
    "incidence",
}
BY_TIME = ["survival", "failure_probability", "hazard", "cumulative_hazard", "density", "restricted_mean"]
FRACTIONS = np.array([0.1, 0.3, 0.5, 0.7])


def case(kind, *others, quick=QUICK):
    return pytest.param(kind, *others, marks=() if kind in quick else pytest.mark.slow)


# Calibrated bounds on a model that is made of others take seconds.
_COMPOSED = [kind for kind in KINDS if KINDS[kind].request.keys() & {"base", "components"}]
with_bounds = pytest.mark.parametrize(
    ("kind", "bounds"),
    [
        *(case(kind, "wald" if kind in _COMPOSED else "auto") for kind in KINDS),
        *(case(kind, "auto", quick=()) for kind in _COMPOSED),
    ],
)


def plain(value):
    """As the API writes it: lists for arrays, and null for what is not finite."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()), parse_constant=lambda _: None)


def ends(estimate):
    return [np.array(estimate[end], float) for end in ("estimate", "lower", "upper")]


class Model:
    """The stored version of one kind, at typical covariates."""

    def __init__(self, service, kind):
        self.service, self.name, self.is_step_function = service, stored(kind), KINDS[kind].is_step_function
        self.request, self.path = KINDS[kind].request, f"/v1/models/{self.name}/versions/1"
        self.is_repairable = self.request.get("family") == "power_law"
        self.is_fit = "data" in self.request
        if self.is_fit:
            self.document = service.train(self.name, **self.request)
        else:
            self.document = self.post(f"/v1/models/{self.name}/versions", definition=self.request)
        columns = self.document["covariates"]
        self.covariates = {name: each["levels"][-1] if each.get("levels") else 1.2 for name, each in columns.items()}
        self.level = {name: each["reference"] for name, each in columns.items() if each["type"] == "level"}
        self.covariates |= self.level
        self.scenario = {"model": self.name, "covariates": self.covariates}
        self.times = self.estimate("quantiles", quantiles=FRACTIONS)

    def post(self, path, **body):
        answered = self.service.post(path, json=plain(body))
        assert answered.ok, answered.text
        return answered.json()

    def result(self, **query):
        return self.post("/v1/predictions", **self.scenario | query)["results"][0]

    def estimate(self, output, times=None, **query):
        query |= {} if times is None else {"times": times}
        return np.array(self.result(outputs=[output], bounds="none", **query)[output]["estimate"], float)


@pytest.fixture(scope="module")
def models(service):
    """Gives the model of a kind, which is stored on first use, after those that it rests on."""
    made = {}

    def model_of(kind):
        if kind not in made:
            for other in parts_of(kind):
                model_of(other)
            made[kind] = Model(service, kind)
        return made[kind]

    return model_of


def parts_of(kind):
    text = json.dumps(KINDS[kind].request)
    return [other for other in KINDS if f'"{stored(other)}"' in text]


@pytest.fixture(params=[case(kind) for kind in KINDS])
def kind(request):
    return request.param


@pytest.fixture
def model(models, kind):
    return models(kind)


def test_the_cumulative_hazard_rises_and_gives_the_probabilities(model):
    times = np.append(0, np.geomspace(1e-3, 5, 200) * model.times[-1])

    found = model.result(times=times, outputs=BY_TIME, bounds="none")

    survival, failed, hazard, cumulative, density, _ = (ends(found[output])[0] for output in BY_TIME)
    alive = survival > 0
    assert (np.diff(survival) <= 0).all() and (np.diff(cumulative[alive]) >= 0).all()
    assert 0 <= cumulative[0] < 0.1 < 1 < cumulative[alive][-1]
    assert_allclose(survival[alive], np.exp(-cumulative[alive]), rtol=1e-10)
    assert_allclose(survival + failed, 1, rtol=1e-10)
    assert_allclose(density[alive][1:], (hazard * survival)[alive][1:], rtol=1e-10)
    assert (hazard[alive][1:] >= 0).all()


def test_the_hazard_is_the_slope_of_the_cumulative_hazard(model):
    if model.is_step_function:  # a smoothed rate, which must make up the steps over a long stretch
        times = np.linspace(model.times[0], model.times[-1], 200)
        first, last = model.estimate("cumulative_hazard", times[[0, -1]])
        assert_allclose(np.trapezoid(model.estimate("hazard", times), times), last - first, rtol=0.15)
    else:
        step = 1e-4 * model.times
        before, after = (model.estimate("cumulative_hazard", model.times + each) for each in (-step, step))
        assert_allclose(model.estimate("hazard", model.times), (after - before) / (2 * step), rtol=1e-4)


def test_a_quantile_is_the_first_time_at_which_its_fraction_has_failed(model):
    before, after = (model.estimate("failure_probability", model.times * (1 + by)) for by in (-1e-7, 1e-7))

    assert (before < FRACTIONS).all() and (after >= FRACTIONS - 1e-12).all()


def test_the_means_are_areas_under_survival(model):
    times = np.append(0, np.geomspace(1e-3, 1e3, 5000) * model.times[-1])
    survival, part = model.estimate("survival", times), slice(2500)

    whole_area = np.nan if survival[-1] > 0.01 else np.trapezoid(survival, times)  # null, where some never fail
    assert_allclose(model.estimate("mttf"), whole_area, rtol=1e-3)
    area = np.trapezoid(survival[part], times[part])
    assert_allclose(model.estimate("restricted_mean", times[part][-1:]), area, rtol=1e-3)


def test_an_age_conditions_on_survival(model):
    age, times = 0.99 * model.times[0], 0.99 * model.times
    at_age, *later = model.estimate("survival", np.append(age, age + times))

    assert_allclose(model.estimate("survival", times, age=age), later / at_age, rtol=1e-6)


def test_another_time_unit_only_rescales(model):
    assert_allclose(24 * model.estimate("quantiles", quantiles=FRACTIONS, time_unit="days"), model.times, rtol=1e-6)
    in_days = model.estimate("hazard", 0.99 * model.times / 24, time_unit="days")
    assert_allclose(in_days / 24, model.estimate("hazard", 0.99 * model.times), rtol=1e-4)


@with_bounds
def test_bounds_hold_the_estimate_and_widen_with_confidence(model, bounds):
    query = {"times": 1.01 * model.times[1:2], "quantiles": [0.3], "outputs": OUTPUTS, "bounds": bounds}
    narrow, wide = (model.result(confidence=confidence, **query) for confidence in (0.8, 0.99))

    for output in OUTPUTS:
        estimate, lower, upper = ends(narrow[output])
        _, lowest, highest = ends(wide[output])
        if "parameters" in model.request:  # known without error
            assert narrow[output]["lower"] is narrow[output]["upper"] is None
        elif model.request.get("data") is LIMITED and output == "mttf":  # some units never fail
            assert narrow[output] == dict.fromkeys(("estimate", "lower", "upper"))
        elif model.request.get("data") is NO_FAILURES:  # only the cautious side is bounded
            assert lowest < lower or highest > upper, output
        else:
            assert lowest < lower <= estimate <= upper < highest, output


@cache
def built_here(kind):
    """The model without the service, and so never stored."""
    request = dict(KINDS[kind].request)
    if "data" in request:
        return fitted(request.pop("data"), **request).model
    return defined(request, **{stored(part): built_here(part) for part in parts_of(kind)})


@with_bounds
def test_a_stored_model_answers_to_the_last_digit(model, kind, bounds):
    query = {"covariates": model.covariates, "times": model.times.tolist(), "outputs": OUTPUTS, "bounds": bounds}

    from_store, fresh = model.result(**query), plain(result(built_here(kind), **query))

    assert [from_store[output] for output in OUTPUTS] == [fresh[output] for output in OUTPUTS]


@with_bounds
def test_a_model_that_has_answered_can_be_pickled(model, kind, bounds):
    query = {"covariates": model.covariates, "times": model.times.tolist(), "bounds": bounds}
    before = plain(result(built_here(kind), **query))

    assert plain(result(pickle.loads(pickle.dumps(built_here(kind))), **query)) == before


@pytest.mark.parametrize("kind", [case(kind) for kind in KINDS if "data" in KINDS[kind].request])
def test_the_library_pickles_a_fit_and_answers_as_the_api_does(model):
    options = dict(model.request)
    fresh = pickle.loads(pickle.dumps(wearout.fit(options.pop("data"), **options)))

    found, from_api = plain(fresh.predict(model.covariates)), model.result()

    assert {field: found[field] for field in from_api} == from_api
    assert plain(fresh.summary.parameters) == model.document["parameters"]


@with_bounds
def test_a_comparison_gives_the_ratios_of_two_predictions(model, models, bounds):
    other, times = models("known"), 0.99 * model.times

    found = model.post("/v1/comparisons", baseline=other.scenario, candidate=model.scenario, times=times, bounds=bounds)

    assert_allclose(ends(found["mttf_ratio"])[0], model.estimate("mttf") / other.estimate("mttf"), rtol=1e-4)
    difference = model.estimate("survival", times) - other.estimate("survival", times)
    assert_allclose(found["survival_difference"]["estimate"], difference, atol=1e-5)


def test_simulated_lives_follow_the_curve(model):
    units, times = 2000, 0.99 * model.times
    stop = {"censoring": {"time": 1e6}} if model.request.get("data") is LIMITED else {}  # some units never fail

    simulated = model.post("/v1/simulations", **model.scenario, **stop, units=units, seed=1)["data"]["time"]

    failed = (np.array(simulated)[:, None] <= times).sum(axis=0)
    least, most = stats.binom.interval(0.9999, units, model.estimate("failure_probability", times))
    assert ((least <= failed) & (failed <= most)).all()


@with_bounds
def test_two_in_series_square_the_survival(model, bounds):
    pair = {"components": {"a": {"model": model.name}, "b": {"model": model.name}}, "structure": {"series": ["a", "b"]}}
    covariates = model.covariates
    if model.request.get("pooling") == "none":  # each component must name its level
        pair["components"] = {name: {"model": model.name, "covariates": model.level} for name in "ab"}
        covariates = {column: value for column, value in covariates.items() if column not in model.level}
    query = {"covariates": covariates, "times": 0.99 * model.times, "outputs": ["survival"], "bounds": bounds}

    (found,) = model.post("/v1/systems/reliability", system=pair, **query)["results"]

    assert_allclose(found["survival"]["estimate"], model.estimate("survival", query["times"]) ** 2, rtol=1e-5)


def test_the_replacement_plan_costs_what_the_curve_says_and_no_age_is_cheaper(model):
    new = model.name
    if "components" in model.request:  # a system is replaced by one whose parts are all new
        parts = {name: {"model": part["model"]} for name, part in model.request["components"].items()}
        new = model.request | {"components": parts}

    def cost_rate(ages):
        if model.is_repairable:  # a failure does not end the cycle
            return (1 + 10 * model.estimate("expected_failures", ages)) / np.array(ages)
        failed, length = (model.estimate(name, ages, model=new) for name in ("failure_probability", "restricted_mean"))
        return (1 + 9 * failed) / length

    plan = model.post("/v1/maintenance/replacement", **model.scenario, planned_cost=1, failure_cost=10, bounds="none")

    age, rate, to_failure = (
        plan[name]["estimate"] for name in ("optimal_age", "cost_rate", "run_to_failure_cost_rate")
    )
    if model.is_repairable:
        assert to_failure is None
    else:  # where the mean is infinite, and so null, failures cost nothing in the long run
        assert to_failure == pytest.approx(np.nan_to_num(10 / model.estimate("mttf", model=new)), 1e-3)
    assert_allclose(rate, to_failure if age is None else cost_rate([age * (1 - 1e-9)]), rtol=1e-3)
    assert rate <= 1.001 * cost_rate(np.linspace(0.05, 2, 40) * model.times[-1]).min()


@with_bounds
def test_a_forecast_expects_each_units_chance_of_failure(model, bounds):
    age, horizons = 0.99 * model.times[0], 0.99 * model.times[:2]
    fleet = {"units": [{"age": age, "count": 50}], "horizons": horizons}

    found = model.post("/v1/maintenance/forecast", **model.scenario, **fleet, bounds=bounds)

    expected, fewest, most = ends(found["failures"])
    of_one = model.estimate("expected_failures" if model.is_repairable else "failure_probability", horizons, age=age)
    if model.document["method"] == "marginal_likelihood":  # the posterior mean: that of 40 even quantiles
        query = {"times": horizons, "age": age, "outputs": ["failure_probability"]}
        results = [model.result(confidence=confidence, **query) for confidence in np.arange(0.025, 1, 0.05)]
        of_one = np.mean([ends(each["failure_probability"])[1:] for each in results], axis=(0, 1))
        assert_allclose(expected, 50 * of_one, rtol=5e-3)  # both rest on about 4,000 draws
    else:
        assert_allclose(expected, 50 * of_one, rtol=1e-4)
    assert ((fewest <= expected) & (expected <= most)).all()


def test_the_factor_of_an_environment_on_itself_is_one_or_unsupported(model):
    query = {"standard": model.name, "field": model.name, "covariates": model.covariates}

    found = model.service.post("/v1/environment-factors", json=query)

    if model.document["family"] in ("weibull", "exponential") and not model.level:
        assert [found.json()[name]["estimate"] for name in ("time_exponent", "log_factor")] == [0, 0]
    else:
        assert refusal(found)[:2] == (422, "unsupported")


def test_the_baseline_is_the_prediction_at_its_times(model):
    found = model.service.get(f"{model.path}/baseline", params=model.covariates).json()

    assert_allclose(found["survival"]["estimate"], model.estimate("survival", found["times"]), atol=1e-5)


def test_a_cox_snell_residual_is_the_cumulative_hazard_of_its_row(model):
    found = model.service.get(f"{model.path}/residuals", params={"level": model.level.get("site")})

    if not model.is_fit:
        assert refusal(found)[:2] == (404, "not_found")
        return
    rows, table = found.json()["items"], model.request["data"]
    if model.level:
        own = np.array(table["site"]) == model.level["site"]
        table = {column: np.array(values)[own].tolist() for column, values in table.items()}
    assert [row["time"] for row in rows] == table["time"]
    entries = model.service.get(f"{model.path}/data").json()["data"].get("entry")
    from_new = [place for place in np.argsort(table["time"]) if entries is None or not entries[place]]
    place = from_new[len(from_new) // 2]
    covariates = {column: table[column][place] for column in model.covariates}
    expected = model.estimate("cumulative_hazard", [table["time"][place]], covariates=covariates)
    # Kaplan-Meier's -ln S is a little above the Nelson-Aalen sum that residuals use.
    assert_allclose(
        rows[place]["cox_snell"], expected, rtol=0.05 if model.document["family"] == "kaplan_meier" else 1e-9
    )


@pytest.mark.parametrize("kind", [case(kind, quick=DRAWN_QUICKLY) for kind in KINDS])
def test_each_plot_that_the_report_shows_is_drawn_and_the_others_are_refused(model):
    report = model.service.get(f"{model.path}/report", params=model.level)
    shown = {plot for plot in CURVE_PLOTS | OTHER_PLOTS if f"plots/{plot}.svg" in report.text}

    assert report.ok and shown >= ({"hazard", "mean_cumulative_function"} if model.is_repairable else CURVE_PLOTS)
    for plot in CURVE_PLOTS | OTHER_PLOTS:
        drawn = model.service.get(f"{model.path}/plots/{plot}.svg", params=model.level)
        if plot in shown:
            texts = [element.text for element in ElementTree.fromstring(drawn.content).iterfind(".//{*}text")]
            assert any(text.startswith(f"{model.name}/1") for text in texts), plot
        else:
            assert refusal(drawn)[:2] == (422, "unsupported"), plot
