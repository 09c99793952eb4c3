"""Names, version numbers and aliases, as MLflow's model registry keeps them.

A registered model is never deleted here, only its versions: MLflow would number a new model of that name from 1.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException
from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore as RegistryStore
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore as TrackingStore

from registry.outages import or_none
from registry.references import ALIAS, NAME, NAME_RULE, Reference, is_reserved
from registry.runs import Run
from wearout.core.errors import Refusal

OWNER_TAG = "wearout"  # a tag that tells our versions from others in a shared MLflow
IS_OURS = f"tag.`{OWNER_TAG}` = 'true'"
OVERVIEW = "wearout.overview"  # a tag with what the list of models shows of a version, which spares it the files
LONGEST_TAG = 4000
_PAGE = 1000
_HIGHEST_VERSION = 2**31 - 1


@dataclass(frozen=True)
class Entry:
    """A version. Its `run_id` identifies its files, which it shares with the copies made of it in MLflow."""

    name: str
    version: int
    run_id: str
    created_ms: int = field(default=0, compare=False)
    is_copy: bool = field(default=False, compare=False)
    overview: str | None = field(default=None, compare=False)

    @classmethod
    def of(cls, found: ModelVersion) -> Self:
        return cls(
            found.name,
            int(found.version),
            found.run_id or "",
            found.creation_timestamp,
            is_copy=(found.source or "").startswith("models:"),
            overview=found.tags.get(OVERVIEW),
        )

    def __str__(self) -> str:
        return f"{self.name}/{self.version}"


def search_tag(kind: str, text: str) -> str:
    """The key of a tag by which versions are found: by their "job", a user's "tag", or a run that a definition "uses".

    It holds a hash of `text`, because MLflow's keys and filters take few characters.
    """
    return f"{OWNER_TAG}.{kind}.{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:32]}"


def tag_filter(*keys: str) -> str:
    """The filter for versions that have all of these tags, whatever their values."""
    return " AND ".join(f"tag.`{key}` LIKE '%'" for key in dict.fromkeys(keys))


class Index:
    """Its methods let MLflow's own errors through: call them within `reaching_mlflow`."""

    def __init__(self, tracking_uri: str) -> None:
        self._uri = tracking_uri

    @cached_property
    def client(self) -> MlflowClient:
        return MlflowClient(tracking_uri=self._uri, registry_uri=self._uri)

    def disconnect(self) -> None:
        for store in (TrackingStore, RegistryStore):
            for engine in store._engine_map.values():
                engine.dispose()

    def find(self, reference: Reference) -> Entry:
        name, version, alias = reference
        found = self._look_up(reference)
        if found is None:
            aliases = self.aliases(name)
            if alias is not None:
                known = ", ".join(sorted(aliases)) or "none"
                raise Refusal("not_found", f"{name} has no alias {alias[:200]!r}. Its aliases: {known}.")
            if version is not None:
                raise Refusal("not_found", f"{name} has no version {version}.")
            raise unknown_model(name)
        if OWNER_TAG not in found.tags:
            raise Refusal("not_found", f"{Entry.of(found)} is in MLflow, but is not a wearout model.")
        return Entry.of(found)

    def model(self, name: str) -> RegisteredModel:
        found = self._model(name)
        if found is None:
            raise unknown_model(name)
        return found

    def aliases(self, name: str) -> dict[str, int]:
        return aliases_of(self.model(name))

    def highest(self, model: RegisteredModel) -> Entry | None:
        """The highest of its versions that is ours."""
        latest = sorted(model.latest_versions or (), key=lambda found: -int(found.version))  # one for each stage
        if latest and OWNER_TAG in latest[0].tags:
            return Entry.of(latest[0])
        if OWNER_TAG not in model.tags and not any(OWNER_TAG in found.tags for found in latest):
            return None
        if latest and NAME.fullmatch(model.name):  # a filter cannot quote every name
            latest = self._versions(model.name, 1)
        return next((Entry.of(found) for found in latest if OWNER_TAG in found.tags), None)

    def versions(self, name: str, count: int, below: int | None) -> list[Entry]:
        """Ours, highest first."""
        return [Entry.of(found) for found in self._versions(name, count, below)]

    def tagged(self, key: str) -> list[Entry]:
        """The versions that have this tag, lowest first."""
        found = map(Entry.of, _all_pages(partial(self.client.search_model_versions, tag_filter(key))))
        return sorted(found, key=lambda entry: (entry.name, entry.version))

    def shares_files(self, entry: Entry) -> bool:
        """Whether another version, ours or not, has the same files."""
        if not entry.run_id.isalnum():  # no run has such an id
            return False
        queries = (
            f"run_id = '{entry.run_id}'",
            f"source_path LIKE '%{entry.run_id}%'",  # registered by hand, which needs no run id
            f"source_path = 'models:/{entry}'",
        )
        found = (each for query in queries for each in self.client.search_model_versions(query, 2))
        return any(Entry.of(each) != entry for each in found)

    def reserve(self, name: str) -> None:
        """Create the registered model if there is none, and refuse a name that belongs to someone else."""
        found = self._model(name)
        if found is None:
            try:
                found = self.client.create_registered_model(name, tags={OWNER_TAG: "true"})
            except MlflowException as error:
                found = self._model(name)  # another process may have been first
                if found is None and error.error_code != "RESOURCE_ALREADY_EXISTS":  # as a prompt's name does
                    raise
        if found is None or OWNER_TAG not in found.tags:
            raise Refusal("conflict", f"The name {name} belongs to a model in MLflow that wearout did not create.")

    def add(self, name: str, description: str | None, run: Run, tags: Mapping[str, str]) -> Entry:
        """One transaction in MLflow: the version exists with its tags, or not at all."""
        tags = {key: _storable(text) for key, text in tags.items()} | {OWNER_TAG: "true"}
        description = _storable(description or "")
        return Entry.of(self.client.create_model_version(name, run.model_uri, run.id, tags, description=description))

    def remove(self, entry: Entry) -> None:
        or_none(self.client.delete_model_version, entry.name, str(entry.version))

    def set_alias(self, name: str, alias: str, version: int) -> None:
        """For `registry.aliases`, which records the move."""
        move = partial(self.client.set_registered_model_alias, name, alias, str(version))
        try:
            move()
        except MlflowException:  # two first settings of one alias collide; the second is then an update
            self.find(Reference(name, version))
            move()

    def _look_up(self, reference: Reference) -> ModelVersion | None:
        name, version, alias = reference
        if not NAME.fullmatch(name):
            return None
        if alias is not None:
            usable = ALIAS.fullmatch(alias) and not is_reserved(alias)
            return or_none(self.client.get_model_version_by_alias, name, alias) if usable else None
        if version is not None:
            usable_number = 0 < version <= _HIGHEST_VERSION
            return or_none(self.client.get_model_version, name, str(version)) if usable_number else None
        return next(iter(self._versions(name, 1)), None)

    def _model(self, name: str) -> RegisteredModel | None:
        """By a search, because get_registered_model loads every version."""
        found = self.client.search_registered_models(f"name = '{name}'", 1) if NAME.fullmatch(name) else []
        return next(iter(found), None)

    def _versions(self, name: str, count: int, below: int | None = None) -> list[ModelVersion]:
        query = f"name = '{name}'"
        if below:
            query += f" AND version_number < {below}"
        search = partial(self.client.search_model_versions, max_results=count, order_by=["version_number DESC"])
        found = search(query)
        # Filtering by a tag makes MLflow go through that tag on every model, so only where it is needed.
        return found if all(OWNER_TAG in each.tags for each in found) else search(f"{query} AND {IS_OURS}")


def _all_pages(search: Callable[..., Any]) -> Iterator[Any]:
    page = search(max_results=_PAGE)
    yield from page
    while page.token:
        page = search(max_results=_PAGE, page_token=page.token)
        yield from page


def aliases_of(model: RegisteredModel) -> dict[str, int]:
    return {alias: int(version) for alias, version in sorted(model.aliases.items())}


def _storable(text: str) -> str:
    """The text as far as MLflow's columns hold it, for its pages. The version's own file has all of it."""
    return text.replace("\0", " ")[:LONGEST_TAG]


def unknown_model(name: str) -> Refusal:
    detail = f"There is no model {name[:200]!r}."
    if not NAME.fullmatch(name):
        detail += f" {NAME_RULE}"
    return Refusal("not_found", detail)
