import html
import json
import re
import shlex
from typing import get_args

import pytest

from service.pages.report import HEADLINES
from tests.pages.reading import BROWSER, words
from tests.plots.versions import DEFINITIONS, FITS, MARKUP
from tests.support.api import refusal
from tests.support.backend import files_of
from wearout.core.errors import WarningCode
from wearout.plots.wording import number, percent


def report(service, name, **query):
    return service.get(f"/v1/models/{name}/versions/1/report", params=query, headers=BROWSER)


def plots_in(page):
    return re.findall(r'<img src="[^"]*/plots/(\w+)\.svg', page.text)


@pytest.fixture(scope="module")
def motor(service):
    return service.train("report-motor", **FITS["weibull"], validate={"leave_out": "temp_c"})["name"]


def test_figures_and_warnings_come_first(service, motor):
    text = words(report(service, motor, temp_c=130))

    parts = ["B10 life", "These conditions were not tested", "Plots", "activation energy, eV 0.838", "SHA-256"]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)


def test_it_says_that_it_took_the_median(service, motor):
    assert "For a new unit at temp_c = 180 (median)" in words(report(service, motor))


def test_the_request_that_it_shows_gives_its_figures(service, motor):
    page = report(service, motor, temp_c=130, time=20000, confidence=0.9)
    command = shlex.split(html.unescape(re.search(r'<pre id="request">(.*?)</pre>', page.text, re.DOTALL)[1]))

    assert command[1] == f"{service.url}/v1/predictions"
    (result,) = service.post("/v1/predictions", json=json.loads(command[-1])).json()["results"]
    assert "MTTF {} hours {} to {}".format(*map(number, result["mttf"].values())) in words(page)
    assert "Reliability {} {} to {}".format(*(percent(end[0]) for end in result["survival"].values())) in words(page)
    assert "survival.svg?confidence=0.9&amp;temp_c=130&amp;time=20000" in page.text


def test_any_b_life_at_an_age(service):
    definition = {"family": "weibull", "parameters": {"shape": 2, "scale": 1000}, "time_unit": "hours"}
    service.post("/v1/models/report-aged/versions", json={"definition": definition}).raise_for_status()

    page = report(service, "report-aged", b_life=0.5, age=500, time=500)

    # H = (t / 1000)², so R = exp(-0.75), and the B-life is 1000·√(0.25 - ln 0.995) - 500.
    assert "Reliability 47.2%" in words(page) and "B0.5 life left 4.99 hours" in words(page)
    assert "shape β 2.00" in words(page) and "scale η 1,000" in words(page)
    assert "of new units fail, is 1,000 hours" in words(page)
    assert 'survival.svg?time=500"' in page.text


def test_a_one_sided_bound_is_an_end_of_the_two_sided_range_with_the_same_tail(service, motor):
    both = words(report(service, motor, confidence=0.8))
    lower, upper = re.search(r"B10 life \S+ hours (\S+) to (\S+)", both).groups()

    assert f"hours at least {lower} Age by" in words(report(service, motor, confidence=0.9, sides="lower"))
    assert f"hours at most {upper} Age by" in words(report(service, motor, confidence=0.9, sides="upper"))


def test_the_address_by_alias_follows_the_alias(service):
    for alias in ("champion", None):
        body = {"definition": DEFINITIONS["known"], "alias": alias}
        service.post("/v1/models/report-alias/versions", json=body).raise_for_status()

    def by_alias(alias):
        return service.get(f"/v1/models/report-alias/aliases/{alias}/report", headers=BROWSER)

    assert "report-alias version 1" in words(by_alias("champion"))
    assert "report-alias version 2" in words(by_alias("latest"))
    assert by_alias("none").status_code == 404


def test_a_refused_what_if_keeps_its_form_and_shows_no_figures(service, motor):
    page = report(service, motor, temp_c=-300)

    assert page.status_code == 422
    assert "temp_c must be greater than -273.15" in words(page)
    assert 'name="temp_c" value="-300"' in page.text
    assert "B10" not in page.text and not plots_in(page)


def test_a_program_gets_a_problem_where_a_browser_gets_a_page(service):
    assert refusal(service.get("/v1/models/report-none/versions/1/report")) == (404, "not_found")
    page = report(service, "report-none")
    assert (page.status_code, page.headers["Content-Type"]) == (404, "text/html; charset=utf-8")


def test_without_failures_life_has_no_upper_bound(service):
    service.train("report-unfailed", **FITS["no_failures"])

    page = report(service, "report-unfailed")

    assert "No unit failed" in words(page) and "to ∞" in words(page)
    assert plots_in(page) == ["probability", "survival", "failure_probability", "hazard"]


def test_a_stratum_without_failures_is_not_shown_as_immortal(service):
    service.train("report-strata", **FITS["kaplan_meier"])

    text = words(report(service, "report-strata", temp_c=150))

    assert "Median life Not known" in text and "No unit of this stratum failed" in text


def test_a_system_links_to_its_components(service, motor):
    components = {"motor": {"model": motor, "age": 500}, "seal": {"model": DEFINITIONS["known"]}}
    definition = {"components": components, "structure": {"series": ["motor", "seal"]}}
    service.post("/v1/models/report-rig/versions", json={"definition": definition}).raise_for_status()

    page = report(service, "report-rig")

    assert "importance" in plots_in(page)
    assert f'href="/v1/models/{motor}/versions/1/report"' in page.text


def test_users_text_stays_text_under_a_strict_policy(service):
    service.train("report-markup", **FITS["markup"], description=MARKUP, tags={MARKUP: MARKUP})

    for page in (
        report(service, "report-markup"),
        report(service, "report-markup", **{MARKUP: MARKUP, "time": MARKUP}),
        service.get("/", params={"model": "report-markup"}),
    ):
        assert MARKUP in words(page) and "<b>" not in page.text
        assert page.headers["Content-Security-Policy"].startswith("default-src 'none'; style-src 'sha256-")


def test_a_damaged_table_leaves_the_figures_and_curves(service):
    version = service.train("report-torn")
    (table,) = files_of(service.data_dir, version).rglob("table.npz")
    table.write_bytes(b"torn")

    page = report(service, "report-torn")

    assert "The training table cannot be read" in words(page) and "B10 life" in words(page)
    assert "residuals" not in plots_in(page)
    assert "no data is shown" in service.get("/v1/models/report-torn/versions/1/plots/survival.svg").text


def test_each_warning_that_a_report_can_meet_has_a_headline():
    assert set(get_args(WarningCode)) - HEADLINES.keys() == {"drift", "no_finite_optimum", "stale_reference"}
