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
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionSchema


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
        used = {covariate.column for covariate in self._model.covariates}
        scenarios = [
            {"covariates": {column: value for column, value in row.items() if column in used}}
            | ({"age": row["age"]} if "age" in row and "age" not in used else {})
            for row in frame.to_dict("records") or [{}] * len(frame)
        ]
        query = {name: value for name, value in (params or {}).items() if value not in ("", [])}
        outputs = ["mttf", "quantiles", *(["survival", "hazard"] if "times" in query else [])]
        answer = predict(self._model, load(PredictionSchema(), query | {"scenarios": scenarios, "outputs": outputs}))

        columns: Json = {}
        for output in outputs:
            points = answer["quantiles" if output == "quantiles" else "times"]
            names = [output] if output == "mttf" else [f"{output.removesuffix('s')}_{each:.15g}" for each in points]
            for part, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
                values = np.empty((len(frame), len(names)))
                for row, result in zip(values, answer["results"], strict=True):
                    row[:] = np.asarray(result[output][part], dtype=float)
                columns |= {name + suffix: column for name, column in zip(names, values.T, strict=True)}
        columns["warnings"] = [
            list(dict.fromkeys(warning["code"] for warning in (*answer["warnings"], *result["warnings"])))
            for result in answer["results"]
        ]
        return pd.DataFrame(columns, index=frame.index)
