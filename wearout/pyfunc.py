"""What `mlflow.pyfunc.load_model` runs for a stored version. Versions name this module, so it must stay."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.version_files import PARTS, StoredVersion, read_local
from wearout.queries.predict import Prediction, predict
from wearout.queries.prediction_request import PredictionQuery, UnlimitedPredictionSchema


def _load_pyfunc(path: str) -> "FrameModel":
    """Needs nothing but the folder: a definition carries the versions that it pins."""
    parts: dict[str, LifeModel] = {}

    def open_pin(pin: Json) -> LifeModel:
        title = f"{pin['name']}/{pin['version']}"
        key = f"{title}/{pin['run_id']}"
        if key not in parts:
            with zipfile.ZipFile(Path(path, PARTS)) as archive:
                folder = zipfile.Path(archive, f"{pin['run_id']}/")
                model = StoredVersion(title, partial(read_local, folder)).model(open_pin)
            parts[key] = model.with_version(pin["name"], pin["version"])
        return parts[key]

    return open_folder(Path(path), open_pin)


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
        return pd.DataFrame(_columns(prediction), index=frame.index)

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


def _columns(prediction: Prediction) -> Json:
    """Such as mttf, quantile_0.1_lower and survival_1000_upper, and the codes of each row's warnings."""
    columns: Json = {}
    for output, estimate in prediction.estimates.items():
        if output == "mttf":
            names = ["mttf"]
        elif output == "quantiles":
            names = [f"quantile_{fraction:.15g}" for fraction in prediction.fractions]
        else:
            names = [f"{output}_{time:.15g}" for time in prediction.times]
        for suffix, values in zip(("", "_lower", "_upper"), estimate, strict=True):
            for place, name in enumerate(names):
                columns[name + suffix] = np.nan if values is None else values[:, place]
    columns["warnings"] = [
        list(dict.fromkeys(warning["code"] for warning in prediction.warnings + own))
        for own in prediction.scenario_warnings
    ]
    return columns
