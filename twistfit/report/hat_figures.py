"""The figure of one fit, and sheets with the curves of many molecules."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import Level, listed
from ..fitting.problem import OUTLIER
from ..studies.result import Fit, details_of
from ..studies.views.lines import Overlay, evenly
from ..studies.views.panels import Panel
from ..theory.terms import Index
from .canvas import (
    FORCE,
    ORANGE,
    SIGMA,
    Y_LABELS,
    colour_scale,
    colours,
    label,
    log_axis,
    plain_number,
)
from .verdict import stated

WIDTH = 7.2  # inches: two columns of a journal
_WHOLE, _CROWN = 3.2, 2.4  # heights in inches, of the whole hats and of a row of crowns
SHEET_COLUMNS, SHEET_ROWS = 4, 6
_MOST_POINTS = 20_000
_MOST_CROWNS = 8
_MOST_NAMED = 10  # series in a legend; more have a colour bar
X_LABELS = {"turns": "turns", "sigma": SIGMA, "force": FORCE}
_GREY = "0.45"
_KEY: dict[str, dict[str, Any]] = {
    "fitted": {"marker": "o", "ls": ""},
    "not used": {"marker": "o", "ls": "", "mfc": "none"},
    "melted": {"marker": "x", "ls": ""},
    "glitch": {"marker": "s", "ls": "", "mfc": "none", "mec": "red", "ms": 8},
    "fit": {"lw": 1.2},
    "Marko's flank": {"lw": 0.9, "ls": (0, (4, 2))},
    "line through\nthe flank": {"lw": 0.6, "color": _GREY},
}


class Drawing:
    """A panel with its lines and colours. It remembers what the legend must explain."""

    def __init__(self, panel: Panel, overlay: Overlay, most: int = _MOST_POINTS) -> None:
        self.panel, self.count = panel, len(panel.levels)
        self.lines, self.shift = overlay
        self.residual = panel.residual - self.shift
        self.bar = None
        if self.count > _MOST_NAMED:
            self.bar = colour_scale(panel.levels, log=panel.along != "force")
        self.shades = to_rgba_array(
            self.bar.to_rgba(panel.levels) if self.bar else colours(self.count)
        )
        self.used, self.kinds = panel.cut == 0, set[str]()
        self.shown = np.ones(len(panel.x), dtype=bool)
        if len(panel.x) > most:
            self.shown = np.random.default_rng(0).permutation(len(panel.x)) < most
        self.shown |= (panel.cut == OUTLIER) | (self.used & (self.used.sum() < most / 2))
        self.melted = np.zeros(len(panel.x), dtype=bool)
        for series, line in self.lines.items():
            self.melted[panel.series == series] = line.melted

    def points(self, axes: Axes, which: Index, size: float, residual: bool) -> None:
        panel = self.panel
        y = self.residual if residual else panel.y
        for kind, chosen in (
            ("not used", which[~self.used[which] & ~self.melted[which]]),
            ("melted", which[self.melted[which]]),
            ("fitted", which[self.used[which]]),
            ("glitch", which[panel.cut[which] == OUTLIER]),
        ):
            if not chosen.size:
                continue
            self.kinds.add(kind)
            key = _KEY[kind]
            ink = key.get("mec", self.shades[panel.series[chosen]])
            if kind == "not used" and size < 2 and self.count == 1:
                ink = "0.7"  # an open circle this small looks filled
            fill: Any = (
                {"facecolors": "none", "edgecolors": ink} if "mfc" in key else {"color": ink}
            )
            axes.scatter(
                panel.x[chosen], y[chosen], key.get("ms", size) ** 2, marker=key["marker"],
                lw=max(size / 6, 0.4), rasterized=len(which) > 2000, zorder=2, **fill,
            )  # fmt: skip
        if self.shown.sum() < 1000 and size > 2 and np.isfinite(panel.error[which]).any():
            x, error, ink = panel.x[which], panel.error[which], self.shades[panel.series[which]]
            axes.vlines(x, y[which] - error, y[which] + error, color=ink, lw=0.6)

    def model(self, axes: Axes, series: int, crowded: bool) -> None:
        line, ink = self.lines[series], "black" if crowded else self.shades[series]
        drawn = [("fit", line.x, line.fitted), ("Marko's flank", line.x, line.beyond)]
        for kind, x, y in drawn + [("line through\nthe flank", *ends) for ends in line.straight]:
            if np.isfinite(y).any():
                self.kinds.add(kind)
                style: dict[str, Any] = {"color": ink} | _KEY[kind]
                axes.plot(x, y, scalex=False, scaley=False, **style)

    def draw(
        self,
        axes: Axes,
        below: Axes | None = None,
        only: int | None = None,
        crown: bool = False,
        size: float = 0.0,
    ) -> None:
        """Every series or `only` one. `crown` closes in on the points that were fitted."""
        panel, chosen = self.panel, self.shown.copy()
        if only is not None:
            chosen &= panel.series == only
        frame = chosen & self.used if crown else chosen
        low, high = _padded(panel.x[frame], 0.1 if crown else 0.03)
        chosen &= (panel.x >= low) & (panel.x <= high)
        count = int(chosen.sum()) * (1 if only is None else 4)
        size = size or (3.8 if count < 300 else 2.8 if count < 1000 else 1.8)
        self.points(axes, np.flatnonzero(chosen), size, residual=False)
        if below is not None:
            self.points(below, np.flatnonzero(chosen), size, residual=True)
        sizes = np.bincount(panel.series[chosen], minlength=self.count)
        for series in self.lines if only is None else [only]:
            self.model(axes, series, crowded=sizes[series] > 90)
        heights = np.append(panel.y[frame], (panel.y - self.residual)[frame & self.used])
        axes.set_ylim(_padded(heights, 0.12 if crown else 0.05))
        if panel.along == "force":
            axes.set_xscale("log")
            axes.set_xlim(panel.x.min() / 1.1, panel.x.max() * 1.1)
            log_axis(axes)
        else:
            axes.set_xlim(low, high)
        if below is not None:
            below.axhline(0, color="0.5", lw=0.6, zorder=0)
            # Points that were not used can be far off, and would flatten those that matter.
            reach = 1.3 * np.abs(self.residual[self.used]).max(initial=1e-6)
            below.set_ylim(-reach, reach)
            below.yaxis.set_major_locator(MaxNLocator(3, symmetric=True, steps=[1, 2, 4, 5, 10]))
            axes.tick_params(labelbottom=False)

    def legend(self, axes: Axes) -> None:
        """Beside the axes: the series by name or on a colour bar, and what the marks mean."""
        panel = self.panel
        named = list(zip(panel.names, self.shades, strict=True))[::-1] if not self.bar else []
        handles = [Line2D([], [], color=c, lw=3, label=name) for name, c in named]
        handles *= self.count > 1 or panel.along != "force" or bool(panel.levels[0])
        for kind in (kind for kind in _KEY if kind in self.kinds):
            style: dict[str, Any] = {"color": "0.2", "ms": 4, "label": kind} | _KEY[kind]
            handles.append(Line2D([], [], **style))
        axes.legend(
            handles=handles, loc="lower left" if self.bar else "upper left", fontsize=7.5,
            bbox_to_anchor=(1, 0 if self.bar else 1), labelspacing=0.35, borderaxespad=0.2,
        )  # fmt: skip
        if self.bar:
            place = axes.inset_axes((1.03, 0.5, 0.025, 0.5))
            self.colour_bar(place, self.bar)
            place.tick_params(labelsize=7.5)

    def colour_bar(self, place: Axes, scale: ScalarMappable) -> None:
        """Draws the colours of the series. Each tick names a force that was measured."""
        levels, bar = self.panel.levels, place.figure.colorbar(scale, cax=place)
        at = np.asarray(scale.norm(levels))
        ticks = np.unique(np.abs(at - np.linspace(0, 1, 5)[:, None]).argmin(axis=1))
        ticks = ticks[np.diff(at[ticks], prepend=-1) > 0.1]
        bar.set_ticks(levels[ticks].tolist(), labels=[self.panel.names[n] for n in ticks])
        bar.minorticks_off()

    def crowns(self) -> list[int]:
        """The series whose crowns get a place of their own, spread over the forces."""
        panel = self.panel
        if panel.family != "extension" or panel.along == "force":
            return []
        if self.count == 1 and self.used.mean() > 0.8:
            return []
        counts = np.bincount(panel.series[self.used], minlength=self.count)
        return evenly(
            np.array([n for n in self.lines if counts[n] > 1], dtype=np.intp), _MOST_CROWNS
        )

    def height(self) -> float:
        """In inches."""
        if crowns := self.crowns():
            return _WHOLE + _CROWN * _crown_grid(len(crowns))[0]
        return 3.0 if _side_by_side(self) else 4.2


def _padded(values: Any, share: float) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = share * (high - low) or 0.01 * abs(high) or 1e-3
    return low - margin, high + margin


def _crown_grid(count: int) -> tuple[int, int]:
    rows = 1 if count <= 4 else 2
    return rows, math.ceil(count / rows)


def _side_by_side(drawing: Drawing) -> bool:
    panel = drawing.panel
    return panel.family == "torque" and panel.along != "force" and 0 < drawing.used.mean() < 0.8


def y_label_of(panel: Panel, result: Fit) -> str:
    """Returns the label of a panel's vertical axis."""
    if panel.family != "extension" or panel.unit != "nm":
        return Y_LABELS[panel.family]
    drifts = any(name.startswith("drift") and p.value for name, p in result.parameters.items())
    return "extension less drift (nm)" if drifts else "extension (nm)"


