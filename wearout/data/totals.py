"""Rows of totals, subtotals and averages, which would pass for very old units. They are told by label or by value."""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import SAMPLE, SEARCHED_COLUMNS, Column, Table
from wearout.data.faults import Faults

# Labels in English, German, French and Spanish.
_SURELY_TOTAL = (
    r"(?:(?:sub|sous|grand?)[- ]?tota(?:l|le|ls|les|ux)|total g[eé]n[eé]ral|suma (?:total|parcial)"
    r"|(?:zwischen|teil|gesamt|end)(?:summe|ergebnis))"
)
_TOTAL = r"(?:totale?s?|totaux|sum|summen?|(?:ins)?gesamt\w*|somme|suma|ergebnis)"  # Total is also a brand of oil
_AVERAGE = r"(?:average|mean|mittelwert|durchschnitt|moyenne|promedio|media)"
_STATISTIC = (
    r"avg|average|mean|median[ae]?|médiane|mt[tb]f|(?:std?|standard)[. ]*dev(?:iation)?|std|sd|variance"
    r"|mittelwert|standardabweichung|moyenne|[ée]cart[- ]type|promedio|desviaci[oó]n (?:est[aá]ndar|t[ií]pica)"
)
_EXTREME_OR_COUNT = r"m[ií]n(?:imum|imo)?|m[aá]x(?:imum|imo)?|count|n|anzahl|nombre|recuento"  # Max is also a name
_FOOTER_LABEL = re.compile(rf"\W*(?:(?P<sure>{_STATISTIC})|{_EXTREME_OR_COUNT}|{_TOTAL})\W*", re.IGNORECASE)
_STEMS = b"tota sum somme gesamt ergebnis average mean mittelw durchs moyenne medi".split()  # one is in each label
_ROUNDED = 1e-3  # relative tolerance for a labelled total, which may be shown rounded
_EXACT = 1e-9  # and for one that only its value gives away
_FOOTER_ROWS = 2
_MOST_STATISTICS = 20
_LONGEST_LABEL = 100
_MOST_SUBTOTALS = 1000
# A unit's age can equal a sum by chance. These are odds against that, from `_odds_against_chance`.
_ODDS_TO_WARN = 100
_ODDS_TO_REFUSE = 1000
_ODDS_TO_OVERRULE_A_STATUS = 100_000
_DELETE = "Delete every such row."


def check_no_totals(table: Table, roles: Mapping[str, Column], age: Floats, count: Floats, faults: Faults) -> None:
    """Add a fault for each row of totals. `table` has the unused columns too; `age` is NaN where it is no number."""
    age = np.where(np.isinf(age), np.nan, age)
    if "time" in roles:
        _check_no_sums(table, roles, age, count, faults)
        _check_no_statistics(table, roles, age, faults)
    for column in table.columns[:SEARCHED_COLUMNS]:
        if _may_hold_labels(column):
            labelled = _labelled_totals(column, table, age, count)
            faults.add_non_units(column, labelled, f"marks a row of totals, not a unit. {_DELETE}")


def names_total(column: Column) -> Bools:
    """Which cells could label a total or an average."""
    return column.matches(_within_label(f"{_SURELY_TOTAL}|{_TOTAL}|{_AVERAGE}|all"))


def _may_hold_labels(column: Column) -> bool:
    """A search of the column's bytes, which takes a tenth of the time that matching its cells would."""
    if column.text is None:
        return False
    for chunk in column.text.chunks:
        _validity, _offsets, letters = chunk.buffers()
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
    confirmed = np.isnan(age[rows])
    confirmed |= _summarize_neighbours(age, rows, averaged[rows])
    confirmed |= _summarize_neighbours(count, rows, averaged[rows])
    if 2 * confirmed.sum() >= len(rows):
        return labelled

    # Otherwise a bare word counts only where it is rare, and stands where a spreadsheet would put it.
    is_label_column = _is_label_column(column)
    bare_total = column.matches(rf"\W*{_TOTAL}\W*")
    bare = bare_total | column.matches(rf"\W*{_AVERAGE}\W*") if is_label_column else bare_total
    above_footer = max(len(column) - _FOOTER_ROWS, 1)
    if table.format.last_row is None and not bare[:above_footer].any():
        return sure | bare
    if is_label_column and bare_total.sum() == 1:
        return sure | bare_total
    return sure


