"""Rows of totals, subtotals and averages, which would pass for very old units. They are told by label or by value."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import Column, Table
from wearout.data.faults import Faults

# Labels in English, German, French and Spanish.
_SURELY_TOTAL = (
    r"(?:(?:sub|sous|grand?)[- ]?tota(?:l|le|ls|les|ux)|total g[eé]n[eé]ral|suma (?:total|parcial)"
    r"|(?:zwischen|teil|gesamt|end)(?:summe|ergebnis))"
)
_TOTAL = r"(?:totale?s?|totaux|sum|summen?|(?:ins)?gesamt\w*|somme|suma|ergebnis)"  # Total is also a brand of oil
_AVERAGE = r"(?:average|mean|mittelwert|durchschnitt|moyenne|promedio|media)"
_STEMS = b"tota sum somme gesamt ergebnis average mean mittelw durchs moyenne medi".split()  # each label has one
SEARCHED_COLUMNS = 200
_MOST_SUBTOTALS = 1000
# A unit's age can equal a sum by chance. These are odds against that, from `_odds_against_chance`.
_ODDS_TO_WARN, _ODDS_TO_REFUSE, _ODDS_TO_OVERRULE_A_STATUS = 100, 1000, 100_000
_DELETE = "Delete every such row."


def check_no_totals(table: Table, roles: Mapping[str, Column], age: Floats, count: Floats, faults: Faults) -> None:
    """Blame the rows that sum others up. `table` has the unused columns too; `age` is NaN where it is no number."""
    age = np.where(np.isinf(age), np.nan, age)
    if "time" in roles:
        _check_no_sums(table, roles, age, count, faults)
    for column in table.columns[:SEARCHED_COLUMNS]:
        if _may_hold_labels(column):
            labelled = _labelled_totals(column, table, age, count)
            faults.add_non_units(column, labelled, f"marks a row of totals, not a unit. {_DELETE}")


def _may_hold_labels(column: Column) -> bool:
    """A search of the column's bytes, which takes a tenth of the time that matching its cells would."""
    for chunk in () if column.text is None else column.text.chunks:
        letters = chunk.buffers()[2]
        if letters is not None and np.frombuffer(letters, np.uint8).max(initial=0) >= ord("A"):
            text = letters.to_pybytes().lower()
            if any(stem in text for stem in _STEMS):
                return True
    return False


def _labelled_totals(column: Column, table: Table, age: Floats, count: Floats) -> Bools:
    """The rows that this column labels. A word that could be a name or a remark needs the numbers to bear it out."""
    sure = column.matches(_within_label(_SURELY_TOTAL))
    averaged = column.matches(_within_label(_AVERAGE))
    labelled = sure | averaged | column.matches(_within_label(_TOTAL))
    if not labelled.any() or labelled.all():
        return np.zeros(len(column), bool)
    rows = np.flatnonzero(labelled)
    confirmed = (
        np.isnan(age[rows])
        | _summarize_neighbours(age, rows, averaged[rows])
        | _summarize_neighbours(count, rows, averaged[rows])
    )
    if 2 * confirmed.sum() >= len(rows):
        return labelled

    # Otherwise a bare word counts only where it is rare, and stands where a spreadsheet would put it.
    total = column.matches(rf"\W*{_TOTAL}\W*")
    closing = total | column.matches(rf"\W*{_AVERAGE}\W*") if _is_label_column(column) else total
    is_footer = table.format.last_row is None and not closing[: max(len(closing) - 2, 1)].any()
    return sure | (closing & is_footer) | (total & (total.sum() == 1) & _is_label_column(column))


