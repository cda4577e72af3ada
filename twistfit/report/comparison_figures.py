"""A comparison's figures: a typical bead's hats laid over each other, and each change."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform, offset_copy

from ..inputs.conditions import amounts_of
from ..measurements.amounts import as_axis_title, unit_in
from ..measurements.records import Columns, labelled
from ..studies.comparison.budgets import RATIOS
from ..studies.comparison.result import Comparison, workings_of
from ..studies.comparison.typical import ConditionsPanel, overlays
from ..theory.terms import Array
from ..uncertainty.changes import ALPHA
from .canvas import (
    BLUE,
    GREEN,
    ORANGE,
    SIGMA,
    colours,
    label,
    place_legend,
    plain_number,
    round_ticks,
)
from .comparison_words import (
    CHANGE_UNITS,
    change_label,
    changes_of,
    condition_title,
    measured_names,
    shown_change,
    slope_text,
)

CAPTION = (
    "Above, a typical bead's curves in each condition. Below, each change from the control with "
    "its total 95% interval. Filled points are beyond their errors, and grey dots are single beads."
    " A line is drawn where the conditions are numbers and a straight line describes the changes."
)
_Y_LABELS = {
    "extension_nm": "height (nm)",
    "relative_extension": "extension z/L",
    "torque_pNnm": "torque (pN nm)",
    "ceff_nm": "C_eff (nm)",
}
_MARKS = {"C": (BLUE, "o"), "A": (ORANGE, "s"), "L": (GREEN, "^")}  # in the simple figure
_TWIST_MARK = ("0.25", "D")
_TWISTS = ["twist", "turn0"]  # they say the same, and the first is the one that is published
_COLUMNS = 3  # of panels with changes
_LINE_POINTS = 200  # enough for a logarithmic axis
_LOG_FROM = 20  # the ratio of the highest to the lowest value, as in a dilution series
_MOST_UPRIGHT = 20  # characters of all the conditions' names that fit side by side under a panel
_MOST_IN_LARGE_TYPE = 8  # conditions; more need smaller type
_LEGEND_ROWS = 12


class _ConditionAxis(NamedTuple):
    """The horizontal axis of the changes.

    Attributes:
        places: where each condition lies, by name.
        numeric: whether the places are amounts, and not just an order.
        log_above: the least place above zero if the axis is logarithmic from there on, or else 0.
    """

    places: dict[str, float]
    numeric: bool
    log_above: float
    title: str


def _condition_axis(comparison: Comparison) -> _ConditionAxis:
    """Returns the axis of the conditions. It is numeric if all are amounts of one kind."""
    conditions = [fitted.condition for fitted in workings_of(comparison).fitted.values()]
    column = comparison.options["by"] or ""
    amounts = amounts_of(conditions) or {}
    places = {name: amount.value for name, amount in amounts.items()}
    if len(set(places.values())) < 2:
        in_order = {condition.name: float(number) for number, condition in enumerate(conditions)}
        return _ConditionAxis(in_order, numeric=False, log_above=0, title=column)
    least = min(place for place in places.values() if place != 0)
    is_wide = least > 0 and max(places.values()) >= _LOG_FROM * least
    unit = amounts[comparison.control].unit
    if not unit or unit_in(column):
        title = as_axis_title(column)
    elif column:
        title = f"{column} ({unit})"
    else:
        title = unit
    return _ConditionAxis(places, numeric=True, log_above=least if is_wide else 0, title=title)


def _set_condition_axis(axes: Axes, axis: _ConditionAxis) -> None:
    """Gives a panel of changes its horizontal scale, ticks and label."""
    places = list(axis.places.values())
    if not axis.numeric:
        names = [label(name, 16) for name in axis.places]
        style: dict[str, Any] = {"fontsize": 8 if len(names) <= _MOST_IN_LARGE_TYPE else 5}
        if len("".join(names)) > _MOST_UPRIGHT:
            style |= {"rotation": 40, "ha": "right"}
        axes.set_xticks(places, names, **style)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif axis.log_above:
        axes.set_xscale("symlog", linthresh=axis.log_above, linscale=0.6)
        first_power = math.ceil(math.log10(axis.log_above))
        last_power = math.floor(math.log10(max(places)))
        step = 1 + (last_power - first_power) // 4  # so that there are four ticks at most
        ticks = [10.0**power for power in range(first_power, last_power + 1, step)]
        if 0 in places:
            ticks.insert(0, 0.0)
        axes.set_xticks(ticks)
        axes.xaxis.set_major_formatter(plain_number)
        axes.set_xlim(min(places) - 0.25 * axis.log_above, 1.5 * max(places))
    axes.set_xlabel(label(axis.title))


def _trend(comparison: Comparison, name: str) -> tuple[Array, Array]:
    """Returns x and y of the straight line through one parameter's changes, as they are shown."""
    line = workings_of(comparison).lines[name]
    mean_amount, mean_change = line.through
    places = _condition_axis(comparison).places.values()
    x = np.linspace(min(places), max(places), _LINE_POINTS)
    y = mean_change + line.slope.value * (x - mean_amount)
    if name in RATIOS:  # the line goes through their logarithms
        y = 100 * np.expm1(y)
    return x, y


