import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import gammaln

from tests.support.fits import codes, fitted, refused, sample
from tests.support.sites import SITES, SITES_REQUEST
from wearout.data.risk_sets import RiskSets
from wearout.models.cox.partial_likelihood import PartialLikelihood
from wearout.models.training import Training


def cox(table, covariates=("x",), **request):
    return fitted(table, family="cox", covariates=list(covariates), **request).summary


def column(summary, field="estimate"):
    return [coefficient[field] for coefficient in summary["coefficients"]["ph"].values()]


def test_three_units_solved_by_algebra():
    # With r = exp(b), L = r/(2r+1) · 1/(r+1), which peaks where 2r² = 1.
    summary, r = cox({"time": [1, 2, 3], "x": [1, 0, 1]}), 0.5**0.5
    assert column(summary) == approx([np.log(r)])
    assert column(summary, "std_error") == approx([(2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2) ** -0.5])
    assert summary["fit"]["log_likelihood"] == approx(np.log(r / (2 * r + 1) / (r + 1)))


@pytest.mark.parametrize(("ties", "ratio"), [("breslow", 2), ("efron", 6**0.5)])
def test_a_tie_solved_by_algebra(ties, ratio):
    # Breslow: L = r/(r+2)². Efron: L = r/((r+2)(r+3)/2).
    summary = cox({"time": [1, 1, 2], "event": [1, 1, 0], "x": [1, 0, 0]}, ties=ties)
    assert summary["coefficients"]["ph"]["x"]["hazard_ratio"]["estimate"] == approx(ratio)


@pytest.mark.parametrize(
    ("ties", "coefficients", "errors", "criteria", "tests"),
    [
        (
            "efron",
            [0.412335673, 2.208211308, 1.108425059],
            [0.256542324, 0.666634058, 0.737296089],
            [-70.608425092, 147.216850184, 151.967406999],
            [27.235748599, 16.536358002, 23.993422069],
        ),
        (
            "breslow",
            [0.429370232, 1.606932964, 1.143644568],
            [0.226695719, 0.640606105, 0.719512414],
            [-88.507892319, 183.015784639, 187.766341454],
            [15.758947503, 10.015973370, 13.193117360],
        ),
    ],
)
def test_strata_counts_and_entry_agree_with_r(ties, coefficients, errors, criteria, tests):
    # summary(f); AIC(f); BIC(f)
    summary = fitted(SITES, **SITES_REQUEST, ties=ties).summary
    fit = summary["fit"]
    assert column(summary) == approx(coefficients)
    assert column(summary, "std_error") == approx(errors)
    assert [fit["log_likelihood"], fit["aic"], fit["bic"]] == approx(criteria)
    assert [fit["tests"][name]["statistic"] for name in ("likelihood_ratio", "wald", "score")] == approx(tests)
    assert fit["concordance"] == approx(0.949308756)


def test_cutting_lives_into_stretches_changes_nothing():
    whole = sample("motorettes").assign(entry=0.0, unit=range(40))
    cut = whole.time * np.linspace(0.1, 0.9, 40)
    segments = pd.concat([whole.assign(time=cut, event=0), whole.assign(entry=cut)])
    one, two = cox(whole, ["temp_c"]), cox(segments, ["temp_c"])
    assert column(two) + column(two, "std_error") == approx(column(one) + column(one, "std_error"))
    assert two["fit"]["concordance"] == approx(one["fit"]["concordance"])
    assert two["data"]["units"] == 40


def test_a_tie_of_a_billion_is_summed_and_not_expanded():
    # Without terms, Efron's likelihood is that of drawing the failures one by one: (n - d)!/n!.
    summary = cox({"time": [1, 2], "event": [1, 0], "count": [10**9, 5]}, [])
    assert summary["fit"]["log_likelihood"] == approx(gammaln(6) - gammaln(10**9 + 6), rel=1e-12)


def test_risks_of_late_entrants_do_not_swamp_earlier_ones():
    early = pd.DataFrame({"entry": 0, "time": [1, 2, 3, 4, 5], "x": [3, 1, 2, 0, 1]})
    late = early.assign(entry=10, time=early.time + 10, x=early.x + 60)
    assert column(cox(pd.concat([early, late]))) == approx(column(cox(early)))


