"""The MLflow run behind each version: it holds the files, and shows parameters and metrics in MLflow's pages."""

import math
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from registry.outages import or_none
from registry.stored import mlflow_files
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.models.version_files import read_local, to_json

EXPERIMENT = "wearout"
_MODEL = "model"
_MOST_METRICS = 200
_LONGEST_METRIC_NAME = 200
_LONGEST_PARAM = 6000  # MLflow's limit


class Run:
    def __init__(self, client: MlflowClient, run_id: str, artifact_uri: str) -> None:
        self._client = client
        self.id = run_id
        self.model_uri = f"{artifact_uri}/{_MODEL}"
        self._files: ArtifactRepository = get_artifact_repository(self.model_uri, tracking_uri=client.tracking_uri)

    @classmethod
    def open(cls, client: MlflowClient, run_id: str, title: str) -> "Run":
        """The run of the version `title`. A lasting fault of this one run is a refusal, not an outage."""
        found = or_none(client.get_run, run_id) if run_id else None
        if found is None:
            raise Refusal(
                "not_found",
                f"The files of {title} are gone: MLflow has no run for it. "
                "Restore the run from a backup, or delete the version and train it again.",
            )
        try:
            return cls(client, run_id, found.info.artifact_uri)
        except (MlflowException, ImportError):
            raise Refusal(
                "unsupported", f"The files of {title} are in an artifact store whose Python driver is not installed."
            ) from None

    @classmethod
    def create(cls, client: MlflowClient, name: str, files: Mapping[str, bytes], content: Json) -> "Run":
        """A finished run whose artifact is an MLflow model made of `files`."""
        # Of two processes that race to create the experiment, one fails, and finds it at its next try.
        experiment = experiment_id(client) or client.create_experiment(EXPERIMENT)
        info = client.create_run(experiment, run_name=name).info
        run = cls(client, info.run_id, info.artifact_uri)
        try:
            run._write({**files, **mlflow_files(run.id)})
            run._log_summary(content)
            client.set_terminated(run.id)
        except Exception:
            run.discard()
            raise
        return run

    def read(self, name: str) -> bytes | None:
        """None where there is no such file."""
        if isinstance(self._files, LocalArtifactRepository):
            return read_local(Path(self._files.artifact_dir), name)
        with TemporaryDirectory() as folder:
            try:
                return Path(self._files.download_artifacts(name, folder)).read_bytes()
            except MlflowException:
                if name not in {Path(file.path).name for file in self._files.list_artifacts()}:
                    return None
                raise

    def discard(self) -> None:
        """As far as it can: a run that no version points to does no harm."""
        with suppress(Exception):
            self._files.delete_artifacts()
            self._client.delete_run(self.id)

    def _log_summary(self, content: Json) -> None:
        """For people who browse MLflow. The service reads only the files."""
        summary = content["summary"]
        now_ms = int(time.time() * 1000)
        metrics = list(dict(_metrics(summary)).items())[:_MOST_METRICS]
        options = {key: summary.get(key) for key in ("family", "method")} | content.get("request", {})
        if levels := summary.get("levels"):
            options["pooling"] = levels["pooling"]  # the request may have left it to the default
        self._client.log_batch(
            self.id,
            metrics=[Metric(key, value, now_ms, step=0) for key, value in metrics],
            params=[Param(key, to_json(value).decode().strip('"')[:_LONGEST_PARAM]) for key, value in options.items()],
        )

    def _write(self, files: Mapping[str, bytes]) -> None:
        with TemporaryDirectory() as folder:
            for name, data in files.items():
                Path(folder, name).write_bytes(data)
            self._files.log_artifacts(folder)
        if isinstance(self._files, LocalArtifactRepository):
            # After a power cut, the database must not list a version whose files never reached the disk.
            stored = Path(self._files.artifact_dir)
            for path in [*(stored / name for name in files), stored]:
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)


def experiment_id(client: MlflowClient) -> str | None:
    """None until the first version is stored."""
    found = client.get_experiment_by_name(EXPERIMENT)
    if found is not None and found.lifecycle_stage == "deleted":
        raise Refusal(
            "unavailable",
            f"The experiment {EXPERIMENT!r} was deleted in MLflow, so no version can be stored. "
            f"Run `mlflow experiments restore --experiment-id {found.experiment_id}` "
            "before `mlflow gc` erases the files of every version.",
        )
    return found.experiment_id if found else None


def _metrics(summary: Json) -> Iterator[tuple[str, float]]:
    """The finite numbers of a summary, under names of the characters that MLflow allows."""
    groups = {"": summary.get("fit"), "data.": summary.get("data"), "parameter.": summary.get("parameters")}
    levels = summary.get("levels") or {}
    groups["levels."] = levels | levels.get("population", {})
    for form, terms in (summary.get("coefficients") or {}).items():
        groups[f"{form}."] = terms
    for prefix, group in groups.items():
        for name, value in (group or {}).items():
            number = value.get("estimate") if isinstance(value, dict) else value
            if isinstance(number, int | float) and math.isfinite(number):
                key = re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("_")[:_LONGEST_METRIC_NAME]
                yield prefix + key, float(number)
