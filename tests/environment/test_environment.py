import numpy as np
import pytest
from scipy import integrate, stats

from tests.support.fits import answer, codes, ends, fitted, known, refused, result
from tests.support.planning import defined, lives, loaded, outlook, plan, weibull, without_failures
from wearout.core.fields import load
from wearout.models.environment.factor import Environment
from wearout.models.training import Training
from wearout.queries.environment_factor import EnvironmentFactorQuery, EnvironmentFactorSchema, environment_factor

STANDARD = weibull(1.5, 2000)
TIMES = [30, 400, 2500]
ON_TEST = {"time": [310, 580, 740, 1120, 1260, 1700, 1920, 2460, 3000, 3000], "event": [1] * 8 + [0, 0]}
IN_FIELD = {"time": [150, 280, 460, 630, 800, 1010, 1240, 1390, 2040], "event": [1] * 9}


def in_environment(base, standard=STANDARD, field=STANDARD, **references):
    return defined({"base": base, "environment": {"standard": standard, "field": field}}, **references)


def hazard_ratio(time, shape, scale):
    """Of this Weibull to the standard one."""
    return shape / scale * (time / scale) ** (shape - 1) / (1.5 / 2000 * (time / 2000) ** 0.5)


def factor_of(standard, field, **query):
    """Each is a model, or a table and its training options."""
    tables, models = {}, []
    for given in (standard, field):
        models.append(fitted(given[0], **given[1]).model if isinstance(given, tuple) else given)
        if isinstance(given, tuple):
            tables[models[-1]] = Training.of(given[1]).read(given[0])
    request = load(EnvironmentFactorSchema(), {"standard": "a", "field": "b"} | query)
    return environment_factor(Environment(*models), EnvironmentFactorQuery.of(request), tables.get).to_json()