def _pair(figure: Any, place: SubplotSpec) -> tuple[Axes, Axes]:
    grid = place.subgridspec(2, 1, height_ratios=[2, 1], hspace=0.02)
    axes = figure.add_subplot(grid[0])
    return axes, figure.add_subplot(grid[1], sharex=axes)


def _mark_melting(drawing: Drawing, axes: Axes) -> None:
    panel, melted = drawing.panel, drawing.melted
    if melted.any() and panel.family == "extension":
        place = (float(np.median(panel.x[melted])), float(panel.y[melted].max()))
        axes.annotate(
            "melted", place, (0, 5), textcoords="offset points", ha="center", size=8, color="0.3"
        )
        low, high = axes.get_ylim()
        axes.set_ylim(low, max(high, place[1] + 0.09 * (high - low)))


def _state_shift(drawing: Drawing, axes: Axes, series: int) -> None:
    """Writes how far the mixed model moved a line, since the residuals no longer show it."""
    panel = drawing.panel
    shift = float(drawing.shift[drawing.used & (panel.series == series)].mean())
    decimals, unit = (1, " nm") if panel.unit == "nm" else (4, "")
    if round(shift, decimals):
        size = f"{shift:+.{decimals}f}{unit}"
        text = f"line moved\nby {size}".replace("-", "\N{MINUS SIGN}")
        axes.text(0.5, 0.03, text, transform=axes.transAxes, ha="center", size=6.5, color="0.3")


