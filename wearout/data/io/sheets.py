"""The table among the sheets of a workbook, or of anything laid out like one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import Table
from wearout.data.faults import listed, quoted
from wearout.data.io.header import Header, Row, find_header, head_rows, no_header, table_below
from wearout.data.io.merged import MergedRange, check_rows_are_units, fill_merged, with_names_merged_down
from wearout.data.io.workbook_process import may_be_meant
from wearout.data.options import TableOptions

__all__ = ["MergedRange", "Sheet", "table_of_sheets"]


@dataclass(frozen=True)
class Sheet:
    """`rows` are read once. A merged range has its value in its first cell only, and None in the others.

    They are filled in after the header is found, so that a merged title or name counts once.
    """

    name: str
    rows: Iterable[Row]
    merged: Sequence[MergedRange] = ()
    visible: bool = True


def table_of_sheets(sheets: Sequence[Sheet], options: TableOptions, limits: Limits) -> Table:
    """The table in the sheet that `format.sheet` names, or else in the visible one that has the expected columns."""
    found: list[tuple[Sheet, Header]] = []
    for sheet in _candidates(sheets, options.format.sheet):
        rows = iter(sheet.rows)
        head = list(islice(rows, head_rows(options)))
        if header := find_header(head, options):
            names = with_names_merged_down(header.names, header.row, head, sheet.merged)
            found.append((replace(sheet, rows=chain(head, rows)), replace(header, names=names)))
    if not found:
        raise no_header(options)
    sheet, header = _best(found)
    rows = fill_merged(sheet.rows, sheet.merged, len(header.names))
    table = table_below(header, rows, options, limits)
    check_rows_are_units(table, sheet.merged, options)
    written = replace(header.format(options), sheet=sheet.name)
    return replace(table, format=written, sheets=[sheet.name for sheet in sheets])


def _candidates(sheets: Sequence[Sheet], chosen: str | int | None) -> list[Sheet]:
    meant = [sheet for place, sheet in enumerate(sheets, 1) if may_be_meant(chosen, place, sheet.name, sheet.visible)]
    if not meant and chosen is not None:
        names = listed([sheet.name for sheet in sheets])
        detail = f"There is no sheet {quoted(str(chosen))}. The sheets are {names}."
        raise Refusal("invalid_data", detail, at="/format/sheet")
    return meant


def _best(found: list[tuple[Sheet, Header]]) -> tuple[Sheet, Header]:
    most = max(header.known for _, header in found)
    best = [(sheet, header) for sheet, header in found if header.known == most]
    if len(best) > 1 and most > 0:
        names = listed([sheet.name for sheet, _ in best])
        detail = (
            f"The sheets {names} each have such a table, and only one is read. If they are parts of one table, "
            "such as its failures and its survivors, put them on one sheet. Otherwise choose one with format.sheet."
        )
        raise Refusal("invalid_data", detail, at="/format/sheet")
    return best[0]
