"""What is drawn, read back from the figure and set against algebra."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.plots.versions import context_of, version
from wearout.plots.curves import failure_probability, hazard, survival
from wearout.plots.figure import INK
from wearout.plots.groups import shown_groups
from wearout.plots.life_stress import life_stress
from wearout.plots.likelihood_contour import regions
from wearout.plots.probability import probability
from wearout.plots.rankings import importance

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # `plot` silences NumPy; these go round it


def lines(builder, **properties):
    """The finite points [2, points] of each line of the first panel that has these properties."""
    chosen = [
        np.array(line.get_data(), float)
        for line in builder.figure.axes[0].lines
        if all(getattr(line, f"get_{name}")() == value for name, value in properties.items())
    ]
    return [points[:, np.isfinite(points).all(axis=0)] for points in chosen]


def test_the_curves_are_those_of_the_formulas():
    def rate(load):
        return np.exp(0.6 * load) / 900**1.5

    ((ages, working),) = lines(survival(context_of("known", load=2)), color=INK)
    assert working == pytest.approx(100 * np.exp(-rate(2) * ages**1.5))
    ((ages, rates),) = lines(hazard(context_of("known", load=2)), color=INK)
    assert rates == pytest.approx(1.5 * rate(2) * ages**0.5)
    (loads, medians), _ = lines(life_stress(context_of("known")), linewidth=1.9)
    assert medians == pytest.approx((np.log(2) / rate(loads)) ** (1 / 1.5))


def test_a_curve_is_dashed_from_where_the_data_ends():
    builder = survival(context_of("exponential"))

    (solid,), (dashed,) = (lines(builder, color=INK, linestyle=style) for style in ("-", "--"))
    assert solid[0].max() == dashed[0].min() == 11500


def test_a_curve_is_dashed_until_the_data_begins():
    (solid,) = lines(survival(context_of("late_entry")), color=INK, linestyle="-")

    assert solid[0].min() == 700


def test_at_untested_covariates_all_of_it_is_dashed():
    builder = survival(context_of("weibull", temp_c=130))

    assert lines(builder, color=INK, linestyle="--")
    assert not lines(builder, color=INK, linestyle="-")


def test_the_band_is_the_bounds_of_a_prediction():
    chosen = context_of("weibull", temp_c=130, confidence=0.8)
    (band,) = failure_probability(chosen).figure.axes[0].collections
    corners = band.get_paths()[0].vertices
    age = corners[len(corners) // 4, 0]

    failed = chosen.predict(times=[age], outputs=["failure_probability"]).estimates["failure_probability"]
    assert sorted(corners[corners[:, 0] == age, 1]) == pytest.approx(
        100 * np.hstack([failed.lower[0], failed.upper[0]])
    )


@pytest.mark.parametrize("name", ["exponential", "lognormal", "loglogistic", "gamma", "weibull"])
def test_a_family_is_straight_on_its_own_paper(name):
    builder = probability(context_of(name))
    low, high = builder.figure.axes[0].get_ylim()

    ages, heights = lines(builder, linewidth=1.9, linestyle="-")[0]
    shown = (low < heights) & (heights < high)
    assert shown.sum() > 10
    assert np.corrcoef(np.log(ages[shown]), heights[shown])[0, 1] == pytest.approx(1, abs=1e-9)


def test_points_stand_at_their_median_ranks():
    builder = probability(context_of("two_failures"))
    ((ages, heights),) = lines(builder, marker="o")
    ticks = builder.figure.axes[0].get_yticklabels()
    marked = np.log(-np.log1p(-np.array([float(tick.get_text()) / 100 for tick in ticks])))
    read_off = np.interp(heights, [tick.get_position()[1] for tick in ticks], marked)

    assert ages.tolist() == [410, 930]
    assert read_off == pytest.approx(np.log(-np.log1p(-np.array([0.7, 1.7]) / 8.4)))


def test_data_that_was_observed_late_starts_from_the_fit():
    ((ages, working),) = lines(survival(context_of("late_entry")), marker="o")

    # The lives were drawn from this Weibull. Unadjusted, the data would start at 100% where 61% are left.
    assert working == pytest.approx(100 * np.exp(-((ages / 1000) ** 2)), abs=12)


def test_many_conditions_are_moved_to_the_chosen_one():
    stored = version("loglogistic")
    effects = {name: term["estimate"] for name, term in stored.document["coefficients"]["aft"].items()}
    load, supply = stored.table.covariates["load"], stored.table.covariates["supply"]
    of_supply = np.array([0, effects["supply[24V]"], effects["supply[48V]"]])[supply.codes]

    (moved,), _ = shown_groups(context_of("loglogistic", load=3))

    expected = stored.table.lower * (3 / load) ** effects["log(load)"] / np.exp(of_supply)
    assert moved.data.lower == pytest.approx(expected)


def test_a_contour_lies_where_the_profile_likelihood_has_fallen_by_the_chi_square():
    table = version("weibull").table
    stress = 11604.518 * (1 / (table.covariates["temp_c"] + 273.15) - 1 / (130 + 273.15))

    def profile(scale, shape):
        def loss(energy):
            life = stats.weibull_min(shape, scale=scale * np.exp(energy * stress))
            return -np.where(table.failed, life.logpdf(table.lower), life.logsf(table.lower)).sum()

        return optimize.minimize_scalar(loss, bounds=(0.3, 1.5)).fun

    (outline,), best, _ = regions(context_of("weibull", temp_c=130), [0.9])

    falls = [2 * (profile(*point) - profile(*best)) for point in outline.T[::8]]
    assert falls == pytest.approx([stats.chi2.ppf(0.9, 2)] * len(falls), rel=0.01)


def test_components_are_ranked_by_criticality_at_the_age_asked_for():
    def first(age):
        return importance(context_of("system", time=age)).figure.axes[0].get_yticklabels()[0].get_text()

    assert (first(100), first(2000)) == ("seal", "motor")
