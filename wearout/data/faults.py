"""Gathering what is wrong with a table's cells, so that one refusal lists it all, and what had to be guessed."""

from collections.abc import Collection
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from wearout.core.errors import Fault, ModelWarning, Refusal
from wearout.core.types import Bools, Ints
from wearout.data.cells import Column, Table

MOST_LISTED = 20
_MOST_LISTED_PER_CAUSE = 5  # of one cause in one column, where not all faults can be listed
_LONGEST_QUOTE = 60
_MARKED_NUMBER = r"\W*\d[\d\W]*\w{0,8}\W*"  # such as 400+, >400 or 400 h: data, though not a number


def quoted(cell: str) -> str:
    return f"'{cell[:_LONGEST_QUOTE]}…'" if len(cell) > _LONGEST_QUOTE else f"'{cell}'"


def listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:MOST_LISTED])) + (", …" if len(names) > MOST_LISTED else "")


@dataclass(frozen=True)
class _FaultyCells:
    """The cells of one column that share a cause."""

    column: Column
    rows: Ints
    cause: str

    def examples(self) -> Ints:
        """A few of the rows: first the earliest of each spelling, then repeats."""
        spellings = self.column[self.rows].as_text().text.to_pandas()  # type: ignore[union-attr]
        repeated = spellings.duplicated().to_numpy()
        return self.rows[np.argsort(repeated, kind="stable")[:_MOST_LISTED_PER_CAUSE]]


class Faults:
    """The faults found so far in the cells of `table`, and the warnings. `roles` are the columns that play a role."""

    def __init__(self, table: Table, roles: Collection[Column] = ()) -> None:
        self.table = table
        self.warnings: list[ModelWarning] = []
        self._roles = roles
        self._groups: list[_FaultyCells] = []
        self._faulty: dict[Column, Bools] = {}
        self._not_units = np.zeros(len(table), bool)

    def add(self, column: Column, where: Bools, cause: str) -> None:
        """Mark faulty cells; `cause` completes a sentence that starts with the cell. A cell keeps its first cause."""
        if not where.any():
            return
        earlier = self._faulty.get(column, np.zeros(len(where), bool))
        self._faulty[column] = earlier | where
        rows = np.flatnonzero(where & ~earlier)
        if len(rows):
            self._groups.append(_FaultyCells(column, rows, cause))

    def add_non_units(self, column: Column, where: Bools, cause: str) -> None:
        """Mark cells that show their rows to be no units at all. Those rows' other faults are then dropped."""
        if not where.any():
            return
        others = [_FaultyCells(group.column, group.rows[~where[group.rows]], group.cause) for group in self._groups]
        self._groups = [group for group in others if len(group.rows)]
        self._groups.append(_FaultyCells(column, np.flatnonzero(where), cause))
        self._not_units |= where

    def warn_of_cells(self, column: Column, where: Bools, cause: str) -> None:
        """Warn that cells were read by a guess. `cause` is worded as for `add`."""
        if where.any():
            cells = int(where.sum())
            more = f" This holds for {cells:,} cells." if cells > 1 else ""
            self.warn(self._sentence(column, int(where.argmax()), cause) + more)

    def warn(self, guess: str) -> None:
        self.warnings.append(ModelWarning(code="uncertain_reading", detail=guess))

    def refuse_if_any(self) -> None:
        if not self._groups:
            return
        total = sum(len(group.rows) for group in self._groups)
        errors = [self._fault(group, index) for index, group in self._cells_to_list(total)]
        more = f" {total:,} cells are at fault, of which {len(errors)} are listed." if total > 1 else ""
        raise Refusal("invalid_data", errors[0]["detail"] + more + self._skip_advice(), errors=errors)

    def _cells_to_list(self, total: int) -> list[tuple[int, _FaultyCells]]:
        """The cells to list, by row. The causes take turns, so that repeats of one cannot hide another."""
        candidates = []
        for group in self._groups:
            rows = group.rows if total <= MOST_LISTED else group.examples()
            candidates += [(turn, index, group) for turn, index in enumerate(rows.tolist())]
        candidates.sort(key=itemgetter(0, 1))
        chosen = [(index, group) for _, index, group in candidates[:MOST_LISTED]]
        return sorted(chosen, key=itemgetter(0))

    def _fault(self, group: _FaultyCells, index: int) -> Fault:
        return Fault(
            pointer=self.table.pointer_to(group.column, index),
            detail=self._sentence(group.column, index, group.cause),
            row=int(self.table.rows[index]),
            column=group.column.name,
        )

    def _sentence(self, column: Column, index: int, cause: str) -> str:
        cell = column.cell(index)
        subject = quoted(cell) if cell else "the empty cell"
        of_table = "" if self.table.part == "data" else f" of {self.table.part}"
        return f"Row {self.table.rows[index]}{of_table}, column {quoted(column.name)}: {subject} {cause}"

    def _skip_advice(self) -> str:
        """Advice to skip a footer or a row of units, given only where the rows to be skipped hold no data."""
        rows = self.table.rows
        faulty = np.unique(np.concatenate([group.rows for group in self._groups]))
        if self.table.format.header_row is None or 2 * len(faulty) >= len(rows) or self._hold_data(faulty):
            return ""
        all_at_top = faulty[-1] == len(faulty) - 1
        all_at_bottom = faulty[0] == len(rows) - len(faulty)
        field = self.table.format_field
        if all_at_top:
            return f" If the data begins after row {rows[faulty[-1]]}, set {field}.first_row to {rows[len(faulty)]}."
        if all_at_bottom:
            return f" If the data ends before that row, set {field}.last_row to {rows[faulty[0] - 1]}."
        return ""

    def _hold_data(self, rows: Ints) -> bool:
        """Whether any of the rows has an age, a status or a count, even a badly written one."""
        rows = rows[~self._not_units[rows]]
        for column in self._roles:
            cells = column[rows]
            faulty = self._faulty[column][rows] if column in self._faulty else np.zeros(len(rows), bool)
            if (~cells.empty & ~faulty).any() or cells.as_text().matches(_MARKED_NUMBER).any():
                return True
        return False
