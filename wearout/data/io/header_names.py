"""The names in a header of one row, or of two: groups over their sub-headings, and single names merged down.

A merged cell has its text in its first cell and blanks in the others, in a workbook as in the CSV file saved from it.
"""

import re
from collections import Counter
from collections.abc import Sequence, Set
from itertools import zip_longest
from typing import Any

from wearout.data.assignment import ROLE_NAMES
from wearout.data.cells import name_key
from wearout.data.levels import level_name

EXPECTED = frozenset(name_key(name) for name in ROLE_NAMES)
_LONGEST_NAME = 1000
_WORD = re.compile(r"[\W\d]*(?![eE][-+]?\d|T\d\d:)[^\W\d]")  # has a letter, and is not 1e3 or a date with a time
_DIGIT = re.compile(r"\d")

Cells = Sequence[Any]


def filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_WORD.match(cell))


def names_of(cells: Cells) -> list[str]:
    return [level_name(cell)[:_LONGEST_NAME] if filled(cell) else "" for cell in cells]


def with_row_below(header: Cells, below: Cells, data: Sequence[Cells], mapped: Set[str]) -> list[str] | None:
    """The names, if the row below holds sub-headings. A row of data has numbers, or words that recur."""
    upper, lower = _side_by_side(header, below)
    groups = _groups(upper, lower)
    places = [place for place, name in enumerate(lower) if name]
    if not any(groups) or not all(_heads(below[place], _column(data, place)) for place in places):
        return None
    # A lone word under a name is mostly its unit of measure.
    for place in places:
        if upper[place] and not groups[place] and _rank(upper[place], mapped) >= _rank(lower[place], mapped):
            lower[place] = ""
    return _joined(upper, lower, groups, mapped)


def with_row_above(above: Cells, header: Cells, data: Sequence[Cells], mapped: Set[str]) -> list[str] | None:
    """The names, if the row above holds groups. It may be a title all the same, so it mostly fills in blanks."""
    upper, lower = _side_by_side(above[: len(header)], header)
    if not any(name and lower[place] for place, name in enumerate(upper)):
        return None
    groups = _groups(upper, lower)
    for place, name in enumerate(upper):
        if name and not lower[place] and name_key(name) not in mapped and not _may_name(name, _column(data, place)):
            upper[place] = ""
    if not all(is_word(name) for name in upper if name):  # as in "Time, 14:30"
        upper = [""] * len(upper)
    return _joined(upper, lower, groups, mapped)


def _side_by_side(upper: Cells, lower: Cells) -> tuple[list[str], list[str]]:
    pairs = list(zip_longest(names_of(upper), names_of(lower), fillvalue=""))
    return [name for name, _ in pairs], [name for _, name in pairs]


def _column(data: Sequence[Cells], place: int) -> list[str]:
    return [name for name in names_of([cells[place] for cells in data if place < len(cells)]) if name]


def _groups(upper: list[str], lower: list[str]) -> list[str]:
    """Each column's group: a name that stands over two or more sub-headings."""
    groups = [""] * len(upper)
    for place in range(1, len(upper)):
        if lower[place - 1] and lower[place] and not upper[place]:
            groups[place - 1] = groups[place] = upper[place - 1] or groups[place - 1]
    return groups


def _heads(cell: Any, column: list[str]) -> bool:
    """Whether a cell is unlike those below it."""
    if not is_word(cell) or name_key(cell) in map(name_key, column):
        return False
    return not _DIGIT.search(cell) or not all(map(is_word, column))


def _may_name(name: str, column: list[str]) -> bool:
    """Whether a word may name the column. A title must not give a role to the row numbers that pandas or R write."""
    numberings = ([str(first + row) for row in range(len(column))] for first in (0, 1))
    return bool(column) and not (name_key(name) in EXPECTED and column in numberings)


def _rank(name: str, mapped: Set[str]) -> tuple[bool, bool]:
    return name_key(name) in mapped, name_key(name) in EXPECTED


def _joined(upper: list[str], lower: list[str], groups: list[str], mapped: Set[str]) -> list[str]:
    """A sub-heading has its group before it where it occurs twice, or where the request spells it so."""
    names = [sub_heading or single for single, sub_heading in zip(upper, lower, strict=True)]
    uses = Counter(names)
    singles = {name_key(single) for single, sub_heading in zip(upper, lower, strict=True) if not sub_heading}
    not_found = mapped - {name_key(name) for name in names}
    for place, group in enumerate(groups):
        name, in_full = names[place], f"{group} {names[place]}"
        if group and (uses[name] > 1 or name_key(name) in singles or name_key(in_full) in not_found):
            names[place] = in_full
    return names
