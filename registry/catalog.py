"""The registry as the rest of the service sees it. Every failure is a `Refusal`."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import orjson

from registry import stored
from registry.aliases import Aliases, Cause, Expected
from registry.cache import VersionCache
from registry.index import LONGEST_TAG, OVERVIEW, Entry, Index, search_tag, unknown_model
from registry.listing import Cursor, models_after
from registry.outages import DiskFull, Outage, reaching_mlflow
from registry.reference_cache import ReferenceCache
from registry.references import NAME, NAME_RULE, Author, Label, Reference, check_alias
from registry.runs import Run, experiment_id
from registry.timestamps import timestamp
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.models import kinds, storage
from wearout.models.trainer import Fitted
from wearout.models.version_files import ARRAYS, PARTS, TABLE, parts_archive, to_json

_MOST_DEPTH = 8  # of stored definitions that rest on one another
_MOST_NAMED_USERS = 20  # in the refusal to delete a version
_NO_KEY = Author()
_SET_WITHOUT_KEY = Cause()
_IN_OVERVIEW = ("description", "tags", "family", "time_unit")


class Resolved(NamedTuple):
    model: LifeModel
    warnings: tuple[ModelWarning, ...] = ()


class Registry:
    def __init__(self, tracking_uri: str, cache_bytes: int = 500_000_000) -> None:
        self.on_lookup: Callable[[bool], None] = lambda hit: None  # told whether each model was already loaded
        self._index = Index(tracking_uri)
        self.aliases = Aliases(self._index)
        self._references = ReferenceCache(self._find)
        self._cache = VersionCache(self._index, cache_bytes)

    @reaching_mlflow()
    def check(self) -> None:
        """Refuses unless MLflow answers and can take a version."""
        experiment_id(self._index.client)

    def warm_up(self) -> None:
        """Before a fork, do the slow first-time work that every child would otherwise repeat."""
        stored.environment_files()
        with suppress(Refusal), reaching_mlflow():
            self.check()
            self._index.tagged(search_tag("job", ""))
        self.disconnect()

    def disconnect(self) -> None:
        """Close database connections, which must not cross a fork. The next call opens new ones."""
        self._index.disconnect()

    def expire(self, name: str) -> None:
        """Take note that another process has changed the model, so that the next query sees it."""
        self._references.expire(name)

    def resolve(self, reference: str) -> Resolved:
        """The model that a reference means, with a warning if an outage may hide that it now means another."""
        parsed = Reference.parse(reference)
        entry, stale = self._references.follow(parsed)
        self.on_lookup(self._cache.holds(entry))
        model = self._cache.load(entry).model
        if not stale or parsed.version is not None:
            return Resolved(model)
        detail = (
            f"The registry does not answer, so {reference} is taken as {entry}, the version that it last pointed to. "
            "Try again later."
        )
        return Resolved(model, (ModelWarning(code="stale_reference", detail=detail),))

    def pinned(self, pin: Json) -> LifeModel:
        """The model of a pin: the `name`, `version` and `run_id` that a reference meant when it was stored."""
        return self._cache.pinned(pin)

    def training_data(self, name: str, version: int) -> LifeData:
        return self._cache.open(self._find(Reference(name, version))).table()

    def archive(self, name: str, version: int) -> bytes:
        """The version's files as one zip file, which `wearout.load` opens."""
        entry = self._find(Reference(name, version))
        return self._cache.open(entry).archive({"name": entry.name, "version": entry.version})

    def version(self, name: str, version: int) -> Json:
        return self._document(self._find(Reference(name, version)), self._aliases(name))

    def versions(self, name: str, limit: int, cursor: str | None = None) -> Json:
        """Highest first."""
        below = _number_in(cursor)
        aliases = self._aliases(name)
        with reaching_mlflow():
            entries = self._index.versions(name, limit + 1, below)
            if not entries and not self._index.versions(name, 1, None):
                raise unknown_model(name)
        return {
            "items": [self._document_or_error(entry, aliases) for entry in entries[:limit]],
            "next_cursor": str(entries[limit - 1].version) if len(entries) > limit else None,
        }

    def model(self, name: str) -> Json:
        return self._overview(self._find(Reference(name)), self._aliases(name))

    def models(self, limit: int, cursor: str | None = None, tags: Iterable[str] = (), search: str = "") -> Json:
        """By name. With `tags`, each as `key:value`, only models with a version that has them all.

        With `search`, only those whose name holds that text, in any letter case.
        """
        search_tags = [search_tag("tag", tag) for tag in tags]
        with reaching_mlflow():
            listed = models_after(self._index, Cursor.parse(cursor or ""), limit, search_tags, search)
        return {
            "items": [self._overview(each.highest, each.aliases) for each in listed[:limit]],
            "next_cursor": str(listed[limit - 1].cursor) if len(listed) > limit else None,
        }

    def register_fit(self, label: Label, request: Json, fitted: Fitted, table: bytes, job_id: str) -> Json:
        """Safe to repeat, even at the same time: a job gets one version."""
        if document := self.finish_registering(label, job_id):
            return document
        tree, arrays = storage.dump(fitted.model)
        content = {"job_id": job_id, "request": request, "summary": fitted.summary, "fit": tree}
        entry = self._add(label, content, {ARRAYS: arrays, TABLE: table}, {search_tag("job", job_id): job_id})
        return self.finish_registering(label, job_id) or self._document(entry, {})

    def finish_registering(self, label: Label, job_id: str) -> Json | None:
        """If the job has made a version: remove any duplicate of it, set its alias and give its document."""
        with reaching_mlflow():
            entries = [entry for entry in self._index.tagged(search_tag("job", job_id)) if not entry.is_copy]
        for duplicate in entries[1:]:
            self._remove(duplicate)
        return self._publish(label, entries[0], Cause("training", label.author, job_id)) if entries else None

    def register_definition(self, label: Label, definition: Json | str) -> Json:
        """Each reference in it is pinned to the version it means now."""
        used: dict[str, Entry] = {}

        def pin(reference: str) -> LifeModel:
            if reference not in used:
                used[reference] = self._find(Reference.parse(reference))
            loaded = self._cache.load(used[reference])
            if loaded.depth >= _MOST_DEPTH:
                raise Refusal(
                    "invalid_request", f"Stored definitions may refer to one another at most {_MOST_DEPTH} levels deep."
                )
            return loaded.model

        summary = kinds.build(definition, pin).describe()
        pins = {
            reference: {"name": part.name, "version": part.version, "run_id": part.run_id}
            for reference, part in used.items()
        }
        search_tags = {search_tag("uses", part.run_id): str(part) for part in used.values()}
        archives = {}
        if pins:
            archives[PARTS] = parts_archive(pins.values(), lambda pin: self._cache.open(Entry(**pin)))
        entry = self._add(label, {"definition": definition, "pins": pins, "summary": summary}, archives, search_tags)
        try:
            for part in set(used.values()):
                self._find(Reference(part.name, part.version))
        except Outage:
            raise
        except Refusal:  # a part was deleted while this was being stored
            self._remove(entry)
            raise
        return self._publish(label, entry, Cause("definition", label.author))

    def set_alias(
        self, name: str, alias: str, version: int, cause: Cause = _SET_WITHOUT_KEY, expected: Expected = "any"
    ) -> Json:
        check_alias(alias)
        self._find(Reference(name, version))
        self._move_alias(name, alias, version, cause, expected)
        return {"name": name, "alias": alias, "version": version}

    def delete_alias(self, name: str, alias: str, author: Author = _NO_KEY) -> None:
        self._find(Reference(name, alias=alias))
        self._move_alias(name, alias, None, Cause("deleted", author))

    def alias_history(self, name: str, alias: str, limit: int, cursor: str | None = None) -> Json:
        """Newest first."""
        below = _number_in(cursor)
        moves = self.aliases.history(name, alias)
        if not moves:
            self._find(Reference(name, alias=alias))  # refuses, and names the aliases that there are
        moves = [move for move in reversed(moves) if below is None or move.number < below]
        return {
            "items": [move.to_json() for move in moves[:limit]],
            "next_cursor": str(moves[limit - 1].number) if len(moves) > limit else None,
        }

    def delete_version(self, name: str, version: int, author: Author = _NO_KEY) -> None:
        entry = self._find(Reference(name, version))
        users = [f"the alias {alias}" for alias, target in self._aliases(name).items() if target == version]
        users += map(str, self._dependents(entry))
        if users:
            named = ", ".join(users[:_MOST_NAMED_USERS])
            raise Refusal("conflict", f"{entry} is in use by {named}. Move or delete those first.")
        self._remove(entry)
        self.aliases.record_deletion(entry, author)

    def _move_alias(self, name: str, alias: str, version: int | None, cause: Cause, expected: Expected = "any") -> None:
        try:
            self.aliases.move(name, alias, version, cause, expected)
        finally:  # a caller who is told that the alias has moved may ask for it next
            self.expire(name)

    @reaching_mlflow()
    def _find(self, reference: Reference) -> Entry:
        return self._index.find(reference)

    @reaching_mlflow()
    def _aliases(self, name: str) -> dict[str, int]:
        return self._index.aliases(name)

    @reaching_mlflow()
    def _definitions_using(self, entry: Entry) -> list[Entry]:
        return self._index.tagged(search_tag("uses", entry.run_id))

    def _dependents(self, entry: Entry) -> list[Entry]:
        """The definitions that pin this version, or its files if no other version would keep those."""
        users = self._definitions_using(entry)
        with reaching_mlflow():
            if not users or not self._index.shares_files(entry):
                return users
        return [user for user in users if self._may_pin(user, entry)]

    def _may_pin(self, user: Entry, entry: Entry) -> bool:
        """Whether the definition `user` pins this version, or cannot be read to tell."""
        pins = self._document_or_error(user, {}).get("pins")
        return pins is None or any(Entry(**pin) == entry for pin in pins.values())

    def _add(self, label: Label, content: Json, archives: Mapping[str, bytes], search_tags: dict[str, str]) -> Entry:
        """Store a new version: `content` goes into its manifest, and `archives` are its other files, by name."""
        with reaching_mlflow():
            self._index.reserve(label.name)
        files = stored.files_of(label, content, archives)
        label_tags = [f"{key}:{value}" for key, value in label.tags.items()]
        tags = search_tags | {search_tag("tag", tag): tag for tag in label_tags}
        tags |= _overview_tag(label, content["summary"])
        try:
            with reaching_mlflow():  # the files come first, so a version is whole from the moment it can be seen
                run = Run.create(self._index.client, label.name, files, content)
        except DiskFull as full:  # nothing is registered yet, so a job may fail rather than wait
            raise Refusal("unavailable", full.detail) from None
        with reaching_mlflow():
            return self._index.add(label.name, label.description, run, tags)

    def _publish(self, label: Label, entry: Entry, cause: Cause) -> Json:
        """Make references lead to a new version, and give its document."""
        if label.alias is not None:
            self.set_alias(entry.name, label.alias, entry.version, cause)
        self.expire(entry.name)
        return self._document(entry, {label.alias: entry.version} if label.alias else {})

    @reaching_mlflow()
    def _remove(self, entry: Entry) -> None:
        self._index.remove(entry)
        self.expire(entry.name)
        # Asked after the removal, since a copy or a definition made at this very moment needs the files too.
        if not self._index.shares_files(entry) and not self._definitions_using(entry):
            with suppress(Refusal):  # the run is gone already
                Run.open(self._index.client, entry.run_id, str(entry)).discard()

    def _document(self, entry: Entry, aliases: Mapping[str, int]) -> Json:
        return _index_fields(entry, aliases) | self._cache.describe(entry)

    def _document_or_error(self, entry: Entry, aliases: Mapping[str, int]) -> Json:
        """A version that cannot be read does not spoil the list it is in."""
        try:
            return self._document(entry, aliases)
        except Outage:
            raise
        except Refusal as refusal:
            return _index_fields(entry, aliases) | {"error": {"code": refusal.code, "detail": refusal.detail}}

    def _overview(self, highest: Entry, aliases: Mapping[str, int]) -> Json:
        """A model as the list shows it, from its highest version."""
        document = _tagged_overview(highest) or self._document_or_error(highest, aliases)
        overview = {
            "name": highest.name,
            "latest_version": highest.version,
            "aliases": aliases,
            "updated_at": timestamp(highest.created_ms / 1000),
            "tags": document.get("tags", {}),
        } | {key: document.get(key) for key in ("description", "family", "time_unit")}
        if not NAME.fullmatch(highest.name):
            detail = f"wearout cannot use this name. Rename the model in MLflow. {NAME_RULE}"
            overview["error"] = {"code": "unsupported", "detail": detail}
        elif "error" in document:
            overview["error"] = document["error"]
        return overview