def _draw_panel(drawing: Drawing, figure: Any, y_label: str) -> None:
    panel, crowns = drawing.panel, drawing.crowns()
    x_label, residual = X_LABELS[panel.along], f"residual ({panel.unit})"
    if crowns:
        rows, columns = _crown_grid(len(crowns))
        upper, lower = figure.subfigures(2, height_ratios=[_WHOLE, _CROWN * rows])
        whole = upper.subplots()
        drawing.draw(whole)
        whole.set_xlabel(x_label)
        grid = lower.add_gridspec(rows, columns)
        for number, series in enumerate(crowns):
            axes, below = _pair(lower, grid[divmod(number, columns)])
            drawing.draw(axes, below, series, crown=True)
            _state_shift(drawing, axes, series)
            axes.set_title(f"crown at {panel.names[series]}", size=8.5, pad=3)
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            below.xaxis.set_major_locator(MaxNLocator(3 if columns > 2 else 6, steps=[1, 2, 5, 10]))
            below.xaxis.set_major_formatter(plain_number)
            below.set_xlabel("σ" if panel.along == "sigma" else x_label, labelpad=1)
            for each in (axes, below):
                each.tick_params(labelsize=7.5)
            if number % columns == 0:
                axes.set_ylabel(y_label.replace(" less drift", ""), size=8)
                below.set_ylabel(residual, size=7.5)
    elif _side_by_side(drawing):
        grid = figure.add_gridspec(1, 2, width_ratios=[3, 2])
        whole, (close, below) = figure.add_subplot(grid[0]), _pair(figure, grid[1])
        drawing.draw(whole)
        drawing.draw(close, below, crown=True)
        whole.set_xlabel(x_label)
        close.set_title("where it was fitted", size=8.5, pad=3)
        below.set_xlabel(x_label)
        below.set_ylabel(residual, size=7.5)
    else:
        whole, below = _pair(figure, figure.add_gridspec()[0])
        drawing.draw(whole, below)
        below.set(xlabel=x_label, ylabel=residual)
    whole.set_ylabel(y_label)
    _mark_melting(drawing, whole)
    drawing.legend(whole)
    counts = {
        "points": (int(drawing.shown.sum()), len(panel.x)),
        "lines": (len(drawing.lines), drawing.count),
    }
    if some := [f"{n:,} of {of:,} {name}" for name, (n, of) in counts.items() if n < of]:
        whole.text(1, 0.01, f"{listed(some)} drawn", transform=whole.transAxes, ha="right", size=7)


