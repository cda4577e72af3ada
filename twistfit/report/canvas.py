"""What all figures share. They are drawn without pyplot, so no screen is needed."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..theory.terms import Array
from .files import replacing
from .text import printable

Draw = Callable[[Figure], None]

SIGMA = "supercoiling density σ"
FORCE = "force (pN)"
Y_LABELS = {"extension": "extension z/L", "torque": "torque (pN nm)", "ceff": "C_eff (nm)"}
BLUE, ORANGE = "#1f5fa8", "#c8500a"

_STYLE: Any = {
    "text.parse_math": False,  # a molecule's name is never a formula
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


def colours(count: int) -> list[Any]:
    """From low force to high, in an order that survives greyscale."""
    return [BLUE] if count == 1 else list(mpl.colormaps["plasma"](np.linspace(0, 0.85, count)))


def colour_scale(values: Array, log: bool) -> ScalarMappable:
    """The same colours for a colour bar."""
    norm = (LogNorm if log else Normalize)(values.min(), values.max())
    return ScalarMappable(norm, ListedColormap(colours(128)))


def label(name: str, longest: int = 40) -> str:
    """A user's name, fit to be drawn."""
    name = printable(name)
    return name if len(name) <= longest else f"{name[: longest - 12]}…{name[-11:]}"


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


def render(draw: Draw, kind: str = "png") -> bytes:
    """A figure as the bytes of a png, svg or pdf file."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure, buffer = Figure(figsize=(7.5, 5), layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(buffer, format=kind, dpi=200)
    return buffer.getvalue()


def save(draw: Draw, path: str) -> None:
    """In the format that the suffix names."""
    content = render(draw, Path(path).suffix[1:].lower())
    with replacing(path, binary=True) as file:
        file.write(content)
