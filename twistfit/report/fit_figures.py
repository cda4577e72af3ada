"""Figures of many fits: a population, and the variants of `check`."""

from collections.abc import Iterator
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
from ..studies.result import details_of
from ..studies.views.beads import BAD, GOOD, NICKED, Beads, beads_of, drawn_mean, stretched_fits
from .canvas import BLUE, FORCE, GREEN, ORANGE, Y_LABELS, colours, label, log_axis, place_legend

if TYPE_CHECKING:
    from ..studies.checks import Checks

_MOST_NAMED = 30  # molecules along an axis
_MOST_IN_LEGEND = 6
_FEWEST_IN_SCATTER, _FEWEST_IN_HISTOGRAM = 5, 10  # fewer molecules show no distribution
_BAND = "#dbe6f3"
_MARKS: dict[str, dict[str, Any]] = {
    GOOD: {"marker": "o", "color": BLUE},
    NICKED: {"marker": "s", "color": GREEN},
    BAD: {"marker": "o", "color": ORANGE, "mfc": "none"},
}


def _mark(kind: str, beads: Beads) -> dict[str, Any]:
    return _MARKS[kind] | {"ls": "", "ms": 4 if len(beads.names) <= _MOST_NAMED else 2.5}


def _draw_each(axes: Axes, population: Population, beads: Beads) -> None:
    """Draws C of each molecule, or else A, and their mean."""
    mean, number = drawn_mean(population), np.arange(1, len(beads.names) + 1)
    value = beads.column(mean.name)
    error = np.where(beads.kinds == BAD, np.nan, beads.column(mean.name, "stderr"))
    for kind in _MARKS:
        if (own := (beads.kinds == kind) & np.isfinite(value)).any():
            style = _mark(kind, beads)
            axes.errorbar(number[own], value[own], error[own], elinewidth=0.5, label=kind, **style)
    trusted = value[(beads.kinds != BAD) & np.isfinite(value)]
    if trusted.size:
        any_bad = np.isfinite(value[beads.kinds == BAD]).any()
        axes.set_ylim(
            -0.03 * trusted.max() if any_bad else 0.6 * trusted.min(), 1.4 * trusted.max()
        )
    if mean.n:
        axes.axhline(mean.value, color="black", lw=0.8)
        of = counted(mean.n, "nicked tether" if mean.kind == NICKED else "molecule")
        stated = with_error(mean.value, mean.total_error)
        axes.set_title(f"Mean {mean.name} = {stated} nm (total error) over {of}", loc="left")
    axes.set(ylabel=f"{mean.name} (nm)", xlim=(0.4, len(number) + 0.6))
    if len(number) <= _MOST_NAMED:
        axes.set_xticks(number, [label(name, 28) for name in beads.names], rotation=40, ha="right")
    else:
        axes.set_xlabel("molecule, in the order read")
    if np.isfinite(value).any():
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.2, handletextpad=0.2)


def _draw_histogram(axes: Axes, population: Population, beads: Beads) -> None:
    mean = drawn_mean(population)
    values = beads.column(mean.name)[beads.kinds == mean.kind]
    values = values[np.isfinite(values)]
    axes.hist(values, bins=int(np.clip(1.5 * len(values) ** 0.5, 3, 40)), color=BLUE, ec="white")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=f"{mean.name} (nm)", ylabel=f"{mean.kind} molecules")


def _beside_A(beads: Beads) -> tuple[str, float, str]:
    """Returns the parameter to draw A against, with a factor and a unit. A known L is no use."""
    return ("L", 1e-3, "µm") if np.isfinite(beads.column("L")).any() else ("C", 1, "nm")


def _draw_tethers(axes: Axes, population: Population, beads: Beads) -> None:
    """Draws A against L or C, where bad tethers stand out."""
    (name, factor, unit), A = _beside_A(beads), beads.column("A")
    for kind in _MARKS:
        own = beads.kinds == kind
        axes.plot(beads.column(name)[own] * factor, A[own], **_mark(kind, beads))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=f"{name} ({unit})", ylabel="A (nm)")
    if np.nanmax(A) > 4 * np.nanmin(A):
        axes.set_yscale("log")
        log_axis(axes, "y")


def _stretching_curves(axes: Axes, population: Population, names: list[str]) -> Iterator[Line2D]:
    """Draws these nicked tethers' points and lines against force, and yields a key for each."""
    fits = stretched_fits(population)
    shades = colours(len(names)) if len(names) > 2 else [BLUE, ORANGE]
    for name, shade in zip(names, shades, strict=False):
        panel, (lines, _) = details_of(fits[name]).stretching()
        for chosen, face in ((panel.cut == 0, shade), (panel.cut != 0, "none")):
            axes.plot(panel.x[chosen], panel.y[chosen], "o", ms=3, mew=0.5, color=shade, mfc=face)
        for line in lines.values():
            axes.plot(line.x, line.fitted, color=shade, lw=1)
        yield Line2D([], [], color=shade, marker="o", ms=3, lw=1)


