"""The figures of a recording: a bead's trace, and forces against the magnets' height."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measurements.dataset import Dataset
from ..theory.terms import Array
from .canvas import BLUE, FORCE, ORANGE, colours, label, log_axis

if TYPE_CHECKING:
    from ..studies.calibration import Calibration
    from ..studies.reduce import Steps

_MAGNET = "magnet height (mm)"
_HEIGHT = "height (nm)"
_MOST_NAMED = 10
_MOST_FRAMES = 60_000


def draw_trace(steps: "Steps", figure: Figure) -> None:
    """The whole run, the magnets, a few steps close up, and the hats that result."""
    if (trace := steps.trace) is None:
        return
    figure.set_size_inches(9, 7.5)
    turned = [np.isin(data.force_pN, _turned_at(data)) for data in steps.traced]
    kinds = "s" * any(not own.all() for own in turned) + "h" * any(own.any() for own in turned)
    last = f"c{kinds}"
    rows = ["t" * len(last), "m" * len(last), last]
    axes = figure.subplot_mosaic(";".join(rows), height_ratios=(3, 1.2, 3))
    whole, motors, close = (axes[key] for key in "tmc")
    times = np.concatenate([[], *(data.time for data in steps.traced if data.time is not None)])
    values = np.concatenate([[], *(data.value for data in steps.traced)])
    middle = len(times) // 4
    window = (
        times[[max(middle - 3, 0), min(middle + 3, len(times) - 1)]]
        if len(times) > 1
        else trace.time[[0, -1]]
    )
    near = (trace.time >= window[0]) & (trace.time <= window[1])
    thinned = np.arange(len(near)) % (1 + len(near) // _MOST_FRAMES) == 0
    for panel, shown, size in ((whole, thinned, 1.5), (close, near, 3)):
        for which, colour, name in (
            (trace.used, "0.65", "frames used"),
            (~trace.used, ORANGE, "left out"),
        ):
            own = which & shown
            panel.plot(
                trace.time[own],
                trace.height[own],
                ".",
                ms=size,
                mew=0,
                color=colour,
                label=name,
                rasterized=True,
            )
        inside = (times >= window[0]) & (times <= window[1]) | (panel is whole)
        panel.plot(times[inside], values[inside], "o", ms=size + 1.5, color=BLUE, label="steps")
        # A glitch would set the scale.
        heights = trace.height[shown & np.isfinite(trace.height)]
        if len(heights) > 500:
            low, high = np.quantile(heights, [0.003, 0.997])
            panel.set_ylim(low - 0.15 * (high - low) - 1, high + 0.15 * (high - low) + 1)
        panel.set_ylabel(_HEIGHT)
    whole.set_title(f"{label(trace.bead)}, from the tracker's own zero", loc="left")
    whole.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, markerscale=2, borderaxespad=0)
    close.set(xlabel="time (s)", title="Close up")
    motors.sharex(whole)
    motors.set_xlabel("time (s)")
    if trace.turns is not None:
        motors.plot(trace.time[thinned], trace.turns[thinned], color="0.2", lw=1)
    motors.set_ylabel("turns")
    if trace.magnet is not None:
        twin = motors.twinx()
        twin.plot(trace.time[thinned], trace.magnet[thinned], color=BLUE, lw=1)
        twin.set_ylabel("magnets (mm)", color=BLUE)
    for data in steps.traced:
        _hats(axes[last[-1]], axes[last[1]], data)


def _turned_at(data: Dataset) -> list[float]:
    """The forces at which the magnets turned."""
    if (turns := data.turns) is None:
        return []
    return [f for f in np.unique(data.force_pN).tolist() if np.ptp(turns[data.force_pN == f]) >= 1]


def _hats(axes: Axes, stretch: Axes, data: Dataset) -> None:
    """Forces at which the magnets turned give hats, and the others a stretching curve."""
    turns, forces = np.zeros(len(data)) if data.turns is None else data.turns, _turned_at(data)
    if (alone := ~np.isin(data.force_pN, forces)).any():
        error = None if data.error is None else data.error[alone]
        stretch.errorbar(data.force_pN[alone], data.value[alone], error, fmt="o", ms=3, color=BLUE)
        stretch.set(xlabel=FORCE, ylabel=_HEIGHT, title="Steps by force")
        log_axis(stretch, "x")
    for force, colour in zip(forces, colours(len(forces)), strict=True):
        own = data.force_pN == force
        error = None if data.error is None else data.error[own]
        axes.errorbar(
            turns[own],
            data.value[own],
            error,
            fmt="o",
            ms=2.5,
            lw=0.8,
            color=colour,
            label=f"{force:.3g} pN",
        )
        axes.set(xlabel="turns", ylabel=_HEIGHT, title="Steps by turns")
    if 0 < len(forces) <= _MOST_NAMED:
        axes.legend(fontsize=8)


def _measured(axes: Axes, beads: Mapping[str, Array]) -> list[object]:
    """Rows of magnet height, force and error, by bead. Gives each bead's colour."""
    few = len(beads) <= _MOST_NAMED
    shades: list[object] = [mpl.colormaps["tab10"](n) if few else BLUE for n in range(len(beads))]
    for (name, rows), shade in zip(beads.items(), shades, strict=True):
        bars = axes.errorbar(
            rows[:, 0],
            rows[:, 1],
            rows[:, 2],
            fmt="o",
            ms=3.5,
            lw=0.8,
            color=shade,
            alpha=1 if few else 0.3,
        )
        if few and len(rows):
            bars.set_label(label(name))
    axes.set(xlabel=_MAGNET, ylabel=FORCE)
    return shades


