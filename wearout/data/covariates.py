"""Covariate columns, as numbers or as the levels of a category, and rows with a missing value.

Dropping such rows (complete-case analysis) biases the fit unless failures and survivors lose alike.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import Limits
from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import NESTED, Column, Table
from wearout.data.export import unescape_spreadsheet_text
from wearout.data.faults import Faults, listed, quoted
from wearout.data.levels import level_key, level_name
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.numbers import FALSE, NO_VALUE, NUMBER, TRUE, Numbers, check_numbers, parse_numbers

_LARGEST = 1e30  # powers and products of larger values overflow in a fit
_LONGEST_LEVEL = 256
_SPELLINGS_OF_A_LEVEL = 20
_QUICK_SAMPLE = slice(100)  # most numeric columns show a number here, which spares a search of the rest
_ROWS_NAMED = 10
_ZERO_PADDED_CODE = r"'?0\d+"
_CHANGED_BY_PARSING = rf"{_ZERO_PADDED_CODE}|.*[e+].*|.*\d{{16}}.*"  # 007, 1E5, +44, or more digits than a float has
_NUMBER_WITH_UNIT = re.compile(
    r"(?P<number>[-+−]?\d[\d.,]*)(?P<gap> ?)(?P<unit>(?:[^\W\d]|[%°‰])(?:[^\W\d]|[/·² ]){0,11})"
)
_NO_LEVEL = r"n/a|#n/a|#nv|nan|null|<na>|\\n"  # "NA", "None" and "-" are real levels too often
_LEAST_KEPT_RATIO = 0.8  # of the smaller to the larger of the shares of failures and of survivors that are kept


def as_numbers(column: Column, table: Table, kind: str = "auto") -> Numbers | None:
    """The column as numbers, with true and false as 1 and 0; None if it is a category."""
    if kind == "categorical":
        return None
    if kind == "auto" and _has_no_number(column[_QUICK_SAMPLE]) and _has_no_number(column):
        return None
    codes = column.matches(_ZERO_PADDED_CODE) if kind == "auto" else np.zeros(len(column), bool)
    numbers = parse_numbers(column, table)
    if not numbers.invalid.any() and not codes.any():
        return numbers
    has_fractions = (numbers.values > np.floor(numbers.values)).any()
    if codes.any() and not has_fractions:
        return None  # among fractions, though, 05 is more likely a slip than a code
    true = column.matches(TRUE)
    false = column.matches(FALSE)
    values = np.select([true, false, codes], [1.0, 0.0, np.nan], numbers.values)
    invalid = (numbers.invalid & ~true & ~false) | codes
    if kind == "auto" and _mostly_words(column, values, codes | (invalid & ~column.matches(NUMBER))):
        return None
    return Numbers(values, invalid, numbers.decimal, numbers.ambiguous)


def read_covariate(column: Column, spec: ColumnSpec, faults: Faults, limits: Limits) -> tuple[Floats | Category, Bools]:
    """The covariate, and the rows in which it is empty."""
    numbers = as_numbers(column, faults.table, spec.kind)
    if numbers is None:
        category = _identifiers(column, faults, limits) if spec.is_by else _category(column, faults, limits)
        _warn_of_levels(column, category, spec, faults)
        return category, category.codes < 0
    advice = ' If the column holds categories, give its term "type": "categorical".' if spec.kind == "auto" else ""
    values = check_numbers(column, numbers, faults, advice)
    if spec.above is not None:
        faults.add(column, values <= spec.above, f"must be greater than {spec.above:g} for its transform.")
    if spec.apart_from is not None:
        near = abs(values - spec.apart_from) < 1 / _LARGEST
        faults.add(column, near, f"must differ from {spec.apart_from:g} for its transform.")
    if values.min() >= -_LARGEST and values.max() <= _LARGEST:  # so there is no NaN either
        return values, np.zeros(len(values), bool)
    faults.add(column, abs(values) > _LARGEST, f"is too large to fit; the limit is {_LARGEST:g}.")
    return values, np.isnan(values) & ~numbers.invalid


def without_unused_levels(data: LifeData) -> LifeData:
    covariates = dict(data.covariates)
    for name, values in covariates.items():
        if isinstance(values, Category):
            used = np.bincount(values.codes, minlength=len(values.levels)) > 0
            covariates[name] = Category((np.cumsum(used) - 1)[values.codes], tuple(compress(values.levels, used)))
    return replace(data, covariates=covariates)


def _has_no_number(column: Column) -> bool:
    return column.numbers is None and not column.matches(f"{NUMBER}|{TRUE}|{FALSE}").any()


def _mostly_words(column: Column, values: Floats, words: Bools) -> bool:
    """Whether words outnumber numbers both in cells and in kinds: a hundred "unknown" are still one stray word."""
    numbers = values[~np.isnan(values)]
    if words.sum() <= len(numbers):
        return False
    distinct_numbers = len(pd.unique(numbers))
    if distinct_numbers == 0:
        return True
    return column[words].distinct(most=distinct_numbers - 1) is None


def _category(column: Column, faults: Faults, limits: Limits) -> Category:
    """Levels take their commonest spelling. An empty cell has code -1."""
    distinct = column.distinct(limits.max_levels * _SPELLINGS_OF_A_LEVEL)
    if distinct is None:
        raise _too_many_levels(column, faults.table, limits)
    codes, spellings = distinct
    _check_spellings(column, codes, spellings, faults)
    row_of_spelling = np.empty(len(spellings), np.intp)
    row_of_spelling[codes] = np.arange(len(codes))
    names = _level_names([text[:_LONGEST_LEVEL] for text in spellings], column[row_of_spelling], faults.table)
    levels = _commonest_names(names, np.bincount(codes).tolist())
    if len(levels) > limits.max_levels:
        raise _too_many_levels(column, faults.table, limits)

    keys = sorted(levels)
    if all(re.fullmatch(r"-?\d+(\.\d+)?", key) for key in keys):
        keys.sort(key=float)
    code_of_key = {key: code for code, key in enumerate(keys)}
    code_of_spelling = np.array([code_of_key.get(level_key(name), -1) for name in names], np.intp)
    return Category(code_of_spelling[codes], tuple(levels[key] for key in keys))


def _identifiers(column: Column, faults: Faults, limits: Limits) -> Category:
    """The levels of `by`, as they are written: 007 is not 7, nor 1.10 the same as 1.1. An empty cell has code -1."""
    distinct = column.distinct(2 * limits.max_by_levels)  # some may differ only in spaces around them
    codes, spellings = distinct or (np.empty(0, np.intp), [])
    names = [name_as_written(text[:_LONGEST_LEVEL]) for text in spellings]
    levels = sorted(set(names) - {""})
    if distinct is None or len(levels) > limits.max_by_levels:
        detail = (
            f"Column {quoted(column.name)} has more than {limits.max_by_levels:,} levels (the limit max_by_levels). "
            "Train a version for each class of part, or check that `by` does not name a serial number."
        )
        raise Refusal("too_large", detail, errors=[{"pointer": "/by", "detail": detail, "column": column.name}])
    _check_spellings(column, codes, spellings, faults)

    first_with_key: dict[str, str] = {}
    for level in levels:
        if (twin := first_with_key.setdefault(level_key(level), level)) != level:
            faults.warn(
                f"Column {quoted(column.name)} has levels that differ only in case or spaces, such as "
                f"{listed([twin, level])}. They were kept apart. If they are one, spell them alike."
            )
            break
    code_of_name = {level: code for code, level in enumerate(levels)}
    code_of_spelling = np.array([code_of_name.get(name, -1) for name in names], np.intp)
    return Category(code_of_spelling[codes], tuple(levels))


def _check_spellings(column: Column, codes: Ints, spellings: list[str], faults: Faults) -> None:
    faults.add(column, np.array([len(text) > _LONGEST_LEVEL for text in spellings])[codes], "is too long for a level.")
    faults.add(column, np.array([text == NESTED for text in spellings])[codes], "cannot be a level.")


def _commonest_names(names: list[str], frequencies: list[int]) -> dict[str, str]:
    """For each level's key, its commonest name; on a tie, the first in sorted order."""
    counts: Counter[str] = Counter()
    for name, frequency in zip(names, frequencies, strict=True):
        counts[name] += frequency
    levels: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        if name:
            levels.setdefault(level_key(name), name)
    return levels