def trend_lines(comparison: Comparison) -> Iterator[Columns]:
    """Yields each straight line through the changes as a table."""
    for name in workings_of(comparison).lines:
        amount, change = _trend(comparison, name)
        line = labelled("unit", CHANGE_UNITS[name], {"amount": amount, "change": change})
        yield labelled("kind", "trend", labelled("parameter", name, line))


def _y_label(name: str) -> str:
    """Returns the label of an axis with one parameter's changes."""
    words = "shift of the" if name == "turn0" else "change of"
    return f"{words} {change_label(name)} ({CHANGE_UNITS[name]})"


def _moved_right(axes: Axes, points: float) -> Transform:
    """Returns a transform that draws data so many points (1/72 inch) to the right."""
    return offset_copy(axes.transData, axes.get_figure(root=True), x=points, units="points")


def _changes_of_beads(comparison: Comparison, condition: str, name: str) -> list[float]:
    """Returns each bead's own change of a parameter, as it is shown."""
    change = workings_of(comparison).contrasts[condition].changes[name]
    values = np.array(list(change.by_bead.values()))
    if name in RATIOS:
        values = np.exp(values)
    return [shown_change(name, value) for value in values]


def _draw_change(axes: Axes, comparison: Comparison, name: str, axis: _ConditionAxis) -> None:
    """Draws one parameter's changes with their intervals, the single beads and any trend."""
    axes.axhline(0, color="0.75", linewidth=0.8)
    axes.plot(axis.places[comparison.control], 0, "s", color="0.35", markersize=4)
    beside = _moved_right(axes, 5)
    for condition, change in changes_of(comparison, name).items():
        place = axis.places[condition]
        beads = _changes_of_beads(comparison, condition, name)
        axes.plot([place] * len(beads), beads, ".", color="0.6", markersize=3, transform=beside)
        low, high = (shown_change(name, end) for end in change["total95"])
        axes.vlines(place, low, high, color=BLUE, zorder=3)
        axes.update_datalim([(place, min(beads)), (place, max(beads))])
        value = shown_change(name, change["value"])
        filling = BLUE if change["significant"] else "white"
        axes.plot(place, value, "o", color=BLUE, mfc=filling, ms=5, zorder=4)
    if name in workings_of(comparison).lines:
        axes.plot(*_trend(comparison, name), color=ORANGE, linewidth=1, zorder=2)
        axes.set_title(label(slope_text(comparison, name), 40), fontsize=8, color=ORANGE)
    axes.set_ylabel(_y_label(name))
    _set_condition_axis(axes, axis)


