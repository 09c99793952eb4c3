"""Moves aliases, one move at a time, and keeps the history of their moves.

A move has three steps:

1. Write it to the alias's `Journal`, under the next number. Only one process can, and the others wait for step 3.
2. Set the alias in MLflow. This is when it takes effect.
3. Write its outcome, `made`.

If the process dies on the way, the next one writes the outcome: `made` if the alias has moved, and else `abandoned`.
An alias that is not where the journal left it was moved in MLflow itself, and that becomes a move of its own.
"""

import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Literal, NamedTuple

import orjson

from registry.index import Entry, Index, aliases_of
from registry.journal import Journal, journaled_aliases
from registry.outages import reaching_mlflow
from registry.references import Author
from registry.timestamps import timestamp
from wearout.core.errors import Refusal
from wearout.core.types import Json

Reason = Literal["set", "deleted", "training", "definition", "promotion", "version_deleted", "external"]
Expected = int | Literal["any"] | None  # the version that an alias must have for a move; None if it must not exist

ABANDONED_AFTER = 10  # seconds; twice as long as a call to MLflow may take
_POLL_SECONDS = 0.05
_MADE, _ABANDONED = "made", "abandoned"


class AliasMoved(Refusal):
    """The alias does not have the version that a move expected."""


@dataclass(frozen=True)
class Cause:
    """Why an alias is moved, and by whom. The field names are stored."""

    reason: Reason = "set"
    author: Author = field(default_factory=Author)
    job_id: str | None = None
    change: float | None = None  # as a promotion measured it
    note: str | None = None


class Move(NamedTuple):
    number: int
    seconds: float  # Unix time
    source: int | None  # None where the alias did not exist
    target: int | None  # None where it was deleted
    cause: Json  # the fields of `Cause`
    outcome: str | None = None  # None while it is under way

    def to_json(self) -> Json:
        is_timed = self.cause["reason"] != "external"  # of which `seconds` is only when it was noticed
        return {
            "moved_at": timestamp(self.seconds) if is_timed else None,
            "moved_by": self.cause["author"],
            "from_version": self.source,
            "to_version": self.target,
        } | {key: self.cause[key] for key in ("reason", "job_id", "change", "note")}