def _warn_of_levels(column: Column, category: Category, spec: ColumnSpec, faults: Faults) -> None:
    foreign = [level for level in category.levels if not level.isascii()]
    if foreign and faults.table.guessed_encoding:
        faults.warn(
            f"The file's encoding was guessed to be {faults.table.format.encoding}, which gives column "
            f"{quoted(column.name)} the levels {listed(foreign[:5])}. Set format.encoding to confirm or correct it."
        )
    if spec.kind == "auto" and _are_numbers_with_units(category.levels):
        faults.warn(
            f"Column {quoted(column.name)} holds numbers with a unit, such as {listed(list(category.levels[:2]))}. "
            "They were read as levels, which say nothing of any value between them. Write them as plain numbers in "
            'one unit, or give the term "type": "categorical".'
        )


def _are_numbers_with_units(levels: tuple[str, ...]) -> bool:
    """True of 6.75 kN, 12V and 80%, but not of codes such as 1A, 1B and 2C."""
    found = [match for level in levels if (match := _NUMBER_WITH_UNIT.fullmatch(level))]
    if len(found) < 2 or 2 * len(found) < len(levels):
        return False
    share_a_unit = len({match["unit"].casefold() for match in found}) == 1
    return share_a_unit or any(match["gap"] or not match["number"].isdigit() for match in found)