def _draw_stretching(
    axes: Axes, population: Population, names: list[str], labels: list[str]
) -> None:
    keys = list(_stretching_curves(axes, population, names))
    axes.set(xscale="log", xlabel=FORCE, ylabel=Y_LABELS["extension"])
    log_axis(axes)
    if 0 < len(labels) <= _MOST_IN_LEGEND:
        for key, text in zip(keys, labels, strict=True):
            key.set_label(f" {text}")  # matplotlib hides a label that starts with an underscore
        place_legend(axes, keys)


def _draw_nicked(axes: Axes, population: Population, beads: Beads) -> None:
    names = list(stretched_fits(population))
    bad = set(np.array(beads.names)[beads.kinds == BAD])
    labels = [label(name, 20) + (" (looks bad)" if name in bad else "") for name in names]
    _draw_stretching(axes, population, names, labels)
    axes.set_title("Nicked tethers", loc="left", size=9)


def draw_population(population: Population, figure: Figure) -> None:
    """Draws each molecule's C or A, and below it those further panels that have enough to show."""
    beads, mean, panels = beads_of(population), drawn_mean(population), []
    if mean.n >= _FEWEST_IN_HISTOGRAM:
        panels.append(_draw_histogram)
    if (
        np.isfinite(beads.column(_beside_A(beads)[0]) + beads.column("A")).sum()
        >= _FEWEST_IN_SCATTER
    ):
        panels.append(_draw_tethers)
    if stretched_fits(population):
        panels.append(_draw_nicked)
    figure.set_size_inches(7.2, 5.6 if panels else 3)
    upper, *lower = figure.subfigures(2 if panels else 1, squeeze=False)[:, 0]
    _draw_each(upper.subplots(), population, beads)
    for number, draw in enumerate(panels, 1):
        draw(lower[0].add_subplot(1, len(panels), number), population, beads)


def draw_simple_population(population: Population, axes: Axes) -> None:
    """Draws C of each molecule that counts, or else A, with the mean and its total error.

    If only nicked tethers gave a value, it draws their stretching curves.
    """
    beads, mean = beads_of(population), drawn_mean(population)
    if mean.kind == NICKED:
        names = [
            name for name, kind in zip(beads.names, beads.kinds, strict=True) if kind == NICKED
        ]
        labels = [f"nicked tether {number}" for number in range(1, len(names) + 1)]
        return _draw_stretching(axes, population, names, labels if names[1:] else ["nicked tether"])
    axes.set(xlabel="molecule", ylabel=f"{mean.name} (nm)")
    if not mean.n:
        return None
    own = beads.in_summary & np.isfinite(beads.column(mean.name))
    value, error = (beads.column(mean.name, field)[own] for field in ("value", "stderr"))
    low, high = mean.value - mean.total_error, mean.value + mean.total_error
    axes.axhspan(low, high, color=_BAND, lw=0, zorder=0)
    axes.axhline(mean.value, color="black", lw=0.8, zorder=1)
    style = _mark(GOOD, beads)
    axes.errorbar(np.arange(1, len(value) + 1), value, error, elinewidth=0.7, **style)
    low, high = min(low, (value - error).min()), max(high, (value + error).max())
    margin = max(0.3 * (high - low), 0.05 * mean.value)
    axes.set(xlim=(0.4, len(value) + 0.6), ylim=(low - margin, high + margin))
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    keys = [
        Line2D([], [], color="black", lw=0.8, label="mean"),
        Patch(color=_BAND, label="total error"),
    ]
    axes.legend(handles=keys, loc="upper right", ncols=2, frameon=False, borderaxespad=0.2)
    return None


def draw_checks(checks: "Checks", figure: Figure) -> None:
    """C under each variant, against the default fit's error."""
    rows = checks.checks
    figure.set_size_inches(7.5, 1.2 + 0.24 * len(rows))
    axes = figure.subplots()
    base = rows[0].parameters["C"]
    if base.stderr is not None and not base.assumed:
        axes.axvspan(base.value - base.stderr, base.value + base.stderr, color="0.9")
    for place, check in enumerate(rows):
        C = check.parameters.get("C")
        if C is None or C.stderr is None or C.assumed:
            text = " no fit" if C is None else " C assumed" if C.assumed else " C held"
            axes.text(
                0, place, text, transform=axes.get_yaxis_transform(), va="center", color="0.4"
            )
        else:
            colour = ORANGE if check.moved else BLUE if check.is_choice else "0.4"
            axes.errorbar(
                C.value, place, xerr=C.stderr, fmt="s" if check.moved else "o", color=colour, ms=4
            )
    axes.set_yticks(range(len(rows)), [check.name for check in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="C (nm)")
    axes.set_title("Band: the default fit's error. Squares: moved by more than noise.", loc="left")
