"""Numbers as people write them: 1,234.5, 1.234,5 or 1 234,5. The decimal mark is decided for a column as a whole."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.types import Bools, Floats
from wearout.data.cells import SAMPLE, Column, Table
from wearout.data.faults import Faults, quoted

NO_VALUE = r"na|n/a|n\.a\.|#n/a|#nv|nan|nat|null|<na>|\\n|[-–—.*]"
TRUE, FALSE = "true|wahr|vrai|verdadero", "false|falsch|faux|falso"

_OTHER_MARK = {".": ",", ",": "."}
_GAP = "[ '’\u00a0\u2009\u202f]"
_AMBIGUOUS = r"[-+−]?[1-9]\d{0,2}[.,]\d{3}-?"  # 1.234 and 1,234 are each two numbers
_MONTH = r"\d\d?\.(?:19|20)\d\d|(?:19|20)\d\d\.[01]\d"
_LARGEST_COUNT = 1e12
_COLUMNS_CONSULTED = 100  # for their decimal marks


def _number_pattern(decimal: str) -> str:
    """A regular expression for the numbers that are written with this decimal mark."""
    separator = f"[{_OTHER_MARK[decimal]}]"
    in_thousands = rf"[1-9]\d{{0,2}}(?:(?:{separator}\d{{3}})+|(?:{_GAP}\d{{3}})+)"  # 1,234,567 or 1 234 567
    in_lakhs = rf"[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"  # 12,34,567
    whole = rf"\d+|{in_thousands}|{in_lakhs}"
    digits = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return rf"[-+−]?{digits}(?:e[-+]?\d+)?|{digits}-"  # ERP systems write the minus last


NUMBER = f"{_number_pattern('.')}|{_number_pattern(',')}"


@dataclass(frozen=True)
class Numbers:
    """`values` are NaN where a cell is empty or `invalid`.

    `decimal` is None where no cell shows a mark, or where it is `ambiguous` whether the mark separates thousands.
    """

    values: Floats
    invalid: Bools
    decimal: str | None = None
    ambiguous: bool = False


def read_numbers(column: Column, faults: Faults) -> Floats:
    """The column's values, NaN where empty; any other cell is a fault."""
    return check_numbers(column, parse_numbers(column, faults.table), faults)


def read_counts(column: Column | None, faults: Faults, *, empty_is_one: bool = True) -> Floats:
    """The units that each row stands for. An empty cell is 1, or else NaN."""
    if column is None:
        return np.ones(len(faults.table))
    count = read_numbers(column, faults)
    if empty_is_one and np.isnan(count).any():
        blank = column.empty | column.matches(r"\*")
        faults.warn_of_cells(column, blank, "was read as one unit. Fill in the count, or 0 to skip the row.")
        count = np.where(blank, 1, count)
    known = count if empty_is_one else np.nan_to_num(count)
    faults.add(column, (known < 0) | (known != np.floor(known)), "is not a whole number of units, 0 or more.")
    faults.add(column, count > _LARGEST_COUNT, f"is more units than the {_LARGEST_COUNT:g} that a row can stand for.")
    return count


def check_numbers(column: Column, numbers: Numbers, faults: Faults, advice: str = "") -> Floats:
    """The values, with a fault for each cell that is no number or could be two."""
    if numbers.ambiguous:
        cause = 'may have a decimal mark or a thousands separator. Set format.decimal to "." or ",".'
        faults.add(column, column.matches(_AMBIGUOUS), cause)
    if numbers.invalid.any():
        has_other_mark = column.matches(NUMBER) & ~column.matches(_number_pattern(numbers.decimal or "."))
        verb = "correct" if faults.table.format.decimal else "set"
        cause = (
            f"does not fit the decimal mark '{numbers.decimal}' of its column. Correct it, or {verb} format.decimal."
        )
        faults.add(column, numbers.invalid & has_other_mark, cause)
        faults.add(column, numbers.invalid, f"is not a number.{advice}")
    return numbers.values


def warn_of_decimal_mark(whole: Table, faults: Faults) -> None:
    """Warn where the separator decided a column's decimal mark, and an unused column of `whole` shows the other."""
    if len(whole.columns) == len(faults.table.columns):
        return
    for column in faults.table.columns:
        head = column[SAMPLE]
        if column.text is None or not head.matches(_AMBIGUOUS).any() or _evident_mark(head):
            continue
        taken, _ = _decimal_mark(column, faults.table)
        if taken and _decimal_mark(column, whole)[0] == _OTHER_MARK[taken]:
            faults.warn(
                f"Column {quoted(column.name)} was read with the decimal mark '{taken}', as its file's separator "
                f"suggests, but an unused column has '{_OTHER_MARK[taken]}'. "
                "Set format.decimal to confirm or correct it."
            )


