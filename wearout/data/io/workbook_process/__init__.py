"""A program that reads a workbook from standard input and writes its cells as lines of JSON.

calamine lays a sheet out as a full rectangle and aborts if that does not fit, so two cells in opposite corners of a
5 kB file would end a server. Here they end only this process, at the memory it was given. It imports nothing of
wearout, so that it starts in a few hundredths of a second.

This module holds what the program shares with wearout.
"""

from datetime import timedelta

# Exit codes.
UNREADABLE = 3
TOO_LARGE = 4


def duration_text(span: timedelta) -> str:
    sign = "-" if span < timedelta(0) else ""
    minutes, seconds = divmod(abs(span).total_seconds(), 60)
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"


def is_candidate_sheet(chosen: str | int | None, position: int, name: str, visible: bool) -> bool:
    """Whether a sheet is the one chosen by name or position or, with none chosen, is visible."""
    if isinstance(chosen, str):
        return chosen.strip().casefold() == name.strip().casefold()
    return visible if chosen is None else chosen == position
