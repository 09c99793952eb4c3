"""Every kind of plot, as a file."""

from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import pytest

from tests.plots.versions import DEFINITIONS, FITS, MARKUP, context_of, fitted, simulated_pumps, version
from wearout import Refusal
from wearout.core.limits import DEFAULT_LIMITS
from wearout.models.kinds import build
from wearout.plots.context import PlotContext, PlotOptions, PlotSubject
from wearout.plots.kinds import kinds_for, plot

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")  # the font lacks some letters of `MARKUP`

CURVES = {"probability", "survival", "failure_probability", "hazard"}
FURTHER = {
    "weibull": {"life_stress", "coefficients", "likelihood_contour", "residuals"},
    "exponential": {"residuals"},
    "no_failures": set(),
    "intervals": {"likelihood_contour", "residuals"},
    "cox": {"life_stress", "coefficients", "residuals"},
    "kaplan_meier": {"life_stress"},
    "known": {"life_stress", "coefficients"},
    "environment": {"life_stress"},
    "system": {"life_stress", "importance"},
}


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


@pytest.mark.parametrize("name", FURTHER)
def test_a_version_has_the_plots_that_suit_it(name):
    assert set(kinds_for(version(name))) == CURVES | FURTHER[name]


def test_a_plot_that_does_not_suit_is_refused_with_those_that_do():
    with pytest.raises(
        Refusal, match=r"needs a system.* has: probability, survival, failure_probability, hazard\."
    ) as no:
        plot(context_of("no_failures"), "importance", "svg")

    assert no.value.code == "unsupported"


@pytest.mark.parametrize(
    "name",
    [name if name in ("cox", "system") else pytest.param(name, marks=pytest.mark.slow) for name in FITS | DEFINITIONS],
)
def test_each_plot_names_its_version(name):
    for kind in kinds_for(version(name)):
        assert any(text.startswith(f"{name}/1") for text in texts(plot(context_of(name), kind, "svg"))), kind


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("weibull", "survival", "weibull/1 · Weibull · at temp_c = 180 (median)"),
        ("lognormal", "likelihood_contour", "Median life (hours)"),
        ("no_failures", "hazard", "The fit has warnings: few failures"),
        ("intervals", "probability", "Points are Turnbull's"),
        ("intervals", "residuals", "Cox-Snell"),
        ("late_entry", "probability", "Points are the middles of the Kaplan-Meier steps"),
        ("kaplan_meier", "life_stress", "Bars are 95% Wald bounds"),
        ("known", "failure_probability", "there are no bounds"),
        # R: exp(confint(survreg(Surv(hours, failed) ~ I(11604.518 / (temp_c + 273.15)), motorettes)))
        ("weibull", "coefficients", "2.31 (2.06 to 2.60)"),
    ],
)
def test_a_plot_says_what_it_shows(name, kind, expected):
    assert expected in " ".join(texts(plot(context_of(name), kind, "svg")))


def test_a_model_with_a_table_need_not_be_a_regression():
    definition = {"components": {"pump": {"model": "loglogistic"}}, "structure": {"series": ["pump"]}}
    model = build(definition, lambda reference: version(reference).model)
    subject = PlotSubject("Pumps", model.describe(), model, version("loglogistic").table)
    context = PlotContext(subject, {"load": 3}, PlotOptions(bounds="none"), DEFAULT_LIMITS)

    drawn = {kind: " ".join(texts(plot(context, kind, "svg"))) for kind in kinds_for(subject)}

    assert drawn.keys() == CURVES | FURTHER["system"]
    assert "Data, all conditions" in drawn["survival"]
    assert "Units differ in their other covariates" in drawn["life_stress"]


def test_a_plot_neither_takes_nor_changes_the_users_matplotlib_settings():
    expected = plot(context_of("known"), "survival", "svg")

    with matplotlib.rc_context({"font.size": 20, "axes.facecolor": "red"}):
        assert plot(context_of("known"), "survival", "svg") == expected
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["axes.facecolor"]) == (20, "red")


def test_users_text_stays_text():
    assert f"Life ({MARKUP})" in texts(plot(context_of("markup"), "life_stress", "svg"))
    assert plot(context_of("markup"), "survival", "png").startswith(b"\x89PNG")


@pytest.mark.parametrize("file_format", ["svg", "png"])
def test_the_same_request_gives_the_same_bytes_in_any_thread(file_format):
    kinds = ["probability", "life_stress"] * 2

    with ThreadPoolExecutor(4) as threads:
        files = list(threads.map(lambda kind: plot(context_of("weibull"), kind, file_format), kinds))

    assert files[:2] == files[2:]


@pytest.mark.slow
@pytest.mark.parametrize("query", [{"temp_c": 1e90}, {"temp_c": -273}, {"time": 1e100}, {"confidence": 0.999999}])
def test_an_absurd_question_is_still_drawn(query):
    for kind in kinds_for(version("weibull")):
        assert texts(plot(context_of("weibull", **query), kind, "svg"))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_a_million_rows_give_small_files(family):
    large = fitted("large", {"data": simulated_pumps(1_000_000, 2), "family": family, "covariates": ["load", "supply"]})

    context = PlotContext(large, {}, PlotOptions(), DEFAULT_LIMITS)

    sizes = {kind: len(plot(context, kind, "svg")) for kind in kinds_for(large)}

    assert max(sizes.values()) < 200_000, sizes