def _draw_typical_curves(
    part: SubFigure, comparison: Comparison, panels: Sequence[ConditionsPanel], axis: _ConditionAxis
) -> None:
    """Draws a row of panels with a typical bead's curve in each condition, the control in black."""
    order = sorted(axis.places, key=axis.places.__getitem__)
    others = [name for name in order if name != comparison.control]
    # The first of the usual colours is too near to black.
    shades = colours(len(others) + 1)[1:] if len(others) > 1 else [ORANGE]
    colour_of = dict(zip(others, shades, strict=True)) | {comparison.control: "black"}
    handles = {}
    row = part.subplots(1, len(panels), squeeze=False)[0]
    for axes, panel in zip(row, panels, strict=True):
        for name, (x, y) in panel.curves.items():
            (handles[name],) = axes.plot(x, y, "o-", color=colour_of[name], ms=2.5, lw=0.7)
        axes.set_title(label(panel.title, 70))
        axes.set_xlabel(SIGMA if panel.along == "sigma" else panel.along)
    row[0].set_ylabel(_Y_LABELS[panels[0].observable])
    names = [name for name in order if name in handles]
    part.legend(
        [handles[name] for name in names],
        # matplotlib hides a label that starts with an underscore.
        [" " + label(name, 26) for name in names],
        title=label(comparison.options["by"] or ""),
        loc="outside right upper",
        ncols=math.ceil(len(names) / _LEGEND_ROWS),
        fontsize=8 if len(names) <= _MOST_IN_LARGE_TYPE else 6,
    )


def draw_comparison(comparison: Comparison, figure: Figure) -> None:
    """Draws a typical bead's curves, and below them a panel for each change that was measured."""
    names = measured_names(comparison)
    if len(names) > _COLUMNS and "twist" in names and "turn0" in names:
        # The two say the same, and a slope is published as a twist.
        names.remove("turn0" if "twist" in workings_of(comparison).lines else "twist")
    axis = _condition_axis(comparison)
    rows = math.ceil(len(names) / _COLUMNS)
    row_height = 2.1 if axis.numeric else 2.6  # inches; names take more room than numbers
    heights = [2.9, 0.3 + row_height * rows]
    figure.set_size_inches(8.5, sum(heights))
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    if panels := overlays(comparison):
        _draw_typical_curves(above, comparison, panels, axis)
    for number, name in enumerate(names, 1):
        axes = below.add_subplot(rows, min(len(names), _COLUMNS), number)
        _draw_change(axes, comparison, name, axis)
    control = label(condition_title(comparison, comparison.control))
    title = f"Changes from {control}, with total 95% intervals; filled if beyond their errors"
    below.suptitle(title if names else "No change could be measured", fontsize=10)


def _has_changed(comparison: Comparison, name: str) -> bool:
    """Whether a parameter is beyond its error in any condition, or in its slope."""
    if any(change["significant"] for change in changes_of(comparison, name).values()):
        return True
    line = workings_of(comparison).lines.get(name)
    return line is not None and line.slope.p_value < ALPHA


def _names_in_simple_figure(comparison: Comparison) -> list[str]:
    """Returns the parameters whose changes the simple figure shows. A twist comes last.

    Those are C, with A, L and the twist if they changed; or only the twist, if only that did.
    """
    measured = measured_names(comparison)
    changed = {name for name in measured if _has_changed(comparison, name)}
    ratios = [name for name in _MARKS if name in measured and (name == "C" or name in changed)]
    twist = [name for name in _TWISTS if name in measured][:1]
    if changed.intersection(twist):
        return ratios + twist if changed.intersection(ratios) else twist
    if ratios:
        return ratios
    return twist if twist else measured[:1]


def _intervals(comparison: Comparison, name: str) -> dict[str, list[float]]:
    """Returns, by condition, a change and the ends of its total 95% interval, as they are shown."""
    return {
        condition: [shown_change(name, value) for value in (change["value"], *change["total95"])]
        for condition, change in changes_of(comparison, name).items()
    }