def _is_label_column(column: Column) -> bool:
    """Whether most cells differ or are empty, as serials do, where a category's levels repeat."""
    head = column[:1000]
    return len(head) > 3 and (2 * head.empty.sum() > len(head) or head.distinct(len(head) // 2) is None)


def _within_label(words: str) -> str:
    """As in "Total", "Total line A" and "Line A total:"."""
    return rf"\W*(?:{words})(?:[ :(].*|\W*)|.*[ (](?:{words})\W*"


def _summarize_neighbours(values: Floats, rows: Ints, averaged: Bools) -> Bools:
    """Whether each of `rows` sums up two or more rows: those next to it up to another of `rows`, or all others.

    A row that is labelled as `averaged` must be their mean. Any other may be their sum or their mean.
    """
    unit_values = np.nan_to_num(values, posinf=0)
    unit_values[rows] = 0
    edges = np.concatenate([[0], rows, [len(values)]])
    running = np.concatenate([[0], np.cumsum(unit_values)])
    sums = np.diff(running[edges])  # of the blocks between `rows`
    sizes = np.diff(np.concatenate([[-1], rows, [len(values)]])) - 1
    above, below, others = (sums[:-1], sizes[:-1]), (sums[1:], sizes[1:]), (sums.sum(), sizes.sum())
    varies = np.ptp(np.delete(unit_values, rows)) > 0  # any one of equal values is their mean
    found = np.zeros(len(rows), bool)
    for total, size in (above, below, others):
        is_sum = np.isclose(values[rows], total, rtol=1e-3) & ~averaged
        is_mean = np.isclose(values[rows] * size, total, rtol=1e-3) & varies
        found |= (is_sum | is_mean) & (size >= 2)
    return found


def _check_no_sums(table: Table, roles: Mapping[str, Column], age: Floats, count: Floats, faults: Faults) -> None:
    """Blame ages that are the sum of all the others, or of the rows above them."""
    refused, suspect = np.zeros((2, len(age)), bool)
    for row, block in _sum_rows(age):
        if "count" in roles and not roles["count"][row : row + 1].empty.all() and count[row] != count[block].sum():
            continue
        odds = _odds_against_chance(age[block])
        if "event" in roles and not roles["event"][row : row + 1].empty.all():
            refused[row] = odds >= _ODDS_TO_OVERRULE_A_STATUS
        else:
            refused[row] = odds >= _ODDS_TO_REFUSE or _lacks_cells(table.columns[:SEARCHED_COLUMNS], row, block)
        suspect[row] = odds >= _ODDS_TO_WARN
    if refused.any():
        refused |= suspect
    say_so = "If it is a unit, give it a count of 1."
    faults.add_non_units(roles["time"], refused, f"is the sum of other rows, so a total. {_DELETE} {say_so}")
    faults.warn_of_cells(roles["time"], suspect, f"is the sum of other rows. Delete it if it is a total. {say_so}")


def _sum_rows(age: Floats) -> Iterator[tuple[int, Ints]]:
    """Each row that is a sum, with the rows that it sums: a grand total anywhere, and subtotals from the top down."""
    oldest = int(age.argmax())
    if len(age) > 2 and np.isclose(2 * age[oldest], age.sum(), rtol=1e-9, atol=0) and age[oldest] > 0:
        yield oldest, np.delete(np.arange(len(age)), oldest)
    start = 0
    for _ in range(_MOST_SUBTOTALS):
        size = 64
        while start + size < len(age) and age[start : start + size].sum() <= age[oldest]:
            size *= 8
        ahead = age[start : start + size + 1]
        above = np.cumsum(ahead) - ahead
        is_sum = np.isclose(ahead, above, rtol=1e-9, atol=0) & (above > 0)
        sizes = np.flatnonzero(is_sum[2:]) + 2
        if not len(sizes):
            return
        yield start + int(sizes[-1]), start + np.arange(sizes[-1])
        start += int(sizes[-1]) + 1


def _odds_against_chance(ages: Floats) -> float:
    """About 2^k · mean / step, for k ages that are all multiples of `step`.

    One exponential life exceeds the sum of k others with probability 2^-k. It then lands on the very sum with
    probability step / mean.
    """
    in_millionths = np.round(ages / 10.0 ** np.ceil(np.log10(ages.max())) * 1e6).astype(np.int64)
    mean_in_steps = in_millionths.mean() / np.gcd.reduce(in_millionths)
    return float(2.0 ** min(len(ages), 100) * mean_in_steps)


def _lacks_cells(columns: Collection[Column], row: int, block: Ints) -> bool:
    """Whether the row is empty in a column that all the rows of its block fill."""
    return any(not column.cell(row) and not column[block].empty.any() for column in columns)