class Aliases:
    def __init__(self, index: Index) -> None:
        self._index = index

    @reaching_mlflow()
    def move(self, name: str, alias: str, target: int | None, cause: Cause, expected: Expected = "any") -> None:
        """Point the alias at a version, or with None delete it. A job moves it once, however often it asks."""
        journal = Journal.open(self._index.client, self._index.model(name), alias)
        while True:
            moves, current = self._settle(journal, name, alias)
            if cause.job_id and move_of_job(moves, cause.job_id):
                return
            if expected not in ("any", current):
                state = "does not exist" if current is None else f"is version {current}"
                wanted = "not to exist" if expected is None else f"to be version {expected}"
                raise AliasMoved("conflict", f"{name}@{alias} {state}, and was expected {wanted}. It was not moved.")
            if current == target:
                return
            move = Move(len(moves) + 1, time.time(), current, target, asdict(cause))
            if _append(journal, move) and self._carry_out(journal, name, alias, move):
                return

    @reaching_mlflow()
    def history(self, name: str, alias: str) -> list[Move]:
        """The moves that took effect, oldest first. The last leads to where the alias is. This writes nothing."""
        while True:
            model = self._index.model(name)
            current = aliases_of(model).get(alias)
            journal = Journal.find(self._index.client, model, alias)
            moves = _read(journal) if journal else []
            if self._version(name, alias) == current:  # or else it moved while the journal was read
                break
        if moves and moves[-1].outcome is None and moves[-1].target == current:
            moves[-1] = moves[-1]._replace(outcome=_MADE)
        if external := _external_move(moves, current):
            moves.append(external._replace(outcome=_MADE))
        return [move for move in moves if move.outcome == _MADE]

    @reaching_mlflow()
    def record_deletion(self, deleted: Entry, author: Author) -> None:
        """MLflow deletes a version's aliases with it. It had none when checked, but may have got one since."""
        model = self._index.model(deleted.name)
        cause = asdict(Cause("version_deleted", author))
        for alias in set(journaled_aliases(model)) - set(aliases_of(model)):
            moves = _read(journal := Journal.open(self._index.client, model, alias))
            if moves and moves[-1].target == deleted.version and moves[-1].outcome != _ABANDONED:
                self._settle(journal, deleted.name, alias, cause)

    def _settle(
        self, journal: Journal, name: str, alias: str, external_cause: Json | None = None
    ) -> tuple[list[Move], int | None]:
        """The journal and the alias's version, once no move is under way and the two agree."""
        first_seen: dict[int, float] = {}
        while True:
            # In this order: if a move comes between the two, the next write to the journal fails.
            moves = _read(journal)
            current = self._version(name, alias)
            if moves and (last := moves[-1]).outcome is None:
                began = first_seen.setdefault(last.number, min(last.seconds, time.time()))  # its clock may be ahead
                if last.target == current:
                    _conclude(journal, last, _MADE)
                elif time.time() - began > ABANDONED_AFTER:
                    _conclude(journal, last, _ABANDONED)
                else:
                    time.sleep(_POLL_SECONDS)
            elif external := _external_move(moves, current):
                _append(journal, external._replace(cause=external_cause or external.cause))
            else:
                return moves, current

    def _carry_out(self, journal: Journal, name: str, alias: str, move: Move) -> bool:
        """Steps 2 and 3. False if this process stalled for so long that another has abandoned the move."""
        try:
            self._point(name, alias, move.target)
        except Refusal:  # the version has just been deleted
            _conclude(journal, move, _ABANDONED)
            raise
        if _conclude(journal, move, _MADE):
            return True
        standing = [each.target for each in _read(journal) if each.outcome != _ABANDONED]
        with suppress(Refusal):
            self._point(name, alias, standing[-1] if standing else None)
        return False

    def _point(self, name: str, alias: str, version: int | None) -> None:
        if version is None:
            self._index.client.delete_registered_model_alias(name, alias)
        else:
            self._index.set_alias(name, alias, version)

    def _version(self, name: str, alias: str) -> int | None:
        return self._index.aliases(name).get(alias)


def move_of_job(moves: list[Move], job_id: str) -> Move | None:
    return next((move for move in moves if move.outcome == _MADE and move.cause["job_id"] == job_id), None)


def _external_move(moves: list[Move], current: int | None) -> Move | None:
    """From where the journal left the alias to where it is, if those differ."""
    recorded = next((move.target for move in reversed(moves) if move.outcome == _MADE), None)
    if recorded == current:
        return None
    return Move(len(moves) + 1, time.time(), recorded, current, asdict(Cause("external")))


def _append(journal: Journal, move: Move) -> bool:
    """False if another process has taken the move's number."""
    stored = {"seconds": move.seconds, "from": move.source, "to": move.target, "cause": move.cause}
    writer = uuid.uuid4().hex  # or two equal moves would both succeed
    return journal.write_once(f"move.{move.number}", orjson.dumps(stored | {"writer": writer}).decode())


def _conclude(journal: Journal, move: Move, outcome: str) -> bool:
    """False if another process has given the move the other outcome."""
    return journal.write_once(f"outcome.{move.number}", outcome)


def _read(journal: Journal) -> list[Move]:
    written = journal.read()
    moves: list[Move] = []
    while text := written.get(f"move.{(number := len(moves) + 1)}"):
        stored = orjson.loads(text)
        outcome = written.get(f"outcome.{number}")
        moves.append(Move(number, stored["seconds"], stored["from"], stored["to"], stored["cause"], outcome))
    return moves
