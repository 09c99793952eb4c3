"""Partial pooling, against integrals on a plain grid and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import wearout
from tests.support.catalogues import catalogue
from tests.support.fits import refused

STANDARD = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


@pytest.fixture(scope="module")
def parts():
    table, log_scale, shape = catalogue(parts=300, units=14)
    return table, wearout.fit(table, by="part"), log_scale, shape


def on_a_grid(rows, family, summary):
    """ln(likelihood · population's density · cell), and ln B10, at each node of a grid over the fitted population."""
    standard, population = STANDARD[family], summary.levels.population
    step = 0.08
    e1, e2 = (each.reshape(-1, 1) for each in np.mgrid[-5:5:step, -5:5:step])
    typical = summary.parameters
    mean_log_shape = -np.log(typical.sigma.estimate) if family == "lognormal" else np.log(typical.shape.estimate)
    shape = np.exp(mean_log_shape + population.log_shape_sd * e1)
    rho = population.correlation
    aft = summary.coefficients.aft
    intercept = aft["(intercept)"].estimate + population.log_scale_sd * (rho * e1 + np.sqrt(1 - rho**2) * e2)

    def z(ages):
        with np.errstate(divide="ignore"):
            return shape * (np.log(ages.to_numpy()) - intercept - aft["load"].estimate * rows.load.to_numpy())

    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        exact = standard.logpdf(z(rows.lower)) + np.log(shape / rows.lower.to_numpy())
        within = np.log(standard.sf(z(rows.lower)) - standard.sf(z(rows.upper.fillna(np.inf))))
        by_row = np.where(rows.lower == rows.upper, exact, within) - standard.logsf(z(rows.entry))
    log_mass = np.nan_to_num(by_row, nan=-np.inf, neginf=-1e6) @ rows["count"].to_numpy()
    log_mass += (stats.norm.logpdf(e1) + stats.norm.logpdf(e2)).ravel() + 2 * np.log(step)
    return log_mass, (intercept + standard.ppf(0.1) / shape).ravel()


@pytest.mark.parametrize("family", STANDARD)
def test_the_marginal_likelihood_is_its_integral_with_covariates_counts_intervals_and_late_entry(family):
    table, _, _ = catalogue(parts=8, units=12, watched=1.5, load_effect=-0.5, seed=2)
    random = np.random.default_rng(0)
    widths = random.choice([1, 1, 1.5], len(table))
    table["lower"] = np.where(table.event, table.time / widths, table.time)
    table["upper"] = np.where(table.event, table.time, np.nan)
    table["entry"] = table.lower * random.choice([0, 0.5], len(table))
    table["count"] = random.integers(1, 3, len(table))
    table = table.drop(columns=["time", "event"])

    summary = wearout.fit(table, family, ["load"], by="part").summary

    by_part = [logsumexp(on_a_grid(rows, family, summary)[0]) for _, rows in table.groupby("part")]
    assert summary.fit.log_likelihood == pytest.approx(sum(by_part), abs=0.02)


def test_a_levels_estimate_and_bounds_are_its_posteriors_quantiles():
    """With so many levels the population is nearly certain. Few of many units fail, which bends each posterior."""
    table, _, _ = catalogue(parts=400, units=40, watched=0.3, load_effect=-0.5)
    model = wearout.fit(table, covariates=["load"], by="part")
    table = table.assign(lower=table.time, upper=table.time.where(table.event), entry=0.0, count=1)
    failures = table.groupby("part").event.sum()
    for part in (failures.idxmin(), failures[failures == 1].index[0], failures.idxmax()):
        log_mass, log_b10 = on_a_grid(table[table.part == part], "weibull", model.summary)
        weights = np.exp(log_mass - log_mass.max())
        expected = np.quantile(log_b10, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        b10 = model.predict({"part": part, "load": 0}, quantiles=[0.1], confidence=0.9).quantiles
        found = np.log([b10.lower[0], b10.estimate[0], b10.upper[0]])
        assert found == pytest.approx(expected, abs=0.05 * (expected[2] - expected[0]))


def test_the_population_is_recovered_and_bounds_hold_their_level(parts):
    _, model, log_scale, shape = parts
    population = model.summary.levels.population
    assert population.log_scale_sd == pytest.approx(0.6, abs=0.1)
    assert population.log_shape_sd == pytest.approx(0.25, abs=0.08)

    scenarios = pd.DataFrame({"part": [f"P{number}" for number in range(300)]})
    b10 = model.predict_frame(scenarios, quantiles=[0.1], outputs=["quantiles"], confidence=0.9)
    truth = np.exp(log_scale) * (-np.log(0.9)) ** (1 / shape)
    assert 0.85 <= np.mean((b10["quantile_0.1_lower"] < truth) & (truth < b10["quantile_0.1_upper"])) <= 0.95


def test_a_new_level_is_a_draw_from_the_population(parts):
    _, model, log_scale, shape = parts
    answer = model.predict({"part": "never seen"}, quantiles=[0.1], confidence=0.8, outputs=["quantiles"])
    spread = np.quantile(np.exp(log_scale) * (-np.log(0.9)) ** (1 / shape), [0.1, 0.5, 0.9])
    b10 = answer.quantiles
    assert [b10.lower[0], b10.estimate[0], b10.upper[0]] == pytest.approx(spread, rel=0.15)
    assert [warning.code for warning in answer.warnings] == ["new_level"]


def test_levels_with_much_data_keep_their_own_fits():
    table, _, _ = catalogue(parts=3, units=3000, watched=3)
    pooled = wearout.fit(table, by="part")
    for part, rows in table.groupby("part"):
        alone = wearout.fit(rows[["time", "event"]]).predict(quantiles=[0.1]).quantiles
        together = pooled.predict({"part": part}, quantiles=[0.1]).quantiles
        for end in ("estimate", "lower", "upper"):
            assert together[end] == pytest.approx(alone[end], rel=0.01)


@pytest.mark.parametrize(("options", "shape"), [({"family": "exponential"}, 1), ({"fixed": {"shape": 2}}, 2)])
def test_a_fixed_shape_holds_for_every_level(parts, options, shape):
    model = wearout.fit(parts[0][:400], by="part", **options)
    for part in ("P1", "never seen"):
        answer = model.predict({"part": part}, times=[0.1, 0.3], outputs=["cumulative_hazard"]).cumulative_hazard
        for early, late in (answer.estimate, answer.lower, answer.upper):
            assert late / early == pytest.approx(3**shape)


def test_a_system_takes_different_levels_as_independent_and_one_level_as_one(parts):
    _, model, _, _ = parts

    def width(*levels):
        components = {
            f"c{place}": {"model": model, "covariates": {"part": level}} for place, level in enumerate(levels)
        }
        system = wearout.system(components, {"series": list(components)})
        answer = system.predict(times=[0.2], outputs=["cumulative_hazard"], bounds="wald").cumulative_hazard
        return np.log(answer.upper[0] / answer.lower[0])

    assert width("new 1", "new 1") == pytest.approx(width("new 1"))
    assert width("new 1", "new 2") == pytest.approx(width("new 1") / np.sqrt(2), rel=0.02)


def test_a_warning_goes_by_the_levels_own_data(parts):
    table, model, _, _ = parts
    failures = table.groupby("part").event.sum()

    def codes(part):
        answer = model.predict({"part": part}, times=[0.01], outputs=["survival"])
        return {warning.code for warning in answer.warnings}

    assert codes(failures.idxmax()) == set()
    assert codes(failures.idxmin()) == {"few_failures"}


def test_a_saved_model_gives_the_same_answers(parts, tmp_path):
    _, model, _, _ = parts
    model.save(tmp_path / "parts.wearout")
    scenarios = pd.DataFrame({"part": ["P0", "P7", "new"], "age": [0, 0.2, 0.1]})
    loaded = wearout.load(tmp_path / "parts.wearout")
    pd.testing.assert_frame_equal(loaded.predict_frame(scenarios), model.predict_frame(scenarios))


@pytest.mark.parametrize(
    ("options", "code", "at"),
    [
        ({"by": "part", "family": "cox"}, "unsupported", "/pooling"),
        ({"by": "part", "family": "auto"}, "unsupported", "/pooling"),
        ({"by": "part", "method": "rank_regression"}, "unsupported", "/pooling"),
        ({"by": "part", "covariates": ["part"]}, "invalid_request", "/by"),
        ({"pooling": "none"}, "invalid_request", "/pooling"),
    ],
)
def test_what_cannot_be_pooled_is_refused(parts, options, code, at):
    assert refused(code, wearout.fit, parts[0], **options).errors[0]["pointer"] == at


def test_a_catalogue_without_failures_is_refused_with_advice_that_works(parts):
    table = parts[0][:50].assign(event=False)
    assert "pooling to none" in refused("no_finite_estimate", wearout.fit, table, by="part").detail
    model = wearout.fit(table, by="part", pooling="none", fixed={"shape": 2})
    assert model.predict({"part": "P0"}).mttf.lower > 0


@pytest.mark.parametrize(("units", "warns"), [(40, False), (400, True)])
def test_poor_fit_tells_levels_that_differ_from_a_family_that_fits_none(units, warns):
    """Each part has 40 failures at its own Weibull's quantiles. Any other units never fail."""
    table = {"part": [], "time": [], "event": [], "count": []}
    for part, shape, scale in (("a", 0.8, 10), ("b", 2, 100), ("c", 5, 1000)):
        ages = stats.weibull_min(shape, scale=scale).ppf((np.arange(40) + 0.5) / 40)
        table["part"] += [part] * 41
        table["time"] += [*ages, 2 * ages[-1]]
        table["event"] += [1] * 40 + [0]
        table["count"] += [1] * 40 + [units - 40]

    summary = wearout.fit(pd.DataFrame(table).query("count > 0"), by="part").summary

    assert summary.diagnostics.goodness_of_fit.df == 6
    assert ("poor_fit" in [warning["code"] for warning in summary.warnings]) is warns
