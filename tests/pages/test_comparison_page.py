import html
import re

import pytest

from tests.pages.reading import BROWSER, words
from tests.plots.versions import FITS
from wearout.plots.wording import number


def compare(service, **query):
    return service.get("/compare", params=query, headers=BROWSER)


def plot_of(service, page):
    return service.get(html.unescape(re.search(r'<img src="([^"]+)"', page.text)[1]))


def define(service, name, scale, time_unit):
    definition = {"family": "weibull", "parameters": {"shape": 2, "scale": scale}, "time_unit": time_unit}
    service.post(f"/v1/models/{name}/versions", json={"definition": definition}).raise_for_status()


@pytest.fixture(scope="module")
def motor(service):
    return service.train("compared-motor", **FITS["weibull"])["name"]


def test_two_versions_in_different_units(service):
    define(service, "compared", 2400, "hours")
    define(service, "compared", 200, "days")

    page = compare(service, baseline="compared/1", candidate="compared", b_life=1, time=2400)

    # B1 = scale·√-ln 0.99, and R = exp(-1) and exp(-1/4).
    assert "B1 life 241 481 × 2.00" in words(page)
    assert "36.8% 77.9% +41.1 points" in words(page)
    assert "compared/2 against compared/1" in plot_of(service, page).text


def test_the_ratios_are_those_of_the_api(service, motor):
    page = compare(service, baseline=motor, **{"baseline.temp_c": 190, "candidate.temp_c": 130})

    sides = {"baseline": 190, "candidate": 130}
    body = {side: {"model": motor, "covariates": {"temp_c": heat}} for side, heat in sides.items()}
    ratio = service.post("/v1/comparisons", json=body).json()["mttf_ratio"]
    assert "extrapolated × {} {} to {} better".format(*map(number, ratio.values())) in words(page)
    assert "These conditions were not tested Candidate model:" in words(page)


def test_the_candidate_takes_the_baselines_conditions(service, motor):
    page = compare(service, baseline=motor, **{"baseline.temp_c": 200})

    assert "Both sides are the same" in words(page)


@pytest.mark.slow
def test_two_levels(service):
    lives = [100, 180, 260, 330, 410]
    data = {"time": lives + [3 * life for life in lives], "part": ["a"] * 5 + ["b"] * 5}
    service.train("compared-parts", data, by="part", pooling="none")

    page = compare(service, baseline="compared-parts", **{"baseline.part": "b", "candidate.part": "a"})

    assert words(page).count("× 0.333") == 3
    assert '<option value="a">' in page.text
    assert "Candidate: part = a" in plot_of(service, page).text


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"candidate": "compared-none"}, 404, "compared-none"),
        ({"candidate.load": 1}, 422, "does not use load"),
        ({"temp_c": 1}, 422, "covariates as baseline.COLUMN"),
        ({"candidate.temp_c": 150, "b_life": 100}, 422, "b_life"),
    ],
)
def test_a_refusal_keeps_the_form(service, motor, query, status, cause):
    page = compare(service, baseline=motor, **query)

    assert page.status_code == status and cause in words(page) and f'value="{motor}"' in page.text
