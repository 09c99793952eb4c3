import numpy as np
import orjson
import pandas as pd
import pytest
from scipy import stats

import wearout
from tests.support.fits import ARRHENIUS, answer, codes, fitted, sample
from wearout.core.limits import DEFAULT_LIMITS
from wearout.models import storage
from wearout.pyfunc import FrameModel
from wearout.queries.prediction_request import MOST_TIMES

LIVES = {"time": [310, 580, 744, 1246, 1500, 1500], "event": [1, 1, 1, 1, 0, 0]}


def test_fit_and_predict():
    model = wearout.fit(sample("motorettes"), family="weibull", covariates=ARRHENIUS, time_unit="hours")
    result = model.predict({"temp_c": np.int64(130)}, np.array([1e4]), [0.1], confidence=0.9, bounds="wald")
    assert result.quantiles.lower[0] == pytest.approx(15199.39)  # R's survreg
    assert (result.bounds, result.time_unit, result.warnings[0].code) == ("wald", "hours", "covariate_extrapolation")
    assert model.summary.coefficients.aft["arrhenius(temp_c)"].estimate == pytest.approx(0.837939)


def test_a_refusal_is_a_value_error_with_a_code():
    with pytest.raises(ValueError, match="No unit failed") as raised:
        wearout.fit({"time": [1, 2], "event": [0, 0]})
    assert isinstance(raised.value, wearout.Refusal)
    assert raised.value.code == "no_finite_estimate"


@pytest.mark.parametrize("bounds", ["auto", "wald", "likelihood_ratio"])
def test_a_stored_model_answers_to_the_last_digit(bounds):
    model, _ = fitted(sample("motorettes").assign(rig=["A", "B"] * 20), covariates=[*ARRHENIUS, "rig"])
    tree, arrays = storage.dump(model)
    answers = (
        answer(each, covariates={"temp_c": 130, "rig": "B"}, times=[9000], bounds=bounds)
        for each in (model, storage.load(orjson.loads(orjson.dumps(tree)), arrays))
    )
    before, after = (orjson.dumps(each, option=orjson.OPT_SERIALIZE_NUMPY) for each in answers)
    assert before == after


def scipy_twin(model):
    parameters = model.summary.parameters
    return stats.weibull_min(parameters.shape.estimate, scale=parameters.scale.estimate)


def test_more_times_and_quantiles_than_the_service_takes():
    model = wearout.fit(LIVES)
    times = np.linspace(1, 2000, MOST_TIMES + 1)
    fractions = np.linspace(0.01, 0.99, MOST_TIMES + 1)

    result = model.predict(times=times, quantiles=fractions, bounds="wald")

    np.testing.assert_allclose(result.survival.estimate, scipy_twin(model).sf(times))
    np.testing.assert_allclose(result.quantiles.estimate, scipy_twin(model).ppf(fractions))


def test_more_points_than_the_service_takes_are_answered_and_auto_still_falls_back():
    model = wearout.fit(LIVES)
    times = np.linspace(1, 2000, 5000)
    ages = range(DEFAULT_LIMITS.max_points // len(times) + 1)

    found = model.predict(times=times, outputs=["survival"], scenarios=[{"age": age} for age in ages])

    life = scipy_twin(model)
    assert [result.age for result in found.results] == list(ages)
    np.testing.assert_allclose(found.results[-1].survival.estimate, life.sf(ages[-1] + times) / life.sf(ages[-1]))
    assert (found.bounds, "bounds_fallback" in codes(found)) == ("calibrated", True)  # interpolated


def test_neither_work_nor_memory_is_limited(monkeypatch):
    monkeypatch.setattr("wearout.queries.work._WORK_PER_POINT", 1e-6)
    monkeypatch.setattr("wearout.queries.work.MOST_MEMORY", 1)
    query = {"times": [500], "bounds": "calibrated"}
    with pytest.raises(wearout.Refusal, match="computation allowed"):
        answer(fitted(LIVES).model, **query)

    assert wearout.fit(LIVES).predict(**query).bounds == "calibrated"


def test_each_scenario_of_a_grid_is_as_it_would_be_alone():
    model = wearout.fit(sample("motorettes"), covariates=ARRHENIUS)

    found = model.predict(grid={"temp_c": [130, 180]}, times=[1000])

    for result, temp_c in zip(found.results, [130, 180], strict=True):
        alone = model.predict({"temp_c": temp_c}, times=[1000])
        assert result.mttf == pytest.approx(alone.mttf)
        assert codes(result) == codes(alone)


@pytest.mark.slow
def test_a_frame_for_mlflow_may_have_more_points_than_the_service_takes():
    fractions = np.linspace(0.01, 0.99, 20).tolist()
    frame = pd.DataFrame(index=range(DEFAULT_LIMITS.max_points // len(fractions) + 1))

    found = FrameModel(fitted(LIVES).model).predict(frame, {"quantiles": fractions, "bounds": "none"})

    np.testing.assert_allclose(found["quantile_0.99"], scipy_twin(wearout.fit(LIVES)).ppf(0.99))


@pytest.mark.slow
def test_more_rows_than_the_service_takes():
    rows = DEFAULT_LIMITS.max_rows + 2
    model = wearout.fit(pd.DataFrame({"time": np.tile([100.0, 300.0], rows // 2)}), family="exponential")

    assert model.summary.data.failures == rows
    assert model.predict(outputs=["mttf"]).mttf.estimate == pytest.approx(200)