def draw_fit(result: Fit, figure: Figure) -> None:
    """For each observable the whole curves, and close up the part that was fitted."""
    details = details_of(result)
    drawings = [Drawing(panel, details.lines(panel)) for panel in details.panels()]
    heights = [drawing.height() for drawing in drawings]
    figure.set_size_inches(WIDTH, 0.4 + sum(heights))
    parts = figure.subfigures(len(drawings), squeeze=False, height_ratios=heights)[:, 0]
    for drawing, part in zip(drawings, parts, strict=True):
        _draw_panel(drawing, part, y_label_of(drawing.panel, result))
    molecules = details.problem.molecules
    names = ", ".join(map(label, molecules)) if len(molecules) <= 6 else ""
    if not 0 < len(names) <= 80:
        names = f"{len(molecules)} molecules"
    shown = ["A", "C", *["P"] * any("Marko's flank" in drawing.kinds for drawing in drawings)]
    values = ",  ".join(stated(name, result.parameters[name]) for name in shown)
    title = f"{names}\n{values}  (total errors; {result.model} model)"
    if faults := [n.code for n in result.warnings if n.level is Level.FAULT]:
        title += f"\nDo not quote yet: {listed(dict.fromkeys(faults))}"
    figure.suptitle(title, x=0.01, ha="left", size=9)


class Thumbnail(NamedTuple):
    """One molecule on a sheet."""

    name: str
    remark: str
    bad: bool
    panel: Panel
    overlay: Overlay


def sheets(thumbnails: Sequence[Thumbnail]) -> Iterator[Sequence[Thumbnail]]:
    """As many as fit on a printed page."""
    count = SHEET_COLUMNS * SHEET_ROWS
    return (thumbnails[first : first + count] for first in range(0, len(thumbnails), count))


def draw_sheet(thumbnails: Sequence[Thumbnail], figure: Figure) -> None:
    """Placed by hand, since a layout engine would take longer than the drawing."""
    columns = min(SHEET_COLUMNS, 2 if len(thumbnails) <= 4 else 3 + (len(thumbnails) > 9))
    rows, width = math.ceil(len(thumbnails) / columns), WIDTH / columns
    height = 0.82 * width
    figure.set_layout_engine("none")
    figure.set_size_inches(WIDTH, rows * height)
    for number, (name, remark, bad, panel, overlay) in enumerate(thumbnails):
        row, column = divmod(number, columns)
        left, bottom = column * width + 0.4, (rows - 1 - row) * height + 0.32
        box = (left / WIDTH, bottom / (rows * height))
        axes = figure.add_axes((*box, (width - 0.46) / WIDTH, (height - 0.64) / (rows * height)))
        Drawing(panel, overlay, 2000).draw(axes, size=1.8)
        if panel.along != "force":
            axes.xaxis.set_major_formatter(plain_number)
            axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=6, length=2, pad=1)
        along = {"sigma": "σ", "force": "pN"}.get(panel.along, panel.along)
        axes.text(
            0.5, -0.2 / (height - 0.64), f"{panel.unit} against {along}", size=6, color="0.3",
            ha="center", va="center", transform=axes.transAxes,
        )  # fmt: skip
        axes.text(
            -0.3 / (width - 0.46), 1.03, f"{label(name, int(14 * width))}\n{remark}", size=7,
            color=ORANGE if bad else "black", va="bottom", transform=axes.transAxes,
        )  # fmt: skip
