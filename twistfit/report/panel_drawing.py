"""Draws one panel of a fit's points with the model's lines, and the key that explains them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..fitting.problem import OUTLIER
from ..studies.views.lines import FitOverlay
from ..studies.views.panels import Panel
from ..theory.terms import Array, Index, Mask
from .canvas import colour_scale, colours, log_axis

_MOST_POINTS = 20_000  # more are slow to draw and add nothing, so a random sample stands for them
_MOST_VECTOR_POINTS = 2000  # more would make an SVG or a PDF huge, and are drawn as pixels
_MOST_ERROR_BARS = 999  # more would hide the points
_MOST_NAMED = 10  # series in a legend; more have a colour bar
_CROWDED = 90  # points of a series; more would hide a line of their own colour, so it is black
_SMALL_MARKER = 2  # in points; a smaller open circle looks filled, and has no room for an error bar
_LEAST_TICK_GAP = 0.1  # as a fraction of a colour bar, so that its labels do not overlap

MARKO_FLANK = "Marko's flank"
_STRAIGHT_FLANK = "line through\nthe flank"
# Each kind of mark, by its label and in the order of the legend.
_STYLES: dict[str, dict[str, Any]] = {
    "fitted": {"marker": "o", "ls": ""},
    "not used": {"marker": "o", "ls": "", "mfc": "none"},
    "melted": {"marker": "x", "ls": ""},
    "glitch": {"marker": "s", "ls": "", "mfc": "none", "mec": "red", "ms": 8},
    "fit": {"lw": 1.2},
    MARKO_FLANK: {"lw": 0.9, "ls": (0, (4, 2))},
    _STRAIGHT_FLANK: {"lw": 0.6, "color": "0.45"},
}


def _padded_range(values: Array, share: float) -> tuple[float, float]:
    """Returns the range of some values, widened at each end by a share of it. It is never empty."""
    low, high = float(values.min()), float(values.max())
    if high > low:
        margin = share * (high - low)
    elif high != 0:
        margin = 0.01 * abs(high)
    else:
        margin = 1e-3
    return low - margin, high + margin


def _marker_size(count: int) -> float:
    """Returns the size of a marker, in points, at which so many fill a whole panel."""
    if count < 300:
        return 3.8
    if count < 1000:
        return 2.8
    return 1.8


def _sample(panel: Panel, most: int) -> Mask:
    """Returns which points to draw: a random sample of `most`, and every glitch.

    The fitted points are all drawn too, if they are few.
    """
    count = len(panel.x)
    if count <= most:
        return np.ones(count, dtype=bool)
    chosen: Mask = np.random.default_rng(0).permutation(count) < most
    chosen |= panel.cut == OUTLIER
    used = panel.cut == 0
    if used.sum() < most / 2:
        chosen |= used
    return chosen


class PanelDrawing:
    """A panel with its lines and colours, which can be drawn whole or in parts on several axes.

    A series is the points of one force, or of one twist if the panel runs along the force.

    Attributes:
        lines: the model's lines, by series.
        shift: at each point, how far the mixed model has moved its curve's line.
        residual: each point's distance from its line.
        used, melted, shown: whether each point was fitted, lies on a melted side, or is drawn.
        colour_scale: that of the colour bar, or None if the series are few enough for a legend.
        colours: a row of RGBA for each series.
        marks_drawn: the kinds of mark drawn so far, which the legend must explain.
    """

    def __init__(self, panel: Panel, overlay: FitOverlay, most_points: int = _MOST_POINTS) -> None:
        self.panel = panel
        self.series_count = len(panel.levels)
        self.lines = overlay.lines
        self.shift = overlay.shift
        self.residual = panel.residual - overlay.shift
        self.used = panel.cut == 0
        self.melted = np.zeros(len(panel.x), dtype=bool)
        for series, line in self.lines.items():
            self.melted[panel.series == series] = line.melted
        self.shown = _sample(panel, most_points)
        self.colour_scale: ScalarMappable | None = None
        if self.series_count > _MOST_NAMED:
            self.colour_scale = colour_scale(panel.levels, log=panel.along != "force")
            self.colours = to_rgba_array(self.colour_scale.to_rgba(panel.levels))
        else:
            self.colours = to_rgba_array(colours(self.series_count))
        self.marks_drawn: set[str] = set()

    def draw(
        self,
        axes: Axes,
        residual_axes: Axes | None = None,
        only_series: int | None = None,
        close_up: bool = False,
        marker_size: float | None = None,
    ) -> None:
        """Draws the points and lines of every series or of one, and their residuals if asked.

        `close_up` narrows the view to the points that were fitted. `marker_size` is in points,
        and by default follows from how many markers there are.
        """
        panel = self.panel
        chosen = self.shown.copy()
        if only_series is not None:
            chosen &= panel.series == only_series
        framed = chosen & self.used if close_up else chosen
        low, high = _padded_range(panel.x[framed], 0.1 if close_up else 0.03)
        which = np.flatnonzero(chosen & (panel.x >= low) & (panel.x <= high))
        if marker_size is None:
            # One series is drawn on about a quarter of the area.
            marker_size = _marker_size(len(which) if only_series is None else 4 * len(which))

        self._draw_points(axes, which, panel.y, marker_size)
        if residual_axes is not None:
            self._draw_points(residual_axes, which, self.residual, marker_size)
        points_in = np.bincount(panel.series[which], minlength=self.series_count)
        for series in self.lines if only_series is None else [only_series]:
            self._draw_lines(axes, series, crowded=points_in[series] > _CROWDED)

        predicted = panel.y - self.residual
        heights = np.append(panel.y[framed], predicted[framed & self.used])
        axes.set_ylim(_padded_range(heights, 0.12 if close_up else 0.05))
        if panel.along == "force":
            axes.set_xscale("log")
            axes.set_xlim(panel.x.min() / 1.1, panel.x.max() * 1.1)
            log_axis(axes)
        else:
            axes.set_xlim(low, high)
        if residual_axes is not None:
            self._frame_residuals(residual_axes)
            axes.tick_params(labelbottom=False)

    def _draw_points(self, axes: Axes, which: Index, y: Array, size: float) -> None:
        """Draws the points `which` at the heights `y`, each in the style of its kind."""
        panel = self.panel
        by_kind = {
            "not used": which[~self.used[which] & ~self.melted[which]],
            "melted": which[self.melted[which]],
            "fitted": which[self.used[which]],
            "glitch": which[panel.cut[which] == OUTLIER],
        }
        for kind, points in by_kind.items():
            if not points.size:
                continue
            self.marks_drawn.add(kind)
            style = _STYLES[kind]
            ink = style.get("mec", self.colours[panel.series[points]])
            if kind == "not used" and size < _SMALL_MARKER and self.series_count == 1:
                ink = "0.7"
            is_open = "mfc" in style
            paint: Any = {"facecolors": "none", "edgecolors": ink} if is_open else {"color": ink}
            axes.scatter(
                panel.x[points],
                y[points],
                style.get("ms", size) ** 2,
                marker=style["marker"],
                lw=max(size / 6, 0.4),
                rasterized=len(which) > _MOST_VECTOR_POINTS,
                zorder=2,
                **paint,
            )
        error = panel.error[which]
        has_room = self.shown.sum() <= _MOST_ERROR_BARS and size > _SMALL_MARKER
        if has_room and np.isfinite(error).any():
            ink = self.colours[panel.series[which]]
            axes.vlines(panel.x[which], y[which] - error, y[which] + error, color=ink, lw=0.6)

    def _draw_lines(self, axes: Axes, series: int, crowded: bool) -> None:
        """Draws one series' fit and flanks, in black if its points are `crowded`."""
        line = self.lines[series]
        ink = "black" if crowded else self.colours[series]
        pieces = [("fit", line.x, line.fitted), (MARKO_FLANK, line.x, line.beyond)]
        pieces += [(_STRAIGHT_FLANK, x, y) for x, y in line.straight]
        for kind, x, y in pieces:
            if np.isfinite(y).any():
                self.marks_drawn.add(kind)
                style: dict[str, Any] = {"color": ink} | _STYLES[kind]
                axes.plot(x, y, scalex=False, scaley=False, **style)

    def _frame_residuals(self, axes: Axes) -> None:
        """Draws the line of zero on axes of residuals, and scales them to the fitted points."""
        axes.axhline(0, color="0.5", lw=0.6, zorder=0)
        # Points that were not used can be far off, and would flatten those that matter.
        reach = 1.3 * np.abs(self.residual[self.used]).max(initial=1e-6)
        axes.set_ylim(-reach, reach)
        axes.yaxis.set_major_locator(MaxNLocator(3, symmetric=True, steps=[1, 2, 4, 5, 10]))

    def series_keys(self, width: float) -> list[Line2D]:
        """Returns a legend's key for each series, from the highest down, as lines of this width.

        There are none if a colour bar names the series, or for one stretching curve without twist.
        """
        panel = self.panel
        is_untwisted_stretching = panel.along == "force" and not panel.levels.any()
        if self.colour_scale or is_untwisted_stretching:
            return []
        keys = [
            Line2D([], [], color=colour, lw=width, label=name)
            for name, colour in zip(panel.names, self.colours, strict=True)
        ]
        return keys[::-1]

    def draw_legend(self, axes: Axes) -> None:
        """Draws beside the axes what the marks mean, and the series by name or on a colour bar."""
        keys = self.series_keys(width=3)
        for kind, style in _STYLES.items():
            if kind in self.marks_drawn:
                key_style: dict[str, Any] = {"color": "0.2", "ms": 4, "label": kind} | style
                keys.append(Line2D([], [], **key_style))
        axes.legend(
            handles=keys,
            loc="lower left" if self.colour_scale else "upper left",
            bbox_to_anchor=(1, 0) if self.colour_scale else (1, 1),
            fontsize=7.5,
            labelspacing=0.35,
            borderaxespad=0.2,
        )
        if self.colour_scale:
            bar_axes = axes.inset_axes((1.03, 0.5, 0.025, 0.5))
            self.draw_colour_bar(bar_axes, self.colour_scale)
            bar_axes.tick_params(labelsize=7.5)

    def draw_colour_bar(self, bar_axes: Axes, scale: ScalarMappable) -> None:
        """Draws the colours of the series. Each tick names a series that was measured."""
        levels = self.panel.levels
        bar = bar_axes.figure.colorbar(scale, cax=bar_axes)
        positions = np.asarray(scale.norm(levels))  # along the bar, from 0 to 1
        evenly_spaced = np.linspace(0, 1, 5)
        nearest = np.unique(np.abs(positions - evenly_spaced[:, None]).argmin(axis=1))
        named = nearest[np.diff(positions[nearest], prepend=-1) > _LEAST_TICK_GAP]
        bar.set_ticks(levels[named].tolist(), labels=[self.panel.names[n] for n in named])
        bar.minorticks_off()
