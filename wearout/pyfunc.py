"""What `mlflow.pyfunc.load_model` runs for a stored version. Versions name this module, so it must stay."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.version_files import StoredVersion, read_local
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, UnlimitedPredictionSchema
from wearout.queries.tabular import AnswerTable


def _load_pyfunc(path: str) -> "FrameModel":
    """Needs nothing but the folder: a definition carries the versions that it pins."""
    model = StoredVersion("The model", partial(read_local, Path(path))).standalone_model()
    return FrameModel(model.with_version("model", 1))


def open_folder(folder: Path, open_pin: Callable[[Json], LifeModel]) -> "FrameModel":
    model = StoredVersion("The model", partial(read_local, folder)).model(open_pin)
    # A stored system fixes its parts' time units. MLflow does not tell the true name.
    return FrameModel(model.with_version("model", 1))


class FrameModel:
    def __init__(self, model: LifeModel) -> None:
        self._model = model

    def predict(self, model_input: pd.DataFrame, params: Json | None = None) -> pd.DataFrame:
        """A row of estimates for each row of covariates, which may also give an `age`. Other columns are ignored."""
        frame = pd.DataFrame(model_input)
        # MLflow gives a parameter that was not set as empty.
        request = {name: value for name, value in (params or {}).items() if value not in ("", [])}
        request["scenarios"] = self._scenarios(frame)
        request["outputs"] = ["mttf", "quantiles"]
        if "times" in request:
            request["outputs"] += ["survival", "hazard"]
        query = PredictionQuery.of(load(UnlimitedPredictionSchema(), request))
        prediction = predict(self._model, query, limits=None)
        return AnswerTable.of_prediction(prediction).to_frame(frame.index)

    def _scenarios(self, frame: pd.DataFrame) -> list[Json]:
        used = {covariate.column for covariate in self._model.covariates}
        rows = frame.to_dict("records") or [{}] * len(frame)  # a frame without columns gives no records
        scenarios = []
        for row in rows:
            scenario: Json = {"covariates": {column: value for column, value in row.items() if column in used}}
            if "age" in row and "age" not in used:
                scenario["age"] = row["age"]
            scenarios.append(scenario)
        return scenarios
