"""The figures of a recording: a bead's trace, and forces against the magnets' height."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measurements.dataset import Dataset
from ..theory.terms import Array, Mask
from .canvas import BLUE, FORCE, ORANGE, colours, label, log_axis

if TYPE_CHECKING:
    from ..instrument.run import Trace
    from ..studies.calibration import Calibration
    from ..studies.reduce import Steps

_MAGNET = "magnet height (mm)"
_HEIGHT = "height (nm)"
_MOST_NAMED = 10  # forces or beads in a legend; the palette has ten colours
_MOST_FRAMES = 60_000  # more are slow to draw and add nothing, so they are thinned
_FRAMES_FOR_QUANTILES = 500  # with no more than this, the outer quantiles are just the extremes
_CLOSE_UP_STEPS = 3  # on each side of the middle of the close-up


def _hat_forces(data: Dataset) -> list[float]:
    """Returns the forces, in pN, at which the magnets made at least one turn."""
    turns = data.turns
    if turns is None:
        return []
    return [f for f in np.unique(data.force_pN).tolist() if np.ptp(turns[data.force_pN == f]) >= 1]


def _is_in_hat(data: Dataset) -> Mask:
    """Returns which steps belong to hats. The others make a stretching curve."""
    return np.isin(data.force_pN, _hat_forces(data))


def _close_up_times(trace: "Trace", step_times: Array) -> Array:
    """Returns the start and end, in s, of a few steps a quarter of the way into the run."""
    if len(step_times) <= 1:
        return trace.time[[0, -1]]
    middle = len(step_times) // 4
    first = max(middle - _CLOSE_UP_STEPS, 0)
    last = min(middle + _CLOSE_UP_STEPS, len(step_times) - 1)
    return step_times[[first, last]]


def _draw_heights(
    axes: Axes, trace: "Trace", frames: Mask, step_times: Array, step_heights: Array, size: float
) -> None:
    """Draws the height in these frames with markers of this size, and the steps' means on top."""
    for of_kind, colour, name in (
        (trace.used, "0.65", "frames used"),
        (~trace.used, ORANGE, "left out"),
    ):
        chosen = of_kind & frames
        style: Any = {"ms": size, "mew": 0, "color": colour, "label": name, "rasterized": True}
        axes.plot(trace.time[chosen], trace.height[chosen], ".", **style)
    axes.plot(step_times, step_heights, "o", ms=size + 1.5, color=BLUE, label="steps")
    heights = trace.height[frames & np.isfinite(trace.height)]
    if len(heights) > _FRAMES_FOR_QUANTILES:
        low, high = np.quantile(heights, [0.003, 0.997])  # or else a glitch would set the scale
        axes.set_ylim(low - 0.15 * (high - low) - 1, high + 0.15 * (high - low) + 1)
    axes.set_ylabel(_HEIGHT)


def _draw_motors(axes: Axes, trace: "Trace", frames: Mask) -> None:
    """Draws the magnets' turns in these frames, and their height on an axis at the right."""
    axes.set_xlabel("time (s)")
    if trace.turns is not None:
        axes.plot(trace.time[frames], trace.turns[frames], color="0.2", lw=1)
    axes.set_ylabel("turns")
    if trace.magnet is not None:
        right = axes.twinx()
        right.plot(trace.time[frames], trace.magnet[frames], color=BLUE, lw=1)
        right.set_ylabel("magnets (mm)", color=BLUE)


def _draw_stretching(axes: Axes, data: Dataset) -> None:
    """Draws against force the steps at which the magnets did not turn, if there are any."""
    chosen = ~_is_in_hat(data)
    if chosen.any():
        error = None if data.error is None else data.error[chosen]
        axes.errorbar(data.force_pN[chosen], data.value[chosen], error, fmt="o", ms=3, color=BLUE)
        axes.set(xlabel=FORCE, ylabel=_HEIGHT, title="Steps by force")
        log_axis(axes, "x")


def _draw_hats(axes: Axes, data: Dataset) -> None:
    """Draws against turns the steps at each force at which the magnets turned, if there is any."""
    forces = _hat_forces(data)
    if data.turns is None or not forces:
        return
    for force, colour in zip(forces, colours(len(forces)), strict=True):
        chosen = data.force_pN == force
        error = None if data.error is None else data.error[chosen]
        style: Any = {"fmt": "o", "ms": 2.5, "lw": 0.8, "color": colour, "label": f"{force:.3g} pN"}
        axes.errorbar(data.turns[chosen], data.value[chosen], error, **style)
    axes.set(xlabel="turns", ylabel=_HEIGHT, title="Steps by turns")
    if len(forces) <= _MOST_NAMED:
        axes.legend(fontsize=8)