def test_a_wild_unit_that_fails_first_does_not_overflow():
    table = pd.DataFrame({"time": [2, 3, 4, 5, 6], "x": [3, 1, 2, 0, 1]})
    assert column(cox(pd.concat([table, pd.DataFrame({"time": [1], "x": [1e4]})]))) == approx(column(cox(table)))


def test_two_units_get_firths_estimate():
    # With p = r/(r+1), the penalised likelihood is p·√(p(1-p)), which peaks at p = 3/4.
    table = {"time": [1, 2], "x": [1, 0]}
    summary = cox(table)
    assert column(summary) == approx([np.log(3)], rel=1e-5)
    assert "monotone_likelihood" in codes(summary) and summary["fit"]["penalty"] == "firth"
    assert "effect of x" in refused("no_finite_estimate", cox, table, penalty="none").detail


def test_firth_with_ties_and_strata_maximises_the_penalised_likelihood():
    data = Training.of(SITES_REQUEST).read(SITES)
    sets = RiskSets(data, data.covariates["site"].codes)
    terms = np.array([SITES.load, SITES.grade == "b", SITES.grade == "c"], float)[:, sets.order]

    def loss(coefficients):
        value, _, information = PartialLikelihood(sets, terms).at(coefficients).expansion
        return -value - np.linalg.slogdet(information)[1] / 2

    summary = fitted(SITES, **SITES_REQUEST, penalty="firth").summary
    assert column(summary) == approx(minimize(loss, np.zeros(3), jac="3-point", tol=1e-9).x, rel=1e-5)
    assert "monotone_likelihood" not in codes(summary)


def test_a_level_without_failures_is_named():
    random = np.random.default_rng(0)
    table = {"time": random.exponential(size=3000), "x": random.normal(size=3000), "make": ["new"] * 3 + ["old"] * 2997}
    (warning,) = cox(table | {"event": np.arange(3000) > 2}, ["x", "make"])["warnings"]
    assert warning["code"] == "monotone_likelihood" and warning["detail"].startswith("The effect of make[new] has")


def test_terms_that_run_away_only_together_are_recognised():
    table = {"time": [1, 2, 3, 4, 5, 6], "x": [9, 2, 8, 0, 5, 1], "z": [-3, 3, -4, 3, -3, 0]}
    assert "monotone_likelihood" in codes(cox(table, ["x", "z"]))
    assert "monotone_likelihood" not in codes(cox(table, ["x"])) | codes(cox(table, ["z"]))


def test_a_large_finite_coefficient_is_not_penalised():
    x = -np.arange(20.0)
    x[11] = x[10] + 1e-4  # one pair is barely out of order
    summary = cox({"time": np.arange(1, 21), "x": x}, penalty="none")
    assert 12 < column(summary)[0] < 14 and summary["fit"]["penalty"] is None


def test_hazard_ratios_too_large_to_hold_are_refused():
    refusal = refused("no_finite_estimate", cox, {"time": np.arange(1, 1001), "x": np.arange(1000)})
    assert "derived from the time" in refusal.detail


@pytest.mark.parametrize("idle", [[1, 0, 0, 0, 0, 0], [7] * 6], ids=["never at risk", "constant"])
def test_a_term_that_no_risk_set_varies_is_dropped(idle):
    table = {"time": [1, 2, 3, 4, 5, 6], "event": [0, 1, 1, 1, 1, 1], "idle": idle, "x": [5, 3, 1, 2, 0, 1]}
    summary = cox(table, ["idle", "x"])
    assert "aliased_term" in codes(summary)
    assert column(summary) == approx(column(cox(table)))


@pytest.mark.parametrize("family", ["cox", "kaplan_meier"])
def test_intervals_and_data_without_failures_are_refused(family):
    refusal = refused("unsupported", Training.of({"family": family}).read, sample("turbine_cracks"))
    assert "weibull" in refusal.detail and "gamma" in refusal.detail
    refused("no_finite_estimate", fitted, {"time": [1, 2], "event": [0, 0]}, family=family)


def test_too_many_strata_are_refused_before_the_fit():
    training = Training.of({"family": "kaplan_meier", "strata": ["site", "lot"]})
    rows = np.arange(40_000)
    every_pair = pd.DataFrame({"time": rows + 1, "site": rows // 200, "lot": rows % 200})

    assert "40,000 strata" in refused("too_large", training.read, every_pair).detail
    assert len(training.read(every_pair.assign(lot=every_pair.site))) == 40_000  # only pairs that occur count
