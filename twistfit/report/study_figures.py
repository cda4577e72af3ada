"""The figures of many fits: a population of molecules, or the variants of `check`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..errors import counted
from ..rounding import with_error
from ..studies.population import Population
from ..studies.result import Fit, details_of
from ..studies.views.beads import (
    BAD,
    GOOD,
    NICKED,
    FittedBeads,
    beads_of,
    drawn_mean,
    stretched_fits,
)
from .canvas import (
    BLUE,
    FORCE,
    GREEN,
    ORANGE,
    TWO_COLUMNS,
    Y_LABELS,
    colours,
    label,
    log_axis,
    place_legend,
)

if TYPE_CHECKING:
    from ..studies.checks import Check, Checks

_MOST_NAMED = 30  # molecules along an axis
_MOST_IN_LEGEND = 6
# Fewer molecules show no distribution.
_FEWEST_IN_SCATTER = 5
_FEWEST_IN_HISTOGRAM = 10
_LOG_FROM = 4  # the ratio of the highest A to the lowest; bad tethers would squeeze the others
_BAND_COLOUR = "#dbe6f3"
_MARKS: dict[str, dict[str, Any]] = {
    GOOD: {"marker": "o", "color": BLUE},
    NICKED: {"marker": "s", "color": GREEN},
    BAD: {"marker": "o", "color": ORANGE, "mfc": "none"},
}


def _marker_style(kind: str, beads: FittedBeads) -> dict[str, Any]:
    """Returns matplotlib's options for molecules of one kind. Many get smaller markers."""
    return _MARKS[kind] | {"ls": "", "ms": 4 if len(beads.names) <= _MOST_NAMED else 2.5}


def _draw_each(axes: Axes, population: Population, beads: FittedBeads) -> None:
    """Draws C of each molecule, or else A, and their mean."""
    mean = drawn_mean(population)
    number = np.arange(1, len(beads.names) + 1)
    value = beads.column(mean.name)
    has_value = np.isfinite(value)
    is_bad = beads.kinds == BAD
    error = np.where(is_bad, np.nan, beads.column(mean.name, "stderr"))
    for kind in _MARKS:
        chosen = (beads.kinds == kind) & has_value
        if chosen.any():
            style: Any = _marker_style(kind, beads) | {"elinewidth": 0.5, "label": kind}
            axes.errorbar(number[chosen], value[chosen], error[chosen], **style)
    # A bad molecule can have any value, so the others set the scale. It then reaches down to zero.
    sound = value[has_value & ~is_bad]
    if sound.size:
        bottom = -0.03 * sound.max() if (has_value & is_bad).any() else 0.6 * sound.min()
        axes.set_ylim(bottom, 1.4 * sound.max())
    if mean.n:
        axes.axhline(mean.value, color="black", lw=0.8)
        count = counted(mean.n, "nicked tether" if mean.kind == NICKED else "molecule")
        text = with_error(mean.value, mean.total_error)
        axes.set_title(f"Mean {mean.name} = {text} nm (total error) over {count}", loc="left")
    axes.set(ylabel=f"{mean.name} (nm)", xlim=(0.4, len(number) + 0.6))
    if len(number) <= _MOST_NAMED:
        axes.set_xticks(number, [label(name, 28) for name in beads.names], rotation=40, ha="right")
    else:
        axes.set_xlabel("molecule, in the order read")
    if has_value.any():
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.2, handletextpad=0.2)


def _draw_histogram(axes: Axes, population: Population, beads: FittedBeads) -> None:
    """Draws the distribution of the values behind the mean."""
    mean = drawn_mean(population)
    values = beads.column(mean.name)[beads.kinds == mean.kind]
    values = values[np.isfinite(values)]
    axes.hist(values, bins=int(np.clip(1.5 * len(values) ** 0.5, 3, 40)), color=BLUE, ec="white")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=f"{mean.name} (nm)", ylabel=f"{mean.kind} molecules")


def _scatter_abscissa(beads: FittedBeads) -> tuple[str, float, str]:
    """Returns the parameter to draw A against, with a factor and a unit: L if measured, else C."""
    if np.isfinite(beads.column("L")).any():
        return "L", 1e-3, "µm"
    return "C", 1, "nm"


def _draw_scatter(axes: Axes, population: Population, beads: FittedBeads) -> None:
    """Draws A against L or C, where bad tethers stand out."""
    name, factor, unit = _scatter_abscissa(beads)
    x = beads.column(name) * factor
    A = beads.column("A")
    for kind in _MARKS:
        chosen = beads.kinds == kind
        axes.plot(x[chosen], A[chosen], **_marker_style(kind, beads))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=f"{name} ({unit})", ylabel="A (nm)")
    if np.nanmax(A) > _LOG_FROM * np.nanmin(A):
        axes.set_yscale("log")
        log_axis(axes, "y")


def _draw_stretching(axes: Axes, fits: Sequence[Fit], labels: Sequence[str]) -> None:
    """Draws these nicked tethers' points and lines against force, with a legend if they are few."""
    shades = colours(len(fits)) if len(fits) > 2 else [BLUE, ORANGE]
    keys = []
    for fit, text, shade in zip(fits, labels, shades, strict=False):
        panel, overlay = details_of(fit).stretching()
        used = panel.cut == 0
        for chosen, face in ((used, shade), (~used, "none")):
            axes.plot(panel.x[chosen], panel.y[chosen], "o", ms=3, mew=0.5, color=shade, mfc=face)
        for line in overlay.lines.values():
            axes.plot(line.x, line.fitted, color=shade, lw=1)
        # matplotlib hides a label that starts with an underscore.
        keys.append(Line2D([], [], color=shade, marker="o", ms=3, lw=1, label=f" {text}"))
    axes.set(xscale="log", xlabel=FORCE, ylabel=Y_LABELS["extension"])
    log_axis(axes)
    if 0 < len(keys) <= _MOST_IN_LEGEND:
        place_legend(axes, keys)


