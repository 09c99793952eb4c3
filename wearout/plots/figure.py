"""The frame of every plot: a heading, panels, a legend and notes, stacked so that none can cover another."""

import io
import textwrap
import threading
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from wearout.plots.context import PlotContext
from wearout.plots.wording import family_name, short

INK, MUTED, PALE = "#1b2430", "#566070", "#e3e6ea"
# Okabe and Ito's palette without its yellow and black, and two of Paul Tol's. Markers tell the series apart as well.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
MARKERS = "os^DvPX*"

# In points.
_WIDTH, _MARGIN = 420.0, 8.0
_TITLE, _TEXT, _NOTE = 12.0, 9.0, 8.0
_LEADING = 1.4
_LEGEND_ROW, _LEGEND_KEY = 14.0, 42.0
_DPI = 200

_RENDERING = threading.Lock()  # matplotlib's fonts and text caches are shared

matplotlib.rcdefaults()  # a matplotlibrc on one replica must not change its plots
matplotlib.rcParams.update(
    {
        "text.parse_math": False,
        "svg.fonttype": "none",  # text stays text, and the browser finds glyphs that DejaVu lacks
        "svg.hashsalt": "wearout",  # ids are otherwise random
        "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
        "font.size": _TEXT,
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
)
warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")


class FigureBuilder:
    def __init__(self, context: PlotContext, title: str, where: str = "", height: float = 240) -> None:
        version = context.version
        self.figure = Figure(dpi=72)
        self._title, self._height = title, height
        self._subject = f"{version.reference} · {family_name(version.document['family'])}"
        self._subject += f" · at {short(where, 300)}" if where else ""
        self._keys: dict[str, Any] = {}
        self._notes = ["The training table is damaged, so no data is shown."] if version.damage else []
        self._cautions = ", ".join(dict.fromkeys(each["code"].replace("_", " ") for each in context.model.warnings))

    def key(self, label: str, *artists: Any) -> None:
        """An entry of the legend, which shows these artists one over the other."""
        self._keys.setdefault(label, artists)

    def note(self, sentence: str) -> None:
        if sentence not in self._notes:
            self._notes.append(sentence)

    def render(self, file_format: str) -> bytes:
        file = io.BytesIO()
        title = short(f"{self._title}: {self._subject}", 500)
        unstamped = {"Date": None, "Creator": None} if file_format == "svg" else {"Software": None}
        with _RENDERING:
            self._arrange()
            self.figure.savefig(file, format=file_format, dpi=_DPI, metadata={"Title": title} | unstamped)
        return file.getvalue()

    def _arrange(self) -> None:
        heading = [(self._title, _TITLE), *((line, _TEXT) for line in _wrapped(self._subject, _TEXT))]
        # A plot is embedded without its report, so it must say by itself that the fit is in doubt.
        doubts = [f"The fit has warnings: {self._cautions}."] if self._cautions else []
        notes = [(line, _NOTE) for line in _wrapped(" ".join([*self._notes, *doubts]), _NOTE)]
        labels = [short(label, 64) for label in self._keys]
        columns = _legend_columns(labels)
        top = _MARGIN + _LEADING * sum(size for _, size in heading) + 4
        under_legend = _MARGIN + _LEADING * _NOTE * len(notes)
        bottom = under_legend + _LEGEND_ROW * -(-len(labels) // columns) + 4
        height = top + self._height + bottom
        self.figure.set_size_inches(_WIDTH / 72, height / 72)
        body = (0.01, bottom / height, 0.97, self._height / height)
        self.figure.set_layout_engine("constrained", rect=body, h_pad=0.06)
        for lines, level in ((heading, height - _MARGIN), (notes, under_legend)):
            for line, size in lines:
                style: Any = {"weight": "bold"} if size == _TITLE else {"color": MUTED}
                self.figure.text(_MARGIN / _WIDTH, (level - size) / height, line, size=size, **style)
                level -= _LEADING * size
        if labels:
            corner = (_MARGIN / _WIDTH, (bottom - 2) / height)
            tight: Any = {"frameon": False, "borderpad": 0, "borderaxespad": 0, "columnspacing": 1.5}
            self.figure.legend(
                self._keys.values(), labels, loc="upper left", bbox_to_anchor=corner, ncols=columns, **tight
            )


def _length(line: str, size: float) -> float:
    return text_to_path.get_text_width_height_descent(line, FontProperties(size=size), False)[0]


def _wrapped(text: str, size: float) -> list[str]:
    letters = 120
    while any(_length(line, size) > _WIDTH - 2 * _MARGIN for line in textwrap.wrap(text, letters)):
        letters -= 6
    return textwrap.wrap(text, letters)


def _legend_columns(labels: list[str]) -> int:
    """The most that fit, where the legend fills one column after the other and the longer ones come first."""
    widths = [_length(label, _TEXT) + _LEGEND_KEY for label in labels]
    for columns in range(min(len(labels), 4), 1, -1):
        rows, longer = divmod(len(labels), columns)
        starts = [column * rows + min(column, longer) for column in range(columns + 1)]
        if sum(max(widths[starts[column] : starts[column + 1]]) for column in range(columns)) <= _WIDTH - _MARGIN:
            return columns
    return 1
