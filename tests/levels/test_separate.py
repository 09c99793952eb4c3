"""Separate fits in one version answer as the same rows would in a version of their own."""

import numpy as np
import pandas as pd
import pytest

import wearout
from tests.support.catalogues import catalogue
from tests.support.fits import refused
from wearout.core.limits import Limits
from wearout.models.training import Training

TABLE, _, _ = catalogue(parts=3, units=40, watched=2, load_effect=-0.3)
WITH_SURVIVORS_ONLY = pd.concat([TABLE, TABLE[:5].assign(part="unfailed", event=False)])


@pytest.mark.parametrize("options", [{}, {"family": "auto"}, {"family": "cox", "covariates": ["load"]}])
def test_each_level_answers_as_it_would_alone_also_once_saved(options, tmp_path):
    wearout.fit(TABLE, by="part", pooling="none", **options).save(tmp_path / "parts.wearout")
    units = pd.DataFrame({"part": ["P2", "P0", "P2"], "age": [0, 0.1, 0.3], "load": 0.5})

    together = wearout.load(tmp_path / "parts.wearout").predict_frame(units, times=[0.2])

    for part, own in units.groupby("part"):
        alone = wearout.fit(TABLE[TABLE.part == part].drop(columns="part"), **options)
        pd.testing.assert_frame_equal(together.loc[own.index], alone.predict_frame(own, times=[0.2]))


def test_a_level_that_cannot_be_fitted_is_refused_when_asked_and_spoils_no_other():
    model = wearout.fit(WITH_SURVIVORS_ONLY, by="part", pooling="none")
    assert (model.summary.levels["count"], model.summary.levels.failed) == (4, 1)
    assert model.predict({"part": "P1"}).mttf.estimate > 0
    assert "No unit failed" in refused("no_finite_estimate", model.predict, {"part": "unfailed"}).detail
    refused("unknown_level", model.predict, {"part": "P9"})


def test_a_job_fails_if_no_level_can_be_fitted():
    refused("no_finite_estimate", wearout.fit, TABLE.assign(event=False), by="part", pooling="none")


def test_a_category_that_one_level_never_had_is_refused_for_that_level_alone():
    sites = np.where(TABLE.part == "P0", "north", np.resize(["north", "south"], len(TABLE)))
    model = wearout.fit(TABLE.assign(site=sites), covariates=["site"], by="part", pooling="none")
    assert model.predict({"part": "P1", "site": "south"}).mttf.estimate > 0
    assert "P0" in refused("unknown_level", model.predict, {"part": "P0", "site": "south"}).detail


def test_a_level_is_any_text_as_it_was_written():
    names = ["007", "7", "1.10", "1.1", "10.001/A", "=SUM(A1)", "ab", "AB", "$kind", "123456789012345678"]
    rows = [{"part": name, "time": (1 + place) * age} for place, name in enumerate(names) for age in (1, 2, 3)]
    model = wearout.fit(pd.DataFrame(rows).to_csv(index=False).encode(), "exponential", by="part", pooling="none")

    means = [model.predict({"part": name}).mttf.estimate for name in names]

    assert means == pytest.approx(2 * np.arange(1, 11))
    assert model.predict({"part": 123456789012345678}).mttf.estimate == pytest.approx(20)
    assert model.predict({"part": "10.001/a"}).mttf.estimate == pytest.approx(10)
    refused("unknown_level", model.predict, {"part": "Ab"})
    assert "differ only in case" in str(model.summary.warnings)


def test_more_levels_than_the_limit_are_refused():
    refusal = refused("too_large", Training.of({"by": "part"}).read, TABLE, Limits(max_by_levels=2))
    assert "more than 2 levels" in refusal.detail


def test_a_profile_cannot_change_the_level():
    model = wearout.fit(TABLE, by="part", pooling="none")
    profile = [{"until": 1, "covariates": {"part": "P0"}}, {"covariates": {"part": "P1"}}]
    refused("invalid_request", model.predict, profile=profile)