@pytest.mark.parametrize("field_shape", [1.1, 2.2])
@pytest.mark.parametrize(
    ("family", "parameters", "truth"),
    [
        ("weibull", {"shape": 2.3, "scale": 900}, stats.weibull_min(2.3, scale=900)),
        ("exponential", {"mttf": 900}, stats.expon(scale=900)),
        ("lognormal", {"mu": 7, "sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(7))),
        ("loglogistic", {"shape": 3, "scale": 900}, stats.fisk(3, scale=900)),
        ("gamma", {"shape": 0.7, "scale": 900}, stats.gamma(0.7, scale=900)),
    ],
)
def test_the_hazard_is_multiplied(family, parameters, truth, field_shape):
    def hazard(time):
        return truth.pdf(time) / truth.sf(time) * hazard_ratio(time, field_shape, 1200)

    log_times = np.linspace(-70, 0, 20_001)[:, None] + np.log(TIMES)
    spent = integrate.simpson(np.exp(log_times) * hazard(np.exp(log_times)), x=log_times, axis=0)
    model = in_environment({"family": family, "parameters": parameters}, field=weibull(field_shape, 1200))
    found = result(model, times=TIMES, outputs=["cumulative_hazard", "hazard"])
    assert found["cumulative_hazard"]["estimate"] == pytest.approx(spent, rel=1e-7)
    assert found["hazard"]["estimate"] == pytest.approx(hazard(np.array(TIMES)))


def test_each_step_of_a_step_curve_is_multiplied():
    base = fitted(ON_TEST, family="kaplan_meier").model
    steps = np.array(ON_TEST["time"][:8])
    rises = np.diff(
        result(base, times=[0, *steps.tolist()], outputs=["cumulative_hazard"])["cumulative_hazard"]["estimate"]
    )
    model = in_environment("part", field=weibull(2.2, 1200), part=base)
    found = result(model, times=[309, *steps.tolist()], outputs=["cumulative_hazard"])["cumulative_hazard"]["estimate"]
    assert found == pytest.approx(np.cumsum([0, *rises * hazard_ratio(steps, 2.2, 1200)]))
    aged = result(model, age=600, times=[700], outputs=["cumulative_hazard"])["cumulative_hazard"]["estimate"]
    assert aged == pytest.approx([found[5] - found[2]])


@pytest.mark.parametrize("family", ["weibull", "lognormal", "cox"])
def test_an_environment_that_changes_nothing_keeps_the_answer_and_its_bounds(family):
    same = fitted(lives(10)).model
    profile = [{"until": 500, "covariates": {"load": 1}}, {"covariates": {"load": 0}}]
    query = {"profile": profile, "age": 300, "times": [150, 600], "outputs": ["survival", "hazard"], "bounds": "wald"}
    before = result(loaded(family), **query)
    after = result(in_environment("part", "same", "same", part=loaded(family), same=same), **query)
    for name in query["outputs"]:
        np.testing.assert_allclose(ends(after[name]), ends(before[name]), rtol=1e-5)


def test_the_errors_of_all_three_fits_add_up():
    models = {role: fitted(lives(20 + seed, seed=seed), family="exponential").model for seed, role in enumerate("abc")}
    estimate, lower, _ = ends(result(in_environment("a", "b", "c", **models), bounds="wald")["mttf"])
    a, b, c = (result(model)["mttf"]["estimate"] for model in models.values())
    assert estimate == pytest.approx(a * c / b)
    assert np.log(estimate / lower) == pytest.approx(1.959964 * np.sqrt(1 / 20 + 1 / 21 + 1 / 22), rel=1e-5)


def test_the_standard_part_in_the_field_is_the_field_model():
    standard, field = (fitted(table).model for table in (ON_TEST, IN_FIELD))
    model = in_environment("here", "here", "there", here=standard, there=field)
    np.testing.assert_allclose(ends(result(model)["quantiles"]), ends(result(field)["quantiles"]))
    shapes = [each.describe()["parameters"]["shape"] for each in (model, field)]
    assert shapes[0] == pytest.approx(shapes[1], rel=1e-5)


def test_environments_apply_one_on_top_of_another():
    there = {"base": weibull(3, 700), "environment": {"standard": STANDARD, "field": weibull(1, 500)}}
    parameters = in_environment(there, weibull(1, 500), STANDARD).describe()["parameters"]
    assert [parameters[name]["estimate"] for name in ("shape", "scale")] == pytest.approx([3, 700])


def test_time_units_convert_and_must_be_named_where_they_differ():
    plain = in_environment(weibull(2, 720), STANDARD, weibull(2, 1200))
    mixed = in_environment(weibull(2, 30), STANDARD | {"time_unit": "hours"}, weibull(2, 50, time_unit="days"))
    assert 24 * result(mixed, time_unit="days")["mttf"]["estimate"] == pytest.approx(result(plain)["mttf"]["estimate"])
    refused("unit_mismatch", result, mixed)
    refused("unit_mismatch", in_environment, weibull(2, 30, time_unit="km"), STANDARD | {"time_unit": "hours"})


def test_covariates_reach_each_model_that_uses_them():
    field = STANDARD | {"coefficients": {"ph": {"salt": 0.5}}}
    model = in_environment(weibull(1, 100, coefficients={"ph": {"load": 0.2}}), field=field)
    assert result(model, covariates={"load": 1, "salt": 2})["mttf"]["estimate"] == pytest.approx(100 * np.exp(-1.2))


@pytest.mark.parametrize("base", [weibull(0.5, 900), {"family": "gamma", "parameters": {"shape": 0.4, "scale": 9}}])
def test_a_shape_that_is_not_positive_is_refused(base):
    assert "must be positive" in refused("invalid_request", in_environment, base, field=weibull(1, 900)).detail


def test_a_shape_that_may_not_be_positive_allows_failure_at_once():
    field = fitted({"time": [200, 700, 1100, 2600]}).model
    model = defined({"base": weibull(1, 900), "environment": {"standard": STANDARD, "field": "field"}}, field=field)
    for age in (0, 100):
        found = result(model, times=[200], age=age, outputs=["survival", "quantiles"])
        assert found["survival"]["lower"][0] == 0 < found["survival"]["estimate"][0] < found["survival"]["upper"][0]
        assert found["quantiles"]["lower"].tolist() == [0, 0]
    assert any("not positive" in warning["detail"] for warning in found["warnings"])
    assert plan(model)["cost_rate"]["upper"] == np.inf
    forecast = outlook(model, [{"count": 5}], [200], replace=True)
    assert forecast["spares"] == [None] and "infinite_value" in codes(forecast)


def test_warnings_name_the_model_that_they_concern():
    models = {"here": fitted(lives(30, scale=9000)).model, "there": fitted(IN_FIELD).model}
    model = in_environment(weibull(4, 5000), "here", "there", **models)
    (found,) = answer(model, times=[3000], outputs=["survival"])["results"]
    named = {(warning["code"], warning["detail"].partition(":")[0]) for warning in found["warnings"]}
    assert named == {("few_failures", "Field model"), ("time_extrapolation", "Field model")}


def test_what_has_no_such_factor_is_refused():
    lognormal = {"family": "lognormal", "parameters": {"mu": 7, "sigma": 1}}
    refusal = refused("unsupported", in_environment, STANDARD, field=lognormal)
    assert refusal.errors[0]["pointer"] == "/environment/field"
    system = {"components": {"a": {"model": STANDARD}}, "structure": "a"}
    assert "each component" in refused("unsupported", in_environment, system).detail


def test_the_factor_is_the_ratio_of_the_hazards():
    factor = factor_of(known(shape=1.5, scale=2000), known(shape=2.2, scale=1200))
    exponent, log_factor = factor["time_exponent"]["estimate"], factor["log_factor"]["estimate"]
    assert np.power(TIMES, exponent) * np.exp(log_factor) == pytest.approx(hazard_ratio(np.array(TIMES), 2.2, 1200))
    assert (factor["bounds"], factor["proportional"]) == ("none", None)


@pytest.mark.parametrize("method", ["mle", "rank_regression"])
def test_the_joint_fit_agrees_with_r_in_any_units(method):
    # one <- survreg(Surv(time, event) ~ field); two <- update(one, ~ . + strata(field))
    # exp(-coef(one)[2] / one$scale), with the delta method on its logarithm; 2 * (two$loglik[2] - one$loglik[2])
    in_days = IN_FIELD | {"time": [time / 24 for time in IN_FIELD["time"]]}
    on_test, in_field = (ON_TEST, {"time_unit": "hours", "method": method}), (in_days, {"time_unit": "days"})
    joint = factor_of(on_test, in_field, time_unit="weeks", bounds="wald")["proportional"]
    assert ends(joint["hazard_ratio"]) == pytest.approx([3.0029492, 1.1005569, 8.1937639], rel=1e-5)
    assert joint["equal_shape_test"]["statistic"] == pytest.approx(0.08175447, rel=1e-4)


def test_two_exponentials_have_an_f_ratio_and_no_shape_to_test():
    tables = [lives(8, 1, 1000), lives(5, 1, 300, seed=1)]
    factor = factor_of(*((table, {"family": "exponential"}) for table in tables), confidence=0.9)
    ratio = np.mean(tables[0]["time"]) / np.mean(tables[1]["time"])
    exact = ratio * np.array([1, *stats.f.ppf([0.05, 0.95], 10, 16)])
    assert ends(factor["proportional"]["hazard_ratio"]) == pytest.approx(exact, rel=0.03)
    assert np.exp(ends(factor["log_factor"])) == pytest.approx(exact, rel=0.03)
    assert ends(factor["time_exponent"]) == [0, 0, 0]
    assert factor["proportional"]["equal_shape_test"] is None


def test_the_joint_fit_keeps_each_models_covariates():
    table = {"time": ON_TEST["time"] + IN_FIELD["time"], "event": ON_TEST["event"] + IN_FIELD["event"]}
    table["load"] = [0] * 10 + [1] * 9
    halved = table | {"time": [time / 2 for time in table["time"]]}
    options = {"covariates": ["load"]}
    factor = factor_of((table, options), (halved, options), covariates={"load": 1})
    shape = fitted(table, **options).model.shape
    assert factor["proportional"]["hazard_ratio"]["estimate"] == pytest.approx(2**shape)
    assert factor["proportional"]["equal_shape_test"]["statistic"] == pytest.approx(0, abs=1e-8)


def test_a_part_that_never_failed_leaves_the_factor_without_one_bound():
    most = np.log(-np.log(0.025) / (100**2 + 200**2 + 300**2) * 100**2)
    kinder = factor_of(known(shape=2, scale=100), without_failures())
    harsher = factor_of(without_failures(), known(shape=2, scale=100))
    assert ends(kinder["log_factor"])[1:] == pytest.approx([-np.inf, most])
    assert ends(harsher["log_factor"])[1:] == pytest.approx([-most, np.inf])
    assert "infinite_value" in codes(kinder) & codes(harsher)


def test_a_weibull_in_an_environment_gives_back_its_factor():
    base, standard, field = (fitted(table).model for table in (lives(20), ON_TEST, IN_FIELD))
    in_field = in_environment("a", "b", "c", a=base, b=standard, c=field)
    again, first = factor_of(base, in_field, bounds="wald"), factor_of(standard, field, bounds="wald")
    for name in ("time_exponent", "log_factor"):
        assert ends(again[name]) == pytest.approx(ends(first[name]), rel=1e-5)
    assert again["proportional"] is None
    back = in_environment("a", "b", "c", a=field, b=in_field, c=base)
    assert ends(result(back, bounds="wald")["mttf"]) == pytest.approx(
        ends(result(standard, bounds="wald")["mttf"]), rel=1e-5
    )


def test_environments_inside_a_field_model_count_towards_the_limit():
    model = in_environment(STANDARD)
    for _ in range(3):
        model = in_environment(STANDARD, "inner", "inner", inner=model)
    refused("too_large", in_environment, STANDARD, "inner", "inner", inner=model)


@pytest.mark.parametrize(("base_scale", "field_scale"), [(900, 1e-300), (1e-300, 900)])
def test_a_scale_past_the_range_of_floats_is_refused(base_scale, field_scale):
    base = {"family": "gamma", "parameters": {"shape": 2, "scale": base_scale}}
    model = in_environment(base, field=weibull(1.5, field_scale))

    assert "scales" in refused("invalid_request", result, model).detail
