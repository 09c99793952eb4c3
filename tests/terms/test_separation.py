"""Which level is blamed for an effect without a finite estimate, and what following the advice gives."""

import re

import numpy as np
import pytest

from tests.support.fits import codes, fitted, refused, result

LOTS = [f"L{number:02}" for number in range(50)]


def lots(*without_failures, levels=LOTS):
    return [
        {"lot": lot, "time": time + place / 7, "event": int(lot not in without_failures), "load": (time + place) % 4}
        for place, lot in enumerate(levels)
        for time in (30, 51, 82)
    ]


def blamed(table, **request):
    """By a parametric refusal, by Cox's refusal and by Cox's warning."""
    request = {"covariates": ["lot"]} | request
    warnings = fitted(table, family="cox", **request).summary["warnings"]
    details = [
        refused("no_finite_estimate", fitted, table, **request).detail,
        refused("no_finite_estimate", fitted, table, family="cox", penalty="none", **request).detail,
        next(each["detail"] for each in warnings if each["code"] == "monotone_likelihood"),
    ]
    return {re.search("effect of (.*) has no finite", detail)[1] for detail in details}


@pytest.mark.parametrize("without_failures", [["L00"], ["L31"], ["L00", "L07", "L49"]])
def test_the_levels_without_failures_are_named(without_failures):
    assert blamed(lots(*without_failures)) == {", ".join(f"lot[{lot}]" for lot in without_failures)}


def test_they_are_named_when_they_are_half_or_most_of_the_levels():
    assert blamed(lots("a", levels="ab")) == {"lot[a]"}
    assert blamed(lots("a", "b", "d", levels="abcd")) == {"lot[a], lot[b], lot[d]"}


def test_a_chosen_reference_is_named_beside_other_terms():
    terms = [{"column": "lot", "reference": "c"}, "load", {"interaction": ["lot", "load"]}]
    assert blamed(lots("c", levels="abcd"), covariates=terms[:2]) == {"lot[c]"}
    # With an interaction, `load` is the reference level's own slope.
    detail = refused("no_finite_estimate", fitted, lots("c", levels="abc"), covariates=terms).detail
    assert re.search(r"effect of lot\[c\](, load)? has", detail)


def test_a_reference_level_without_known_survival_is_named():
    table = {"lower": [0, 0, 3, 5, 4, 7, 2, 9], "upper": [4, 6, 3, 5, 4, 7, 2, 9], "lot": [*"aabbccdd"]}
    assert "effect of lot[a] has" in refused("no_finite_estimate", fitted, table, covariates=["lot"]).detail


def test_following_the_advice_gives_firths_estimate():
    # One risk set of n units in each lot and one failure: the penalised maximum is at exp(b) = 1/3.
    table = {"time": [5, 9, 9], "event": [1, 0, 0], "lot": ["a", "a", "b"], "count": [1, 9, 10]}
    assert "family cox" in refused("no_finite_estimate", fitted, table, covariates=["lot"]).detail

    summary = fitted(table, family="cox", covariates=["lot"]).summary

    assert summary["coefficients"]["ph"]["lot[b]"]["estimate"] == pytest.approx(np.log(1 / 3), rel=1e-5)
    assert "monotone_likelihood" in codes(summary)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_following_the_advice_for_no_failures_gives_the_classical_lower_bound(family):
    table = [{"time": time, "event": 0, "load": load} for time, load in [(100, 2), (200, 2), (900, 1)]]
    detail = refused("no_finite_estimate", fitted, table, family=family, covariates=["load"]).detail
    assert "each load or condition apart" in detail

    model, _ = fitted(table[:2], fixed={"shape": 2})
    found = result(model, quantiles=[1 - np.exp(-1)], sides="lower", confidence=0.9)

    assert found["quantiles"]["lower"][0] == pytest.approx(np.sqrt((100**2 + 200**2) / np.log(10)))


def test_following_the_advice_for_an_endless_shape_gives_weibayes():
    table = {"time": [7, 7, 3], "event": [1, 1, 0]}
    assert "known from experience" in refused("no_finite_estimate", fitted, table).detail
    scale = fitted(table, fixed={"shape": 3}).summary["parameters"]["scale"]["estimate"]
    assert scale == pytest.approx(((2 * 7**3 + 3**3) / 2) ** (1 / 3))
