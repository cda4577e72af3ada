"""Makes, styles and saves figures, and holds the colours, axes and legends that they share.

Figures are drawn without pyplot, so no screen is needed.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from ..theory.terms import Array
from .files import replacing
from .text import printable

Draw = Callable[[Figure], None]

SIGMA = "supercoiling density σ"
FORCE = "force (pN)"
Y_LABELS = {"extension": "extension z/L", "torque": "torque (pN nm)", "ceff": "C_eff (nm)"}
BLUE, ORANGE, GREEN = "#1f5fa8", "#c8500a", "#2a8040"

_STYLE: Any = {
    "text.parse_math": True,  # for a user's own labels; `label` keeps a name from being a formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
TWO_COLUMNS = 7.2  # inches: the width of a journal's page
_COLUMN_WIDTH = 3.4  # inches; 86 mm is one column of most journals
_COLUMN_HEIGHT = 2.7
_COLUMN_STYLE: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
}
_SCREEN_DPI = 130
_PAGE_DPI = 200
_COLUMN_DPI = 600
_CLEARANCE = 0.02  # around a legend or an inset, as a fraction of the axes
_LAYOUT_SLACK = 1.25  # the axes may become narrower by this factor, once their labels have room
_GROWTHS = (0, 0.06, 0.12)  # by which an axis may be lengthened to make room for a legend
# The ratios of a logarithmic axis' ends above which 1, 2 and 5, or all digits, would crowd it.
_DECADES_ONLY_ABOVE = 2000
_THREE_TICKS_ABOVE = 6


def colours(count: int) -> list[Any]:
    """Returns so many colours, for low force to high, in an order that survives greyscale."""
    return [BLUE] if count == 1 else list(mpl.colormaps["plasma"](np.linspace(0, 0.85, count)))


def colour_scale(values: Array, log: bool) -> ScalarMappable:
    """Returns a colour bar's scale, which spreads `colours` over the range of these values."""
    low, high = values.min(), values.max()
    norm = LogNorm(low, high) if log else Normalize(low, high)
    return ScalarMappable(norm, ListedColormap(colours(128)))


def label(name: str, longest: int = 40) -> str:
    """Returns a user's name as it is drawn: short, printable, and never a formula."""
    name = printable(name)
    if len(name) > longest:
        name = f"{name[: longest - 12]}…{name[-11:]}"
    return name.replace("$", r"\$")


def plain_number(value: float, _: object) -> str:
    """Returns a tick's label without trailing zeros, as a formatter of matplotlib's."""
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def round_ticks(most: int) -> MaxNLocator:
    """Returns a locator that parts an axis into `most` steps or fewer, of 1, 2 or 5 times 10^n."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def log_axis(axes: Axes, which: str = "x") -> None:
    """Makes the "x" or the "y" axis logarithmic, with plain numbers on it."""
    axis: Axis
    if which == "x":
        axes.set_xscale("log")
        axis = axes.xaxis
    else:
        axes.set_yscale("log")
        axis = axes.yaxis
    low, high = axis.get_view_interval()
    if high / low > _DECADES_ONLY_ABOVE:
        ticks_in_decade = [1]
    elif high / low > _THREE_TICKS_ABOVE:
        ticks_in_decade = [1, 2, 5]
    else:
        ticks_in_decade = list(range(1, 10))
    axis.set_major_locator(LogLocator(subs=ticks_in_decade))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def _marks(axes: Axes) -> Array:
    """Returns the points and the vertices of the lines that are drawn, as fractions of the axes."""
    drawn = [np.asarray(line.get_xydata()) for line in axes.lines]
    drawn += [np.asarray(collection.get_offsets()) for collection in axes.collections]
    marks: Array = (axes.transData + axes.transAxes.inverted()).transform(np.concatenate(drawn))
    return marks


def _candidate_boxes(width: float, height: float) -> list[Bbox]:
    """Returns boxes of this size in the corners, then along the lower edge from the middle out."""
    right, top = 1 - width - _CLEARANCE, 1 - height
    corners = [(right, top), (_CLEARANCE, top), (right, _CLEARANCE), (_CLEARANCE, _CLEARANCE)]
    along_bottom = sorted(np.linspace(_CLEARANCE, right, 21), key=lambda x: abs(x - right / 2))
    places = corners + [(left, _CLEARANCE) for left in along_bottom]
    return [Bbox.from_bounds(left, bottom, width, height) for left, bottom in places]


def empty_place(
    axes: Axes, width: float, height: float, occupied: Sequence[Bbox] = ()
) -> Bbox | None:
    """Returns a box of this size that covers no data and no `occupied` box, or else None.

    Sizes are fractions of the axes. To make room, the vertical axis may grow a little.
    """
    boxes = [
        box
        for box in _candidate_boxes(width, height)
        if not any(box.overlaps(other) for other in occupied)
    ]
    # An inset or a key that is already placed would not follow a change of the axis.
    growths = (0,) if occupied else _GROWTHS
    low, high = axes.get_ylim()
    for growth in growths:
        axes.set_ylim(low, high + growth * (high - low))
        marks = _marks(axes)
        for box in boxes:
            if not box.padded(_CLEARANCE).count_contains(marks):
                return box
    axes.set_ylim(low, high)
    return None


def place_legend(axes: Axes, handles: Sequence[Any], occupied: Sequence[Bbox] = ()) -> None:
    """Draws a compact legend where it covers no data: inside the axes, or else at their right."""
    legend = axes.legend(
        handles=handles,
        loc="upper left",
        frameon=False,
        borderpad=0.1,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        labelspacing=0.25,
    )
    size = legend.get_window_extent().transformed(axes.transAxes.inverted())
    place = empty_place(axes, _LAYOUT_SLACK * size.width, size.height, occupied)
    legend.set_bbox_to_anchor((1 + _CLEARANCE, 1) if place is None else (place.x0, place.y1))


@contextmanager
def _house_style() -> Iterator[None]:
    """Applies twistfit's style for a while, and hides warnings that a user cannot act on."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


class _Figure(Figure):
    """A figure that keeps its text editable in whatever it saves, and shows in a notebook."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Saves the figure as matplotlib does, by default at a resolution that is fit to print."""
        is_one_column = self.get_figwidth() <= _COLUMN_WIDTH
        options.setdefault("dpi", _COLUMN_DPI if is_one_column else _PAGE_DPI)
        with _house_style():
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """Returns the PNG file that a notebook shows."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=self.dpi)
        return buffer.getvalue()


def new_figure(draw: Draw) -> Figure:
    """Returns a new figure with this drawing. matplotlib's own settings stay as they are."""
    with _house_style():
        figure = _Figure(figsize=(7.5, 5), dpi=_SCREEN_DPI, layout="constrained")
        draw(figure)
    return figure


def one_column(draw_in: Callable[[Axes], None], figure: Figure) -> None:
    """Draws a single panel at the width of a journal's column."""
    figure.set_size_inches(_COLUMN_WIDTH, _COLUMN_HEIGHT)
    with mpl.rc_context(_COLUMN_STYLE):
        draw_in(figure.subplots())


def render(draw: Draw, kind: str = "png") -> bytes:
    """Returns a figure as the bytes of a png, svg or pdf file."""
    buffer = io.BytesIO()
    new_figure(draw).savefig(buffer, format=kind)
    return buffer.getvalue()


def save(draw: Draw, path: str) -> None:
    """Draws a figure and writes it to a file, in the format that the suffix names."""
    content = render(draw, Path(path).suffix[1:].lower())
    with replacing(path, binary=True) as file:
        file.write(content)
