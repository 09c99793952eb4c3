"""The journal of one alias: an MLflow run whose parameters are written once and never change.

MLflow has no transaction that spans two calls, and sets an alias or a tag whatever it held before. But a run's
parameter is a primary key, so of two processes that write one, exactly one succeeds. The order of an alias's moves
rests on that, on any number of machines and without Redis.

A tag of the registered model names the run, so the journal follows a model that is renamed in MLflow.
"""

from collections.abc import Iterator
from typing import Self

from mlflow import MlflowClient
from mlflow.entities.model_registry import RegisteredModel
from mlflow.exceptions import MlflowException

from registry.index import OWNER_TAG, search_tag
from registry.outages import or_none
from registry.runs import EXPERIMENT, experiment_id

_JOURNAL_TAG = f"{OWNER_TAG}.history."  # followed by the alias


class Journal:
    """Its methods let MLflow's own errors through: call them within `reaching_mlflow`."""

    def __init__(self, client: MlflowClient, run_id: str) -> None:
        self._client = client
        self._run_id = run_id

    @classmethod
    def find(cls, client: MlflowClient, model: RegisteredModel, alias: str) -> Self | None:
        """To read. None if the alias has no journal yet."""
        run_id = model.tags.get(_JOURNAL_TAG + alias)
        return cls(client, run_id) if run_id else None

    @classmethod
    def open(cls, client: MlflowClient, model: RegisteredModel, alias: str) -> Self:
        """To write. One that was deleted in MLflow is restored, and one that was erased is begun anew."""
        run_id = model.tags.get(_JOURNAL_TAG + alias)
        run = or_none(client.get_run, run_id) if run_id else None
        if run is None:
            return cls(client, _begin(client, model, alias))
        if run.info.lifecycle_stage == "deleted":
            experiment_id(client)  # refuses if the whole experiment was deleted
            client.restore_run(run_id)
        return cls(client, run_id)

    def read(self) -> dict[str, str]:
        run = or_none(self._client.get_run, self._run_id)
        return run.data.params if run else {}

    def write_once(self, key: str, value: str) -> bool:
        """False if the key holds another value."""
        try:
            self._client.log_param(self._run_id, key, value, synchronous=True)
        except MlflowException:
            held = self.read().get(key)
            if held is None:
                raise
            return held == value
        return True


def journaled_aliases(model: RegisteredModel) -> Iterator[str]:
    """Those that have been deleted too."""
    return (key.removeprefix(_JOURNAL_TAG) for key in model.tags if key.startswith(_JOURNAL_TAG))


def _begin(client: MlflowClient, model: RegisteredModel, alias: str) -> str:
    """The id of a new journal's run. Processes that race here all get the same one."""
    tag = _JOURNAL_TAG + alias
    experiment = experiment_id(client) or client.create_experiment(EXPERIMENT)
    own = client.create_run(experiment, run_name=f"History of {model.name}@{alias}").info.run_id
    client.set_terminated(own)
    identity = f"{model.name} {model.creation_timestamp} {alias} {model.tags.get(tag)}"
    agreed = _first_offered(client, search_tag("history", identity), own)
    if agreed != own:
        client.delete_run(own)
    try:
        client.set_registered_model_tag(model.name, tag, agreed)
    except MlflowException:  # two first settings of one tag collide; the second is then an update
        client.set_registered_model_tag(model.name, tag, agreed)
    return agreed


def _first_offered(client: MlflowClient, key: str, value: str) -> str:
    """The first value that any process offered for this key.

    There is no run to write a parameter to yet, but an experiment's name is unique too. It stays so once the
    experiment is deleted, which keeps it out of MLflow's pages.
    """
    try:
        client.delete_experiment(client.create_experiment(key, tags={OWNER_TAG: value}))
    except MlflowException:
        first = client.get_experiment_by_name(key)
        if first is None:
            raise
        return first.tags[OWNER_TAG]
    return value
