import numpy as np
import orjson
import pytest

import wearout
from tests.support.fits import ARRHENIUS, answer, fitted, sample
from wearout.models import storage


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