def draw_trace(steps: "Steps", figure: Figure) -> None:
    """Draws one bead's whole run, the magnets, a few steps close up, and the curves that result."""
    trace = steps.trace
    if trace is None:
        return
    figure.set_size_inches(9, 7.5)
    bottom_row = ["close"]
    if any(not _is_in_hat(data).all() for data in steps.traced):
        bottom_row.append("stretching")
    if any(_is_in_hat(data).any() for data in steps.traced):
        bottom_row.append("hats")
    mosaic: Any = [["whole"] * len(bottom_row), ["motors"] * len(bottom_row), bottom_row]
    axes = figure.subplot_mosaic(mosaic, height_ratios=(3, 1.2, 3))

    times = np.concatenate([[], *(data.time for data in steps.traced if data.time is not None)])
    heights = np.concatenate([[], *(data.value for data in steps.traced)])
    thinned = np.arange(len(trace.time)) % (1 + len(trace.time) // _MOST_FRAMES) == 0
    whole = axes["whole"]
    _draw_heights(whole, trace, thinned, times, heights, size=1.5)
    whole.set_title(f"{label(trace.bead)}, from the tracker's own zero", loc="left")
    whole.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, markerscale=2, borderaxespad=0)

    start, end = _close_up_times(trace, times)
    near_frames = (trace.time >= start) & (trace.time <= end)
    near_steps = (times >= start) & (times <= end)
    _draw_heights(axes["close"], trace, near_frames, times[near_steps], heights[near_steps], size=3)
    axes["close"].set(xlabel="time (s)", title="Close up")

    axes["motors"].sharex(whole)
    _draw_motors(axes["motors"], trace, thinned)
    for data in steps.traced:
        if "stretching" in axes:
            _draw_stretching(axes["stretching"], data)
        if "hats" in axes:
            _draw_hats(axes["hats"], data)


def _draw_measured_forces(axes: Axes, beads: Mapping[str, Array]) -> list[Any]:
    """Draws each bead's forces against the magnets' height, and returns each bead's colour.

    A bead has rows of magnet height (mm), force and its error (pN).
    """
    are_few = len(beads) <= _MOST_NAMED
    shades = [mpl.colormaps["tab10"](n) if are_few else BLUE for n in range(len(beads))]
    for (name, rows), shade in zip(beads.items(), shades, strict=True):
        height, force, error = rows.T
        style: Any = {"color": shade, "alpha": 1 if are_few else 0.3}
        bars = axes.errorbar(height, force, error, fmt="o", ms=3.5, lw=0.8, **style)
        if are_few and len(rows):
            bars.set_label(label(name))
    axes.set(xlabel=_MAGNET, ylabel=FORCE)
    return shades


def _draw_legend_if_any(axes: Axes) -> None:
    """Draws a legend in two columns, if anything has a label."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(ncols=2)


def _draw_allan_variance(axes: Axes, rows: Array) -> None:
    """Draws the measured and the fitted Allan variance, from the rows of `Calibration.allan`."""
    times, measured, error, fitted = rows
    axes.errorbar(times, measured, error, fmt="o", color=BLUE, label="measured")
    axes.plot(times, fitted, color="0.2", lw=1, label="a bead in a well, without tracking noise")
    axes.set(xlabel="averaging time (s)", ylabel="Allan variance (nm²)", xscale="log", yscale="log")
    log_axis(axes, "x")
    log_axis(axes, "y")
    axes.legend()


def _over_law(rows: Array, law: tuple[Array, Array]) -> Array:
    """Returns rows of magnet height, force and error, with the last two over a law's force."""
    height, force, error = rows.T
    expected = np.interp(height, *law)
    return np.column_stack([height, force / expected, error / expected])


def draw_calibration(calibration: "Calibration", figure: Figure) -> None:
    """Draws each bead's forces with the force laws, and below that their ratio to the fitted law.

    For a single column of positions it draws the Allan variance instead.
    """
    if calibration.allan is not None:
        _draw_allan_variance(figure.subplots(), calibration.allan)
        return
    points = calibration.points
    rows = np.column_stack(
        [np.nan_to_num(points["magnet_mm"]), points["force_pN"], points["force_error_pN"]]
    )
    beads = {name: rows[points["molecule"] == name] for name in dict.fromkeys(points["molecule"])}
    laws = list(zip(calibration.curves.items(), ("-", "--"), strict=False))
    fitted_law = calibration.curves.get("fitted law")
    if fitted_law is None:
        axes = figure.subplots()
    else:
        axes, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    _draw_measured_forces(axes, beads)
    for (name, (heights, force)), style in laws:
        axes.plot(heights, force, style, color="0.2", lw=1, label=name)
    if fitted_law is not None:
        _, fitted_force = fitted_law
        for (_, (heights, force)), style in laws:
            below.plot(heights, force / fitted_force, style, color="0.2", lw=1)
        ratios = {name: _over_law(of_bead, fitted_law) for name, of_bead in beads.items()}
        _draw_measured_forces(below, ratios)
        below.set_ylabel("over the fitted law")
        axes.set_xlabel("")
        log_axis(axes, "y")
    if np.isnan(points["magnet_mm"]).all():
        axes.set(xticks=[], xlabel="")
    _draw_legend_if_any(axes)


def draw_forces(datasets: Sequence[Dataset], figure: Figure) -> None:
    """Draws the forces that fluctuations measured as points, and those the fit used as lines."""
    recorded = {data.name: (data, data.reduction) for data in datasets if data.reduction}
    axes = figure.subplots()
    measured = {name: reduction.measured for name, (_, reduction) in recorded.items()}
    shades = _draw_measured_forces(axes, measured)
    for (data, reduction), shade in zip(recorded.values(), shades, strict=True):
        heights, first_step = np.unique(np.nan_to_num(reduction.magnet_mm), return_index=True)
        axes.plot(heights, data.force_pN[first_step], "-_", color=shade, lw=0.8, alpha=0.7)
    axes.set_title("Forces from fluctuations (points), and those used (lines)")
    log_axis(axes, "y")
    _draw_legend_if_any(axes)
