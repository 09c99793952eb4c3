"""The frame of every plot: a heading, panels, a legend and notes, stacked so that none can cover another."""

import io
import math
import textwrap
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from wearout.plots.context import PlotContext
from wearout.plots.wording import family_name, setting, short

INK = "#1b2430"
MUTED = "#566070"
PALE = "#e3e6ea"
# Okabe and Ito's palette without its yellow and black, and two of Paul Tol's. Markers tell the series apart as well.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
MARKERS = "os^DvPX*"

# Lengths, in points.
_POINTS_PER_INCH = 72
_WIDTH = 420.0
_MARGIN = 8.0
_GAP = 4  # above and below the panels
_TITLE_SIZE = 12.0
_TEXT_SIZE = 9.0
_NOTE_SIZE = 8.0
_LEGEND_ROW_HEIGHT = 14.0
_LEGEND_SYMBOL_WIDTH = 42.0  # with the space around it

_LINE_SPACING = 1.4
_MOST_LEGEND_COLUMNS = 4
_DPI = 200
_SCREEN_DPI = 120

_RENDERING = threading.Lock()  # matplotlib's fonts and text caches are shared

_RC_PARAMS: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # text stays text, and the browser finds glyphs that DejaVu lacks
    "svg.hashsalt": "wearout",  # ids are otherwise random
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": _TEXT_SIZE,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.labelsize": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


class _Style:
    """Within it, matplotlib has the plots' settings and none of the user's, such as those of a matplotlibrc.

    They are global and threads draw at once, so the first to enter sets them and the last to leave restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._restore.enter_context(matplotlib.rc_context())
                matplotlib.rcdefaults()
                matplotlib.rcParams.update(_RC_PARAMS)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._restore.close()


STYLE = _Style()


class _ShownFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """By default as sharp as the service's plots, not at the one dot to a point that the layout uses."""
        options.setdefault("dpi", _DPI)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it. By itself, it shows figures only once pyplot has made one."""
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=_SCREEN_DPI)
        return file.getvalue()


class FigureBuilder:
    """A plot adds its panels to `figure`, and its legend and notes here. Build and render it within `STYLE`."""

    def __init__(self, context: PlotContext, title: str, where: str = "", height: float = 240) -> None:
        """`where` names the covariates in the heading. `height` is that of the panels, in points."""
        subject = context.subject
        self.figure = _ShownFigure(dpi=_POINTS_PER_INCH)
        self._title = title
        self._panel_height = height
        self._subtitle = f"{subject.title} · {family_name(subject.document['family'])}"
        if subject.levels:
            self._subtitle += f" · {short(setting(subject.named_levels), 120)}"
        if where:
            self._subtitle += f" · at {short(where, 300)}"
        self._legend: dict[str, Any] = {}
        self._notes = ["The training table is damaged, so no data is shown."] if subject.damage else []
        self._warning_codes = list(dict.fromkeys(warning["code"] for warning in context.model.warnings))

    def describe_as(self, subtitle: str, contexts: Sequence[PlotContext]) -> None:
        """For a plot of several models, which then names the warnings of them all."""
        self._subtitle = subtitle
        self._notes = []
        self._warning_codes = list(dict.fromkeys(each["code"] for one in contexts for each in one.model.warnings))

    def add_to_legend(self, label: str, *artists: Any) -> None:
        """One entry, which shows these artists one over the other. A label that is there already is not repeated."""
        self._legend.setdefault(label, artists)

    def add_note(self, sentence: str) -> None:
        if sentence not in self._notes:
            self._notes.append(sentence)

    def render(self, file_format: str) -> bytes:
        """As "svg" or "png". The file has no date and no version of matplotlib, so it is the same every time."""
        file = io.BytesIO()
        title = short(f"{self._title}: {self._subtitle}", 500)
        omitted = {"Date": None, "Creator": None} if file_format == "svg" else {"Software": None}
        with _RENDERING:
            self._arrange()
            self.figure.savefig(file, format=file_format, dpi=_DPI, metadata={"Title": title} | omitted)
        return file.getvalue()

    def finished(self) -> Figure:
        """The figure, for use outside `STYLE`."""
        with _RENDERING:
            self._arrange()
            self.figure.set_dpi(_SCREEN_DPI)
            self.figure.draw_without_rendering()  # ticks are made when first drawn, and take the style of that moment
        return self.figure

    def _arrange(self) -> None:
        """Make the figure as tall as its parts, and place them. From the bottom: notes, legend, panels, heading."""
        subtitle = _wrapped(self._subtitle, _TEXT_SIZE)
        notes = _wrapped(" ".join(self._all_notes()), _NOTE_SIZE)
        labels = [short(label, 64) for label in self._legend]
        columns = _legend_columns(labels)

        heading_height = _MARGIN + _LINE_SPACING * (_TITLE_SIZE + _TEXT_SIZE * len(subtitle)) + _GAP
        notes_top = _MARGIN + _LINE_SPACING * _NOTE_SIZE * len(notes)
        panels_bottom = notes_top + _LEGEND_ROW_HEIGHT * math.ceil(len(labels) / columns) + _GAP
        height = heading_height + self._panel_height + panels_bottom
        self.figure.set_size_inches(_WIDTH / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
        panels = (0.01, panels_bottom / height, 0.97, self._panel_height / height)
        self.figure.set_layout_engine("constrained", rect=panels, h_pad=0.06)

        def write(lines: list[str], top: float, size: float, **style: Any) -> float:
            for line in lines:
                self.figure.text(_MARGIN / _WIDTH, (top - size) / height, line, size=size, **style)
                top -= _LINE_SPACING * size
            return top

        below_title = write([self._title], height - _MARGIN, _TITLE_SIZE, weight="bold")
        write(subtitle, below_title, _TEXT_SIZE, color=MUTED)
        write(notes, notes_top, _NOTE_SIZE, color=MUTED)
        if labels:
            corner = (_MARGIN / _WIDTH, (panels_bottom - _GAP / 2) / height)
            tight: Any = {"frameon": False, "borderpad": 0, "borderaxespad": 0, "columnspacing": 1.5}
            self.figure.legend(
                self._legend.values(), labels, loc="upper left", bbox_to_anchor=corner, ncols=columns, **tight
            )

    def _all_notes(self) -> list[str]:
        """A plot may be shown without its report, so it must say by itself that the fit is in doubt."""
        if not self._warning_codes:
            return self._notes
        warnings = ", ".join(self._warning_codes).replace("_", " ")
        return [*self._notes, f"The fit has warnings: {warnings}."]


def _text_width(line: str, size: float) -> float:
    return text_to_path.get_text_width_height_descent(line, FontProperties(size=size), False)[0]


def _wrapped(text: str, size: float) -> list[str]:
    """As lines that fit between the margins."""
    letters = 120
    while any(_text_width(line, size) > _WIDTH - 2 * _MARGIN for line in textwrap.wrap(text, letters)):
        letters -= 6
    return textwrap.wrap(text, letters)


def _legend_columns(labels: list[str]) -> int:
    """The most that fit. matplotlib fills one column after the other, and the longer columns come first."""
    widths = [_text_width(label, _TEXT_SIZE) + _LEGEND_SYMBOL_WIDTH for label in labels]
    for columns in range(min(len(labels), _MOST_LEGEND_COLUMNS), 1, -1):
        column_widths = [column.max() for column in np.array_split(widths, columns)]
        if sum(column_widths) <= _WIDTH - _MARGIN:
            return columns
    return 1
