"""What all figures share. They are drawn without pyplot, so no screen is needed."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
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
_COLUMN = (3.4, 2.7)  # inches; 86 mm is one column of most journals
_COLUMN_STYLE: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
}
_SCREEN_DPI, _PAGE_DPI, _COLUMN_DPI = 130, 200, 600
_CLEARANCE = 0.02  # around a legend or an inset, as a fraction of the axes
_LAYOUT_SLACK = 1.25  # the axes may become narrower by this factor, once their labels have room
_GROWTHS = (0, 0.06, 0.12)  # by which an axis may be lengthened to make room for a legend


def colours(count: int) -> list[Any]:
    """From low force to high, in an order that survives greyscale."""
    return [BLUE] if count == 1 else list(mpl.colormaps["plasma"](np.linspace(0, 0.85, count)))


def colour_scale(values: Array, log: bool) -> ScalarMappable:
    """The same colours for a colour bar."""
    norm = (LogNorm if log else Normalize)(values.min(), values.max())
    return ScalarMappable(norm, ListedColormap(colours(128)))


def label(name: str, longest: int = 40) -> str:
    """Returns a user's name as it is drawn: short, printable, and never a formula."""
    name = printable(name)
    if len(name) > longest:
        name = f"{name[: longest - 12]}…{name[-11:]}"
    return name.replace("$", r"\$")


def plain_number(value: float, _: object) -> str:
    """A tick's label without trailing zeros."""
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def log_axis(axes: Axes, which: str = "x") -> None:
    """A logarithmic axis with plain numbers on it."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    steps = (1,) if high / low > 2000 else (1, 2, 5) if high / low > 6 else tuple(range(1, 10))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def _marks(axes: Axes) -> Array:
    """Returns the points and the vertices of the lines that are drawn, as fractions of the axes."""
    drawn = [np.asarray(line.get_xydata()) for line in axes.lines]
    drawn += [np.asarray(collection.get_offsets()) for collection in axes.collections]
    marks: Array = (axes.transData + axes.transAxes.inverted()).transform(np.concatenate(drawn))
    return marks


def empty_place(axes: Axes, width: float, height: float, taken: Sequence[Bbox] = ()) -> Bbox | None:
    """Returns a box of this size that covers no data, in fractions of the axes, or else None.

    The corners are tried first, then the lower edge. To make room, the axis may grow a little.
    """
    right, top = 1 - width - _CLEARANCE, 1 - height
    along_bottom = sorted(np.linspace(_CLEARANCE, right, 21), key=lambda x: abs(x - right / 2))
    corners = [(right, top), (_CLEARANCE, top), (right, _CLEARANCE), (_CLEARANCE, _CLEARANCE)]
    places = corners + [(left, _CLEARANCE) for left in along_bottom]
    boxes = [Bbox.from_bounds(left, bottom, width, height) for left, bottom in places]
    boxes = [box for box in boxes if not any(box.overlaps(other) for other in taken)]
    low, high = axes.get_ylim()
    # An inset or a key that is already placed would not follow a change of the axis.
    for growth in (0,) if taken else _GROWTHS:
        axes.set_ylim(low, high + growth * (high - low))
        marks = _marks(axes)
        for box in boxes:
            if not box.padded(_CLEARANCE).count_contains(marks):
                return box
    axes.set_ylim(low, high)
    return None


def place_legend(axes: Axes, handles: Sequence[Any], taken: Sequence[Bbox] = ()) -> None:
    """Draws a compact legend where it covers no data: inside the axes, or else at their right."""
    legend = axes.legend(
        handles=handles, loc="upper left", frameon=False, borderpad=0.1, borderaxespad=0,
        handlelength=1.2, handletextpad=0.4, labelspacing=0.25,
    )  # fmt: skip
    size = legend.get_window_extent().transformed(axes.transAxes.inverted())
    place = empty_place(axes, _LAYOUT_SLACK * size.width, size.height, taken)
    legend.set_bbox_to_anchor((1 + _CLEARANCE, 1) if place is None else (place.x0, place.y1))


@contextmanager
def _house_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


class _Figure(Figure):
    """A figure that keeps its text editable in whatever it saves, and shows in a notebook."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Saves the figure as matplotlib does, by default at a resolution that is fit to print."""
        options.setdefault("dpi", _COLUMN_DPI if self.get_figwidth() <= _COLUMN[0] else _PAGE_DPI)
        with _house_style():
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=self.dpi)
        return buffer.getvalue()


def drawn(draw: Draw) -> Figure:
    """Returns a new figure with this drawing. matplotlib's own settings stay as they are."""
    with _house_style():
        figure = _Figure(figsize=(7.5, 5), dpi=_SCREEN_DPI, layout="constrained")
        draw(figure)
    return figure


def one_column(draw_in: Callable[[Axes], None], figure: Figure) -> None:
    """Draws a single panel at the width of a journal's column."""
    figure.set_size_inches(*_COLUMN)
    with mpl.rc_context(_COLUMN_STYLE):
        draw_in(figure.subplots())


def render(draw: Draw, kind: str = "png") -> bytes:
    """Returns a figure as the bytes of a png, svg or pdf file."""
    buffer = io.BytesIO()
    drawn(draw).savefig(buffer, format=kind)
    return buffer.getvalue()


def save(draw: Draw, path: str) -> None:
    """In the format that the suffix names."""
    content = render(draw, Path(path).suffix[1:].lower())
    with replacing(path, binary=True) as file:
        file.write(content)
