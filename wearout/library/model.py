"""The few names for use from Python, without the service."""

from collections.abc import Iterable, Mapping
from typing import Any

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.training import Training, train
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema


class Result(dict[str, Any]):
    """Fields of the API's answers, as attributes or as keys. A value that is not finite stays `inf` or `nan`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"No field {name!r}; there are {', '.join(self)}.") from None


class Model:
    """A fitted life model. `summary` holds its parameters, coefficients, fit, diagnostics and warnings."""

    def __init__(self, model: LifeModel, summary: Json) -> None:
        self._model = model
        self.summary: Result = _with_attributes(summary)

    def __repr__(self) -> str:
        return f"<wearout.Model: {self.summary.family}, {self.summary.data.failures} failures>"

    def predict(
        self,
        covariates: Mapping[str, Any] | None = None,
        times: Iterable[float] | None = None,
        quantiles: Iterable[float] | None = None,
        **options: Any,
    ) -> Result:
        """One scenario. `options` are a prediction's other fields: age, profile, outputs, confidence, sides, bounds
        and time_unit."""
        if many := options.keys() & {"scenarios", "grid"}:
            raise TypeError(f"predict() answers one scenario and takes no {many.pop()}.")
        given = {
            "covariates": None if covariates is None else dict(covariates),
            "times": times,
            "quantiles": quantiles,
        } | options
        answer = predict(self._model, PredictionQuery.of(load(PredictionSchema(), _given(given)))).to_json()
        shared = {field: answer[field] for field in ("times", "time_unit", "confidence", "sides", "bounds")}
        return _with_attributes(shared | answer["results"][0])


def fit(frame: Any, family: str = "weibull", covariates: Iterable[Any] | None = None, **options: Any) -> Model:
    """Fit a DataFrame, a list of records or a dict of columns. `options` are a training job's other fields.

    Raises `Refusal`, with the cause, where the input is wrong or the data has no finite estimate.
    """
    training = Training.of(_given({"family": family, "covariates": covariates} | options))
    return Model(*train(training.read(frame), training))


def _given(arguments: Json) -> Json:
    return {name: value for name, value in arguments.items() if value is not None}


def _with_attributes(value: Any) -> Any:
    if isinstance(value, dict):
        return Result({key: _with_attributes(item) for key, item in value.items()})
    return [*map(_with_attributes, value)] if isinstance(value, list) else value