def _is_label_column(column: Column) -> bool:
    """Whether most cells differ or are empty, as serials do, where a category's levels repeat."""
    head = column[SAMPLE]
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
    # `rows` cut the table into len(rows) + 1 blocks.
    running_sum = np.concatenate([[0], np.cumsum(unit_values)])
    block_sums = np.diff(running_sum[np.concatenate([[0], rows, [len(values)]])])
    block_sizes = np.diff(np.concatenate([[-1], rows, [len(values)]])) - 1
    above = (block_sums[:-1], block_sizes[:-1])
    below = (block_sums[1:], block_sizes[1:])
    all_others = (block_sums.sum(), block_sizes.sum())
    varies = np.ptp(np.delete(unit_values, rows)) > 0  # any one of equal values is their mean
    found = np.zeros(len(rows), bool)
    for total, size in (above, below, all_others):
        is_sum = np.isclose(values[rows], total, rtol=_ROUNDED) & ~averaged
        is_mean = np.isclose(values[rows] * size, total, rtol=_ROUNDED) & varies
        found |= (is_sum | is_mean) & (size >= 2)
    return found


def _check_no_statistics(table: Table, roles: Mapping[str, Column], age: Floats, faults: Faults) -> None:
    """Find a footer that gives a mean, a median or the like. A row that has a status is a unit."""
    last = len(age) - 1
    if last < 2 or ("event" in roles and roles["event"].cell(last)):
        return
    columns = table.columns[:SEARCHED_COLUMNS]
    for column in columns:
        first = _start_of_statistics(column, age)
        if first is not None:
            in_footer = np.arange(len(age)) >= first
            faults.add_non_units(column, in_footer, f"marks a statistic of the other rows, not a unit. {_DELETE}")
            return
    if _lacks_cells(columns, last, slice(last)):
        is_mean = np.isclose(age[last], age[:last].mean(), rtol=_ROUNDED) and np.ptp(age[:last]) > 0
        if is_mean:
            cause = (
                "is the mean of the other rows, and its row lacks cells. Delete it, or fill them in if it is a unit."
            )
            faults.warn_of_cells(roles["time"], np.arange(len(age)) == last, cause)


def _start_of_statistics(column: Column, age: Floats) -> int | None:
    """The first of the rows at the end that this column labels as statistics, if it does."""
    if column.text is None:
        return None
    first = len(column)
    sure = False
    while first > max(len(column) - _MOST_STATISTICS, 2):
        label = _FOOTER_LABEL.fullmatch(column.cell(first - 1)[:_LONGEST_LABEL])
        if label is None:
            break
        sure = sure or label["sure"] is not None
        first -= 1
    if first == len(column) or not _is_label_column(column[:first]):
        return None
    units = age[:first]
    confirmed = np.isin(age[first:], [units.min(), units.max(), len(units)]).any()
    return first if sure or confirmed else None


def _check_no_sums(table: Table, roles: Mapping[str, Column], age: Floats, count: Floats, faults: Faults) -> None:
    """Find ages that are the sum of all the others, or of the rows above them."""

    def is_filled(role: str, row: int) -> bool:
        return role in roles and not roles[role][row : row + 1].empty.all()

    refused = np.zeros(len(age), bool)
    suspect = np.zeros(len(age), bool)
    for row, block in _sum_rows(age):
        if is_filled("count", row) and count[row] != count[block].sum():
            continue
        odds = _odds_against_chance(age[block])
        if is_filled("event", row):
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
    if len(age) > 2 and np.isclose(2 * age[oldest], age.sum(), rtol=_EXACT, atol=0) and age[oldest] > 0:
        yield oldest, np.delete(np.arange(len(age)), oldest)
    start = 0
    for _ in range(_MOST_SUBTOTALS):
        # No subtotal exceeds the oldest age, so look ahead only until the running sum does.
        size = 64
        while start + size < len(age) and age[start : start + size].sum() <= age[oldest]:
            size *= 8
        ahead = age[start : start + size + 1]
        above = np.cumsum(ahead) - ahead
        is_sum = np.isclose(ahead, above, rtol=_EXACT, atol=0) & (above > 0)
        block_sizes = np.flatnonzero(is_sum[2:]) + 2  # a sum is of two rows or more
        if not len(block_sizes):
            return
        subtotal = start + int(block_sizes[-1])
        yield subtotal, np.arange(start, subtotal)
        start = subtotal + 1


def _odds_against_chance(ages: Floats) -> float:
    """About 2^k · mean / step, for k ages that are all multiples of `step`.

    One exponential life exceeds the sum of k others with probability 2^-k. It then lands on the very sum with
    probability step / mean.
    """
    magnitude = 10.0 ** np.ceil(np.log10(ages.max()))
    in_millionths = np.round(ages / magnitude * 1e6).astype(np.int64)
    mean_in_steps = in_millionths.mean() / np.gcd.reduce(in_millionths)
    return float(2.0 ** min(len(ages), 100) * mean_in_steps)


def _lacks_cells(columns: Collection[Column], row: int, block: Ints | slice) -> bool:
    """Whether the row is empty in a column that all the rows of its block fill."""
    return any(not column.cell(row) and not column[block].empty.any() for column in columns)