def _draw_nicked(axes: Axes, population: Population, beads: FittedBeads) -> None:
    """Draws the stretching curves of the nicked tethers, by name."""
    fits = stretched_fits(population)
    bad = set(np.array(beads.names)[beads.kinds == BAD])
    labels = [label(name, 20) + (" (looks bad)" if name in bad else "") for name in fits]
    _draw_stretching(axes, list(fits.values()), labels)
    axes.set_title("Nicked tethers", loc="left", size=9)


def draw_population(population: Population, figure: Figure) -> None:
    """Draws each molecule's C or A, and below it those further panels that have enough to show."""
    beads = beads_of(population)
    abscissa, _, _ = _scatter_abscissa(beads)
    in_scatter = np.isfinite(beads.column(abscissa)) & np.isfinite(beads.column("A"))
    panels = []
    if drawn_mean(population).n >= _FEWEST_IN_HISTOGRAM:
        panels.append(_draw_histogram)
    if in_scatter.sum() >= _FEWEST_IN_SCATTER:
        panels.append(_draw_scatter)
    if stretched_fits(population):
        panels.append(_draw_nicked)
    figure.set_size_inches(TWO_COLUMNS, 5.6 if panels else 3)
    parts = figure.subfigures(2 if panels else 1, squeeze=False)[:, 0]
    _draw_each(parts[0].subplots(), population, beads)
    for number, draw in enumerate(panels, 1):
        draw(parts[1].add_subplot(1, len(panels), number), population, beads)


def _draw_simple_nicked(axes: Axes, population: Population, beads: FittedBeads) -> None:
    """Draws the stretching curves of the sound nicked tethers, by number."""
    stretched = stretched_fits(population)
    kinds = zip(beads.names, beads.kinds, strict=True)
    fits = [stretched[name] for name, kind in kinds if kind == NICKED]
    if len(fits) > 1:
        labels = [f"nicked tether {number}" for number in range(1, len(fits) + 1)]
    else:
        labels = ["nicked tether"]
    _draw_stretching(axes, fits, labels)


def draw_simple_population(population: Population, axes: Axes) -> None:
    """Draws C of each molecule that counts, or else A, with the mean and its total error.

    If only nicked tethers gave a value, it draws their stretching curves.
    """
    beads = beads_of(population)
    mean = drawn_mean(population)
    if mean.kind == NICKED:
        _draw_simple_nicked(axes, population, beads)
        return
    axes.set(xlabel="molecule", ylabel=f"{mean.name} (nm)")
    if not mean.n:
        return
    counts = beads.in_summary & np.isfinite(beads.column(mean.name))
    value = beads.column(mean.name)[counts]
    error = beads.column(mean.name, "stderr")[counts]
    band_low, band_high = mean.value - mean.total_error, mean.value + mean.total_error
    axes.axhspan(band_low, band_high, color=_BAND_COLOUR, lw=0, zorder=0)
    axes.axhline(mean.value, color="black", lw=0.8, zorder=1)
    style = _marker_style(GOOD, beads)
    axes.errorbar(np.arange(1, len(value) + 1), value, error, elinewidth=0.7, **style)
    low = min(band_low, (value - error).min())
    high = max(band_high, (value + error).max())
    margin = max(0.3 * (high - low), 0.05 * mean.value)
    axes.set(xlim=(0.4, len(value) + 0.6), ylim=(low - margin, high + margin))
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    keys = [
        Line2D([], [], color="black", lw=0.8, label="mean"),
        Patch(color=_BAND_COLOUR, label="total error"),
    ]
    axes.legend(handles=keys, loc="upper right", ncols=2, frameon=False, borderaxespad=0.2)


def _draw_check(axes: Axes, row: int, check: "Check") -> None:
    """Draws one variant's C with its statistical error, or else writes why it has none."""
    C = check.parameters.get("C")
    if C is None:
        reason = "no fit"
    elif C.assumed:
        reason = "C assumed"
    elif C.stderr is None:
        reason = "C held"
    else:
        if check.moved:
            marker, colour = "s", ORANGE
        else:
            marker, colour = "o", BLUE if check.is_choice else "0.4"
        axes.errorbar(C.value, row, xerr=C.stderr, fmt=marker, color=colour, ms=4)
        return
    axes.text(0, row, f" {reason}", transform=axes.get_yaxis_transform(), va="center", color="0.4")


def draw_checks(checks: "Checks", figure: Figure) -> None:
    """Draws C under each variant of the fit, over a band with the default fit's error."""
    variants = checks.checks
    figure.set_size_inches(7.5, 1.2 + 0.24 * len(variants))
    axes = figure.subplots()
    default = variants[0].parameters["C"]
    if default.stderr is not None and not default.assumed:
        axes.axvspan(default.value - default.stderr, default.value + default.stderr, color="0.9")
    for row, check in enumerate(variants):
        _draw_check(axes, row, check)
    axes.set_yticks(range(len(variants)), [check.name for check in variants])
    axes.set(ylim=(len(variants) - 0.4, -0.6), xlabel="C (nm)")
    axes.set_title("Band: the default fit's error. Squares: moved by more than noise.", loc="left")
