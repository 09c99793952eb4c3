"""An alias and its history agree, whoever races, dies, stalls or goes round wearout."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from mlflow import MlflowClient

from registry import Label, Registry, aliases
from registry.aliases import AliasMoved, Cause
from registry.index import Index

KNOWN = {"family": "exponential", "parameters": {"mttf": 500}}


class Killed(BaseException):
    pass


@pytest.fixture
def mlflow(registry, tracking_uri, name):
    """Another user's client. The model has three versions."""
    for _ in range(3):
        registry.register_definition(Label(name), KNOWN)
    return MlflowClient(tracking_uri, tracking_uri)


def moves(registry, name):
    items = registry.alias_history(name, "champion", 100)["items"]
    assert items[0]["to_version"] == registry.model(name)["aliases"].get("champion")
    return [(move["from_version"], move["to_version"], move["reason"]) for move in reversed(items)]


def intercept(monkeypatch, method, action):
    """The next call of this method of `Index` goes to `action`, which is given the call to make."""
    real = getattr(Index, method)

    def once(*arguments):
        monkeypatch.setattr(Index, method, real)
        action(lambda: real(*arguments))

    monkeypatch.setattr(Index, method, once)


def test_of_those_who_expect_the_same_version_one_succeeds(registry, mlflow, tracking_uri, name):
    def first_move(version):
        try:
            return Registry(tracking_uri).set_alias(name, "champion", version, expected=None)["version"]
        except AliasMoved:
            return None

    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(first_move, [1, 1, 2, 3]))
    assert moves(registry, name) == [(None, winner, "set")]


@pytest.mark.parametrize("has_moved", [False, True])
def test_a_move_whose_process_died_counts_if_the_alias_moved(registry, mlflow, name, monkeypatch, has_moved):
    def die(set_alias):
        if has_moved:
            set_alias()
        raise Killed

    registry.set_alias(name, "champion", 1)
    intercept(monkeypatch, "set_alias", die)
    with pytest.raises(Killed):
        registry.set_alias(name, "champion", 2)
    before = [(None, 1, "set"), (1, 2, "set")][: 1 + has_moved]
    assert moves(registry, name) == before

    monkeypatch.setattr(aliases, "ABANDONED_AFTER", 0)
    registry.set_alias(name, "champion", 3)
    assert moves(registry, name) == [*before, (1 + has_moved, 3, "set")]


def test_a_stalled_move_does_not_undo_a_later_one(registry, mlflow, name, monkeypatch):
    registry.set_alias(name, "champion", 1)
    monkeypatch.setattr(aliases, "ABANDONED_AFTER", 0)
    intercept(monkeypatch, "set_alias", lambda late: (registry.set_alias(name, "champion", 3), late()))
    with pytest.raises(AliasMoved):
        registry.set_alias(name, "champion", 2, expected=1)
    assert moves(registry, name) == [(None, 1, "set"), (1, 3, "set")]


def test_a_repeated_job_does_not_undo_a_rollback(registry, mlflow, name):
    job = Cause("training", job_id=name)
    registry.set_alias(name, "champion", 2, job)
    registry.set_alias(name, "champion", 1)
    registry.set_alias(name, "champion", 2, job)
    assert moves(registry, name) == [(None, 2, "training"), (2, 1, "set")]


def test_an_alias_that_goes_with_its_version_is_recorded(registry, mlflow, name, monkeypatch):
    intercept(monkeypatch, "remove", lambda remove: (registry.set_alias(name, "champion", 1), remove()))
    registry.delete_version(name, 1)
    assert moves(registry, name) == [(None, 1, "set"), (1, None, "version_deleted")]


def test_what_is_done_in_mlflow_itself_keeps_the_history_whole(registry, mlflow, name):
    mlflow.set_registered_model_alias(name, "champion", "1")  # as an earlier release did
    assert registry.alias_history(name, "champion", 1)["items"][0]["moved_at"] is None
    registry.set_alias(name, "champion", 2, expected=1)
    mlflow.set_registered_model_alias(name, "champion", "3")
    mlflow.delete_run(mlflow.get_registered_model(name).tags["wearout.history.champion"])
    mlflow.rename_registered_model(name, renamed := f"{name}-renamed")
    registry.delete_alias(renamed, "champion")
    assert moves(registry, renamed) == [(None, 1, "external"), (1, 2, "set"), (2, 3, "external"), (3, None, "deleted")]


def test_a_history_that_was_erased_begins_anew(registry, mlflow, name):
    registry.set_alias(name, "champion", 1)
    registry.set_alias(name, "champion", 2)
    run_id = mlflow.get_registered_model(name).tags["wearout.history.champion"]
    mlflow._tracking_client.store._hard_delete_run(run_id)  # as `mlflow gc` does
    registry.set_alias(name, "champion", 3)
    assert moves(registry, name) == [(None, 2, "external"), (2, 3, "set")]