def _allan(rows: Array, axes: Axes) -> None:
    times, seen, error, fitted = rows
    axes.errorbar(times, seen, error, fmt="o", color=BLUE, label="measured")
    axes.plot(times, fitted, color="0.2", lw=1, label="a bead in a well, without tracking noise")
    axes.set(xlabel="averaging time (s)", ylabel="Allan variance (nm²)", xscale="log", yscale="log")
    log_axis(axes, "x")
    log_axis(axes, "y")
    axes.legend()


def draw_calibration(found: "Calibration", figure: Figure) -> None:
    """Each bead's forces with the laws, and below as a ratio to the fitted one."""
    if found.allan is not None:
        return _allan(found.allan, figure.subplots())
    points = found.points
    rows = np.column_stack(
        [np.nan_to_num(points["magnet_mm"]), points["force_pN"], points["force_error_pN"]]
    )
    beads = {name: rows[points["molecule"] == name] for name in dict.fromkeys(points["molecule"])}
    fitted = found.curves.get("fitted law")
    axes = figure.subplots(2, sharex=True, height_ratios=(2, 1)) if fitted else [figure.subplots()]
    _measured(axes[0], beads)
    for (name, (heights, force)), style in zip(found.curves.items(), ("-", "--"), strict=False):
        axes[0].plot(heights, force, style, color="0.2", lw=1, label=name)
        if fitted:
            axes[1].plot(heights, force / fitted[1], style, color="0.2", lw=1)
    if fitted:
        scales = {name: np.interp(own[:, :1], *fitted) ** [0, 1, 1] for name, own in beads.items()}
        _measured(axes[1], {name: own / scales[name] for name, own in beads.items()})
        axes[0].set_xlabel("")
        axes[1].set_ylabel("over the fitted law")
        log_axis(axes[0], "y")
    if np.isnan(points["magnet_mm"]).all():
        axes[0].set(xticks=[], xlabel="")
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(ncols=2)


def draw_forces(datasets: Sequence[Dataset], figure: Figure) -> None:
    """Points are what fluctuations measured, and lines join the forces that the fit was given."""
    reduced = {data.name: (data, data.reduction) for data in datasets if data.reduction}
    axes = figure.subplots()
    shades = _measured(axes, {name: own.measured for name, (_, own) in reduced.items()})
    for (data, own), shade in zip(reduced.values(), shades, strict=True):
        heights, first = np.unique(np.nan_to_num(own.magnet_mm), return_index=True)
        axes.plot(heights, data.force_pN[first], "-_", color=shade, lw=0.8, alpha=0.7)
    axes.set_title("Forces from fluctuations (points), and those used (lines)")
    log_axis(axes, "y")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=2)
