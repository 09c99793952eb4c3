"""The few names for use from Python, without the service."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from wearout.core.fields import load
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.training import Training, train
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, UnlimitedPredictionSchema

# The limit on levels stays: it catches a column of ids that was given as a covariate.
_TABLE_LIMITS = Limits(max_rows=sys.maxsize, max_cells=sys.maxsize)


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
        """The result for one scenario; or, with `scenarios` or a `grid`, a list of them in `results`.

        The other `options` are age, profile, outputs, confidence, sides, bounds and time_unit.
        """
        given = {
            "covariates": None if covariates is None else dict(covariates),
            "times": times,
            "quantiles": quantiles,
        } | options
        query = PredictionQuery.of(load(UnlimitedPredictionSchema(), _given(given)))
        answer = predict(self._model, query, limits=None).to_json()
        shared = {field: answer[field] for field in ("times", "time_unit", "confidence", "sides", "bounds")}
        if query.scenarios or query.grid:
            shared |= {field: answer[field] for field in ("quantiles", "warnings")}
            return _with_attributes(shared | {"results": list(answer["results"])})
        return _with_attributes(shared | answer["results"][0])


def fit(frame: Any, family: str = "weibull", covariates: Iterable[Any] | None = None, **options: Any) -> Model:
    """Fit a DataFrame, a list of records or a dict of columns. `options` are a training job's other fields.

    Raises `Refusal`, with the cause, where the input is wrong or the data has no finite estimate.
    """
    training = Training.of(_given({"family": family, "covariates": covariates} | options))
    return Model(*train(training.read(frame, _TABLE_LIMITS), training))


def _given(arguments: Json) -> Json:
    return {name: value for name, value in arguments.items() if value is not None}


def _with_attributes(value: Any) -> Any:
    if isinstance(value, dict):
        return Result({key: _with_attributes(item) for key, item in value.items()})
    return [*map(_with_attributes, value)] if isinstance(value, list) else value
