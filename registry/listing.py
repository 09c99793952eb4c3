"""A page of models, by name, without loading the others.

MLflow cannot search for the names after a given one, and its page tokens are offsets, which shift as models come and
go. So a cursor holds the last name, which decides where the next page starts, and a token for where to look.
"""

import base64
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby, islice, repeat
from typing import Any, NamedTuple, Self

import orjson
from mlflow import MlflowClient
from mlflow.entities.model_registry import RegisteredModel

from registry.index import IS_OURS, Entry, Index, aliases_of, tag_filter
from registry.outages import or_none
from registry.references import NAME
from wearout.core.errors import Refusal

_LARGEST_BATCH = 1000  # MLflow's limit
_MOST_PASSED_OVER = 100  # models that are not ours, beyond one for each place on the page
_NAMES_IN_A_FILTER = 50  # it travels in a URL
_PART_OF_A_NAME = re.compile(r"[A-Za-z0-9_.-]*")


class Cursor(NamedTuple):
    name: str = ""
    token: str = ""  # of the batch of search results that held `name`
    by_versions: bool = False  # whether that was a search of versions, not of models

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text.startswith("~"):  # the first release's cursor is the name alone
            return cls(text)
        try:
            match orjson.loads(base64.urlsafe_b64decode(text[1:] + "==")):
                case [str(name), str(token), bool(by_versions)]:
                    return cls(name, token, by_versions)
        except ValueError:
            pass
        raise Refusal("invalid_request", "The cursor is not one that this list gave.", at="/cursor")

    def __str__(self) -> str:
        return "~" + base64.urlsafe_b64encode(orjson.dumps(list(self))).decode().rstrip("=")


class ListedModel(NamedTuple):
    highest: Entry
    aliases: dict[str, int]
    cursor: Cursor  # of the models after it


class _Row(NamedTuple):
    found: Any  # a model or a version
    token: str


def models_after(index: Index, cursor: Cursor, limit: int, search_tags: Sequence[str], text: str) -> list[ListedModel]:
    """Up to `limit` models, and one more if there is one. With tags, those with a version that has them all.

    Their names hold `text`, in any letter case.
    """
    if not _PART_OF_A_NAME.fullmatch(text):  # so nothing else gets into a filter
        return []
    if cursor.by_versions:
        return _by_versions(index, cursor, limit, search_tags, text)
    if not search_tags:
        listed = _by_models(index, cursor, limit, text)
        if listed is not None:
            return listed
    return _by_versions(index, Cursor(cursor.name), limit, search_tags, text)  # without the other search's token


def _by_models(index: Index, cursor: Cursor, limit: int, text: str) -> list[ListedModel] | None:
    """By a search of registered models. None where too many of them are not ours.

    It does not filter by our tag, which costs in proportion to all our models, and which the model of a copy lacks.
    """
    listed: list[ListedModel] = []
    search = partial(index.client.search_registered_models, _name_filter(text) or None)
    for seen, (model, token) in enumerate(_holding(text, _rows_after(search, cursor, limit))):
        if highest := index.highest(model):
            listed.append(ListedModel(highest, aliases_of(model), Cursor(model.name, token)))
        if len(listed) > limit:
            break
        if seen - len(listed) > limit + _MOST_PASSED_OVER:
            return None
    return listed


def _by_versions(index: Index, cursor: Cursor, limit: int, search_tags: Sequence[str], text: str) -> list[ListedModel]:
    """By a search of versions, which can be filtered by their tags."""
    query = " AND ".join(filter(None, [tag_filter(*search_tags) or IS_OURS, _name_filter(text)]))
    search = partial(index.client.search_model_versions, query, order_by=["name"])
    by_name = groupby(_holding(text, _rows_after(search, cursor, limit)), key=lambda row: row.found.name)
    firsts = {name: next(rows) for name, rows in islice(by_name, limit + 1)}
    models = _named(index.client, list(firsts))
    listed = []
    for name, row in firsts.items():
        if model := models[name]:
            highest = index.highest(model) or Entry.of(row.found)
            listed.append(ListedModel(highest, aliases_of(model), Cursor(name, row.token, by_versions=True)))
    return listed


def _name_filter(text: str) -> str:
    return f"name ILIKE '%{text}%'" if text else ""


def _holding(text: str, rows: Iterable[_Row]) -> Iterator[_Row]:
    """To MLflow's filter `_` is any character, and it cannot be escaped in every database."""
    return (row for row in rows if text.lower() in row.found.name.lower())


def _named(client: MlflowClient, names: list[str]) -> dict[str, RegisteredModel | None]:
    """One call for many models. A name that a filter cannot quote, or an older server, takes a call for each."""
    quoted = [f"'{name}'" for name in names if NAME.fullmatch(name)]
    found: dict[str, RegisteredModel] = {}
    for start in range(0, len(quoted), _NAMES_IN_A_FILTER):
        query = f"name IN ({', '.join(quoted[start : start + _NAMES_IN_A_FILTER])})"
        found |= {model.name: model for model in or_none(client.search_registered_models, query) or ()}
    return {name: found.get(name) or or_none(client.get_registered_model, name) for name in names}


def _rows_after(search: Callable[..., Any], cursor: Cursor, limit: int) -> Iterable[_Row]:
    """The results after the cursor's name. It is sought, not compared, since each database sorts in its own way."""
    # The first batch ends just before the page's last name, so that the next page's token points right at that name.
    first_size = limit if cursor.name else max(limit - 1, 1)
    if not cursor.name:
        return _rows(search, "", first_size)
    if cursor.token:
        rows = _rows(search, cursor.token, first_size)
        # The token is only a hint, so one that MLflow rejects is no fault.
        matches = (row.found.name == cursor.name for row in islice(rows, _LARGEST_BATCH))
        if or_none(any, matches):  # this uses up the rows as far as the name
            return (row for row in rows if row.found.name != cursor.name)
    rows = _rows(search, "", first_size)
    later = []
    for row in rows:
        if row.found.name == cursor.name:
            return (row for row in rows if row.found.name != cursor.name)
        if row.found.name > cursor.name:
            later.append(row)
    return later  # the name is gone, which leaves only comparing


def _rows(search: Callable[..., Any], token: str, first_size: int) -> Iterator[_Row]:
    """The results from `token` on, fetched in growing batches, since a page seldom needs more than the first two."""
    for size in chain([first_size, 2, 100, 300], repeat(_LARGEST_BATCH)):
        batch = search(max_results=size, page_token=token or None)
        yield from (_Row(found, token) for found in batch)
        if not batch.token:
            return
        token = batch.token.decode() if isinstance(batch.token, bytes) else batch.token  # a SQL store gives bytes