def parse_numbers(column: Column, table: Table) -> Numbers:
    if column.text is None:
        assert column.numbers is not None
        return Numbers(column.numbers, np.zeros(len(column), bool))
    decimal, ambiguous = _decimal_mark(column, table)
    values = None if decimal == "," else _parse_plain(column.text)
    invalid = np.zeros(len(column), bool)
    if values is None:
        values, invalid = _parse_formatted(column, decimal or ".")
    if column.numbers is not None:
        values = np.where(np.isnan(column.numbers), values, column.numbers)
    return Numbers(values, invalid, decimal, ambiguous)


def _parse_plain(text: pa.ChunkedArray) -> Floats | None:
    """The quick way, for numbers as programs write them; None if any cell is written otherwise."""
    try:
        text[SAMPLE].cast(pa.float64())  # a cast that fails is slow, so let it fail early
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _parse_formatted(column: Column, decimal: str) -> tuple[Floats, Bools]:
    """The values of the text cells, and which cells are invalid."""
    fits = column.matches(_number_pattern(decimal))
    digits = pc.if_else(fits, column.text, None)
    digits = pc.replace_substring_regex(digits, f"{_GAP}|[+{_OTHER_MARK[decimal]}]", "")
    digits = pc.replace_substring(pc.replace_substring(digits, "−", "-"), decimal, ".")
    evidence = np.where(pc.ends_with(digits, "-").fill_null(False).to_numpy(), -1, 1)
    values = evidence * pc.ascii_rtrim(digits, "-").cast(pa.float64()).to_numpy()
    invalid = ~fits & pc.is_valid(column.text).to_numpy()
    if invalid.any():
        for pattern, value in ((NO_VALUE, np.nan), (r"\+?inf(?:inity)?|∞", np.inf)):
            special = column.matches(pattern)
            values[special] = value
            invalid[special] = False
    return values, invalid


def _evident_mark(column: Column) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    fits_point = column.matches(_number_pattern("."))
    fits_comma = column.matches(_number_pattern(","))
    points = (fits_point & ~fits_comma).sum()
    commas = (fits_comma & ~fits_point).sum()
    if points + commas == 0:
        return None
    return "." if points >= commas else ","


def _decimal_mark(column: Column, table: Table) -> tuple[str | None, bool]:
    """The decimal mark of a column of text, and whether it is ambiguous.

    Every column of `table` has a say, so give only those that are read as numbers.
    """
    if table.format.decimal:
        return table.format.decimal, False
    if not any(pc.any(pc.match_substring(column.text, mark)).as_py() for mark in ".,"):
        return None, False
    evident = _evident_mark(column[SAMPLE]) or _evident_mark(column)
    if evident:
        return evident, False
    ambiguous = column.matches(_AMBIGUOUS)
    if not ambiguous.any():
        return None, False
    marks = [mark for mark in ".," if (ambiguous & column.matches(f".*[{mark}].*")).any()]
    decimal = _mark_from_context(column, marks[0], table) if len(marks) == 1 else None
    return decimal, decimal is None


def _mark_from_context(column: Column, mark: str, table: Table) -> str | None:
    """The decimal mark of a column in which `mark` is always followed by three digits, if all the evidence agrees."""
    samples = (other[SAMPLE] for other in table.columns[:_COLUMNS_CONSULTED] if other.text is not None)
    in_other_columns = {_evident_mark(sample) for sample in samples if _holds_quantities(sample)} - {None}
    # Whoever pads 1.870 to three decimals would pad 540 too, so the two together point to thousands.
    separates_thousands = column.matches(r"[1-9]\d{0,2}").any() and column.matches(r".*[.,]\d\d0").any()
    if in_other_columns:
        candidates = in_other_columns | {_OTHER_MARK[mark]} if separates_thousands else in_other_columns
        return candidates.pop() if len(candidates) == 1 else None
    suggested = _OTHER_MARK[mark] if separates_thousands else mark
    return suggested if suggested == _usual_mark(table) else None


def _holds_quantities(column: Column) -> bool:
    """Whether all cells are numbers, and are not months such as 11.2023 or codes such as 01.5."""
    if not (column.empty | column.matches(f"{NUMBER}|{NO_VALUE}")).all():
        return False
    return not column.matches(r"0\d.*").any() and not (column.empty | column.matches(_MONTH)).all()


def _usual_mark(table: Table) -> str | None:
    """Commas separate cells where the decimal mark is a point, and semicolons where it is a comma."""
    if table.format.type in ("xlsx", "html", "xml"):
        return None
    return {",": ".", ";": ",", None: "."}.get(table.format.separator)
