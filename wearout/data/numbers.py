"""Numbers as people write them. The decimal mark is decided for a column as a whole."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.types import Bools, Floats
from wearout.data.cells import Column, Table
from wearout.data.faults import Faults, quoted

NO_VALUE = r"na|n/a|n\.a\.|#n/a|#nv|nan|nat|null|<na>|\\n|[-–—.*]"
TRUE, FALSE = "true|wahr|vrai|verdadero", "false|falsch|faux|falso"

_OTHER_MARK = {".": ",", ",": "."}
_GAP = "[ '’\u00a0\u2009\u202f]"
_AMBIGUOUS = r"[-+−]?[1-9]\d{0,2}[.,]\d{3}-?"  # 1.234 and 1,234 are each two numbers
_MONTH = r"\d\d?\.(?:19|20)\d\d|(?:19|20)\d\d\.[01]\d"
SAMPLE = slice(1000)


def _number_pattern(decimal: str) -> str:
    group = f"[{_OTHER_MARK[decimal]}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:{_GAP}\d{{3}})+)|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    digits = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return rf"[-+−]?{digits}(?:e[-+]?\d+)?|{digits}-"  # ERP systems write the minus last


NUMBER = f"{_number_pattern('.')}|{_number_pattern(',')}"


@dataclass(frozen=True)
class Numbers:
    """`values` are NaN where a cell is empty or `invalid`. `decimal` is None where no cell shows a mark."""

    values: Floats
    invalid: Bools
    decimal: str | None = None
    ambiguous: bool = False


def read_numbers(column: Column, faults: Faults) -> Floats:
    """The column's values, NaN where empty; any other cell is a fault."""
    return check_numbers(column, parse_numbers(column, faults.table), faults)


def check_numbers(column: Column, numbers: Numbers, faults: Faults, advice: str = "") -> Floats:
    if numbers.ambiguous:
        cause = 'may have a decimal mark or a thousands separator. Set format.decimal to "." or ",".'
        faults.add(column, column.matches(_AMBIGUOUS), cause)
    if numbers.invalid.any():
        cause = f"does not fit the decimal mark '{numbers.decimal}' of its column. Mend it, or set format.decimal."
        faults.add(
            column,
            numbers.invalid & column.matches(NUMBER) & ~column.matches(_number_pattern(numbers.decimal or ".")),
            cause,
        )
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
                f"suggests, but an unused column has '{_OTHER_MARK[taken]}'. Set format.decimal to confirm or correct it."
            )


def parse_numbers(column: Column, table: Table) -> Numbers:
    if column.text is None:
        assert column.numbers is not None
        return Numbers(column.numbers, np.zeros(len(column), bool))
    decimal, ambiguous = _decimal_mark(column, table)
    if decimal != "," and (plain := _parse_plain(column.text)) is not None:
        values, invalid = plain, np.zeros(len(column), bool)
    else:
        values, invalid = _parse_formatted(column, decimal or ".")
    if column.numbers is not None:
        values = np.where(np.isnan(column.numbers), values, column.numbers)
    return Numbers(values, invalid, decimal, ambiguous)


def _parse_plain(text: pa.ChunkedArray) -> Floats | None:
    try:
        text[SAMPLE].cast(pa.float64())  # a cast that fails is slow, so let it fail early
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _parse_formatted(column: Column, decimal: str) -> tuple[Floats, Bools]:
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
            values[special], invalid[special] = value, False
    return values, invalid


def _evident_mark(column: Column) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    point, comma = column.matches(_number_pattern(".")), column.matches(_number_pattern(","))
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return None if points + commas == 0 else "." if points >= commas else ","


def _decimal_mark(column: Column, table: Table) -> tuple[str | None, bool]:
    """The decimal mark of a column of text, and whether it had to be left undecided.

    Every column of `table` has a say, so give only those that are read as numbers.
    """
    if table.format.decimal:
        return table.format.decimal, False
    if not any(pc.any(pc.match_substring(column.text, mark)).as_py() for mark in ".,"):
        return None, False
    if shown := _evident_mark(column[SAMPLE]) or _evident_mark(column):
        return shown, False
    ambiguous = column.matches(_AMBIGUOUS)
    if not ambiguous.any():
        return None, False
    marks = [mark for mark in ".," if (ambiguous & column.matches(f".*[{mark}].*")).any()]
    decimal = _mark_from_context(column, marks[0], table) if len(marks) == 1 else None
    return decimal, decimal is None


def _mark_from_context(column: Column, mark: str, table: Table) -> str | None:
    """The decimal mark of a column in which `mark` is always followed by three digits, if the signs agree."""
    samples = (other[SAMPLE] for other in table.columns[:100] if other.text is not None)
    elsewhere = {shown for sample in samples if _holds_quantities(sample) and (shown := _evident_mark(sample))}
    # Whoever pads 1.870 to three decimals would pad 540 too, so the two together point to thousands.
    grouped = column.matches(r"[1-9]\d{0,2}").any() and column.matches(r".*[.,]\d\d0").any()
    evidence = elsewhere | ({_OTHER_MARK[mark]} if grouped else set())
    if elsewhere:
        return evidence.pop() if len(evidence) == 1 else None
    usual = _usual_mark(table)
    return usual if (evidence or {mark}) == {usual} else None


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