def _in_small_steps(corners: Array) -> Array:
    """Returns one coordinate of a broken line, with ten steps from each corner to the next.

    A legend keeps clear only of a line's vertices, and so of the whole of such a line.
    """
    steps = np.linspace(0, len(corners) - 1, 10 * (len(corners) - 1) + 1)
    values: Array = np.interp(steps, np.arange(len(corners)), corners)
    return values


def _draw_series(
    axes: Axes, comparison: Comparison, name: str, factor: float, offset: float
) -> Line2D:
    """Draws one parameter's changes times a factor, `offset` points to the right of their places.

    Without a trend, a dotted guide joins them. Returns the key for a legend.
    """
    colour, marker = _MARKS.get(name, _TWIST_MARK)
    style: Any = {"color": colour, "marker": marker, "ms": 4, "mew": 0.8, "ls": ""}
    axis = _condition_axis(comparison)
    changes = changes_of(comparison, name)
    moved = _moved_right(axes, offset)
    corners = [(axis.places[comparison.control], 0.0)]
    for condition, interval in _intervals(comparison, name).items():
        place = axis.places[condition]
        value, low, high = factor * np.array(interval)
        filling = colour if changes[condition]["significant"] else "white"
        # The bar has several vertices, so that a legend keeps clear of it.
        axes.plot([place] * 9, np.linspace(low, high, 9), color=colour, lw=0.8, transform=moved)
        axes.plot(place, value, mfc=filling, transform=moved, zorder=3, **style)
        axes.update_datalim([(place, low), (place, high)])
        corners.append((place, value))
    if name in workings_of(comparison).lines:
        x, y = _trend(comparison, name)
        axes.plot(x, factor * y, color=colour, lw=1)
    elif axis.numeric:
        x, y = (_in_small_steps(values) for values in np.array(sorted(corners)).T)
        axes.plot(x, y, color=colour, lw=0.6, ls=":", transform=moved)
    return Line2D([], [], label=change_label(name), **style)


def _add_twist_axis(axes: Axes, comparison: Comparison, twist: str, ratios: Sequence[str]) -> float:
    """Adds an axis for the twist at the right, and returns the factor from it to the left axis.

    The twist reaches further than the other changes, so that it does not hide them.
    """
    reach = 0.0
    for name in ratios:
        sizes = np.abs(list(_intervals(comparison, name).values()))  # rows of value, low, high
        reach = max(reach, sizes.max(), 1.5 * sizes[:, 0].max())
    factor: float = reach / np.abs(list(_intervals(comparison, twist).values())).max()
    right = axes.secondary_yaxis(
        "right", (lambda y: np.divide(y, factor), lambda y: np.multiply(y, factor))
    )
    right.set_ylabel(_y_label(twist))
    return factor


def draw_simple_comparison(comparison: Comparison, axes: Axes) -> None:
    """Draws the main changes against the conditions, with total 95% intervals and any trend.

    Beside changes in percent, a twist has its own axis at the right, with the same zero.
    """
    axis = _condition_axis(comparison)
    names = _names_in_simple_figure(comparison)
    ratios = [name for name in names if name in RATIOS]
    factors = dict.fromkeys(names, 1.0)
    if ratios and names[-1] in _TWISTS:
        factors[names[-1]] = _add_twist_axis(axes, comparison, names[-1], ratios)
    axes.axhline(0, color="0.75", lw=0.6, zorder=0)
    axes.plot(axis.places[comparison.control], 0, "o", color="black", ms=3, zorder=4)
    spacing = 3 if axis.numeric else 7  # points between the marks of one condition
    keys = []
    for number, name in enumerate(names):
        offset = spacing * (number - (len(names) - 1) / 2)
        keys.append(_draw_series(axes, comparison, name, factors[name], offset))
    axes.margins(x=0.07)
    axes.xaxis.set_major_locator(round_ticks(6))
    axes.autoscale_view()
    _set_condition_axis(axes, axis)
    if names:
        axes.set_ylabel("change (%)" if len(ratios) > 1 else _y_label(names[0]))
    if len(names) > 1:
        place_legend(axes, keys)