def _number_in(cursor: str | None) -> int | None:
    """Of a list of versions or moves: the number of the last on the page before."""
    if cursor is not None and not re.fullmatch("[1-9][0-9]{0,8}", cursor):
        raise Refusal("invalid_request", "The cursor is not one that this list gave.", at="/cursor")
    return int(cursor) if cursor else None


def _overview_tag(label: Label, summary: Json) -> dict[str, str]:
    """No tag where it would be too long; the list then reads the version's files."""
    known = summary | {"description": label.description, "tags": dict(label.tags)}
    text = to_json({key: known.get(key) for key in _IN_OVERVIEW}).decode()
    return {OVERVIEW: text} if len(text) <= LONGEST_TAG else {}


def _tagged_overview(entry: Entry) -> Json | None:
    """None unless the tag is well formed: anyone with access to MLflow can edit it."""
    with suppress(orjson.JSONDecodeError):
        overview = orjson.loads(entry.overview or "")
        match overview:
            case {"description": str() | None, "tags": dict(), "family": str() | None, "time_unit": str() | None}:
                return overview
    return None


def _index_fields(entry: Entry, aliases: Mapping[str, int]) -> Json:
    return {
        "name": entry.name,
        "version": entry.version,
        "aliases": [alias for alias, version in aliases.items() if version == entry.version],
        "created_at": timestamp(entry.created_ms / 1000),
        "run_id": entry.run_id,
    }
