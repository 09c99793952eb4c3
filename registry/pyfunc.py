"""The pyfunc loader that the first release's versions name, so it must stay. Later ones name `wearout.pyfunc`."""

from pathlib import Path

import mlflow

from registry.catalog import Registry
from wearout.pyfunc import FrameModel, open_folder


def _load_pyfunc(path: str) -> FrameModel:
    """A definition finds the versions that it pins at MLflow's current tracking URI."""
    return open_folder(Path(path), Registry(mlflow.get_tracking_uri()).pinned)