def _level_names(spellings: list[str], column: Column, table: Table) -> list[str]:
    """Numbers are named as a query would give them (2,50 as 2.5), unless that joins codes such as 1.1 and 1.10."""
    names = [name_as_written(text) for text in spellings]
    if not column.matches(f"{NUMBER}|{TRUE}|{FALSE}").any():
        return names
    if (column.empty | column.matches(f"{TRUE}|{FALSE}|{_NO_LEVEL}")).all():
        return [_boolean_name(name) if name else "" for name in names]
    numbers = parse_numbers(column, table)
    if numbers.invalid.any() or numbers.ambiguous or column.matches(_CHANGED_BY_PARSING).any():
        return names
    pairs = zip(names, numbers.values.tolist(), strict=True)
    fractions = {name.replace(",", "."): value for name, value in pairs if 0 < value % 1 < 1}
    would_join_levels = len(set(fractions.values())) < len(fractions)
    if would_join_levels or column.matches(NO_VALUE).any():
        return names
    return ["" if np.isnan(value) else level_name(value) for value in numbers.values.tolist()]


def name_as_written(text: str) -> str:
    return "" if re.fullmatch(_NO_LEVEL, text, re.I) else level_name(unescape_spreadsheet_text(text))


def _boolean_name(name: str) -> str:
    return "true" if re.fullmatch(TRUE, name, re.I) else "false"


def _too_many_levels(column: Column, table: Table, limits: Limits) -> Refusal:
    detail = (
        f"Column {quoted(column.name)} has more than {limits.max_levels:,} levels (the limit max_levels). "
        "Group them, or leave the column out if it only identifies units."
    )
    return Refusal("invalid_data", detail, errors=[{"pointer": table.pointer, "detail": detail, "column": column.name}])


def empty_cell_cause(dropped: Bools, failed: Bools, count: Floats) -> str:
    """What to say of an empty covariate, where `dropped` are all the rows that have one."""
    if bias := _bias_of_dropping(dropped, failed, count):
        return f"gives no value. Fill it in, or fit without this covariate: leaving such rows out would {bias}."
    return 'gives no value. Fill it in, or set missing to "drop" to leave such rows out.'


def drop_missing(data: LifeData, missing: Mapping[str, Bools], table: Table | None = None) -> LifeData:
    """The data without the rows that `missing` marks under any column's name, and with a warning of what that cost.

    `table` numbers the rows, where they are its own.
    """
    dropped = np.any(list(missing.values()), axis=0)
    if dropped.all():
        detail = f"No row is left: each has an empty cell in {listed(list(missing))}."
        raise Refusal("invalid_data", detail, at=table.pointer if table else "/missing")
    kept = data[~dropped]
    row_numbers = ""
    if table is not None:
        rows = table.rows[dropped]
        row_numbers = f" (row {', '.join(map(str, rows[:_ROWS_NAMED]))}{', …' if len(rows) > _ROWS_NAMED else ''})"
    survivors = data.units - data.failures
    lost_survivors = max(survivors - (kept.units - kept.failures), 0)
    bias = _bias_of_dropping(dropped, data.failed, data.count)
    detail = (
        f"Left out {dropped.sum():,} of {len(data):,} rows for an empty cell in {listed(list(missing))}"
        f"{row_numbers}: {data.failures - kept.failures:,} of {data.failures:,} failures "
        f"and {lost_survivors:,} of {survivors:,} survivors. "
    )
    if bias:
        detail += f"That will {bias}. Fill the cells in, or fit without the covariate."
    else:
        detail += "Fill them in if they may differ from the rest."
    return replace(
        without_unused_levels(kept),
        unit=None if kept.unit is None else pd.factorize(kept.unit)[0],
        warnings=(*data.warnings, ModelWarning(code="rows_dropped", detail=detail)),
    )


def _bias_of_dropping(dropped: Bools, failed: Bools, count: Floats) -> str | None:
    """What dropping the rows would do to the fit, if it takes far more of the survivors or of the failures."""
    failures = count @ failed
    survivors = count @ ~failed
    if not failures or not survivors:
        return None
    failures_kept = count @ (failed & ~dropped) / failures
    survivors_kept = count @ (~failed & ~dropped) / survivors
    if survivors_kept < _LEAST_KEPT_RATIO * failures_kept:
        return f"lose {1 - survivors_kept:.0%} of the survivors, and make lives look too short"
    if failures_kept < _LEAST_KEPT_RATIO * survivors_kept:
        return f"lose {1 - failures_kept:.0%} of the failures, and make lives look too long"
    return None
