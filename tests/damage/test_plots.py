"""What is drawn of a fit under cumulative exposure, and under a profile."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wearout
from service.pages.query_string import plot_context
from tests.damage.loads import OVERLOAD, WEIBULL, exposure
from tests.damage.steps import LOG_LOAD, step_test
from tests.support.fits import refused
from wearout.core.limits import DEFAULT_LIMITS
from wearout.plots.context import PlotSubject
from wearout.plots.kinds import figure

pytestmark = pytest.mark.slow


def test_each_failure_is_drawn_at_its_equivalent_age():
    table = step_test(1)
    model = wearout.fit(table, covariates=LOG_LOAD, damage="cumulative")
    slope = model.summary["coefficients"]["aft"]["log(load)"]["estimate"]
    at_load_1 = ((table["lower"] - table["entry"]) * table["load"] ** -slope).groupby(table["unit"]).cumsum()
    points = model.plot("probability", {"load": 1}).axes[0].lines[0]
    assert_allclose(points.get_xdata(), np.sort(at_load_1[table["upper"].notna()]))


def test_a_curve_is_drawn_under_the_profile_of_a_query_string():
    subject = PlotSubject("part", WEIBULL.describe(), WEIBULL)
    context = plot_context(subject, {"profile": json.dumps(OVERLOAD), "damage": "cumulative"}, DEFAULT_LIMITS)
    ages, survival = figure(context, "survival").axes[0].lines[0].get_data()
    assert_allclose(survival, 100 * np.exp(-(exposure(ages) ** 3)))
    refused("unsupported", figure, context, "life_stress")
    refused("invalid_request", plot_context, subject, {"cycle": "[{"}, DEFAULT_LIMITS)
