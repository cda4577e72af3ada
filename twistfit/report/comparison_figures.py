"""A comparison's figure: a typical bead's hats laid over each other, and each change."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from ..inputs.conditions import amounts_of
from ..measurements.amounts import unit_in
from ..measurements.records import Columns, labelled
from ..studies.comparison.budgets import RATIOS
from ..studies.comparison.result import Comparison, workings_of
from ..studies.comparison.typical import Overlay, overlays
from ..theory.terms import Array
from ..uncertainty.changes import ALPHA
from .canvas import BLUE, GREEN, ORANGE, SIGMA, colours, label, place_legend, plain_number
from .comparison_tables import SHOWN, shown, slope_text, title_of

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
_COLUMNS = 3
_LINE_POINTS = 200  # enough for a logarithmic axis
_LOG_FROM = 20  # the ratio of the highest to the lowest value, as in a dilution series


class _Axis(NamedTuple):
    """Where each condition lies. `logarithmic` is the least value above zero, or else zero."""

    places: dict[str, float]
    numeric: bool
    logarithmic: float
    title: str


def _axis(comparison: Comparison) -> _Axis:
    """Returns the axis of the conditions. It is numeric if all are amounts of one kind."""
    conditions = [own.condition for own in workings_of(comparison).fitted.values()]
    amounts, by = amounts_of(conditions) or {}, comparison.options["by"] or ""
    places = {name: amount.value for name, amount in amounts.items()}
    if len({*places.values()}) < 2:
        return _Axis({own.name: float(n) for n, own in enumerate(conditions)}, False, 0, by)
    least, unit = min(filter(None, places.values())), amounts[comparison.control].unit
    is_wide = least > 0 and max(places.values()) >= _LOG_FROM * least
    title = by if not unit or unit_in(by) else f"{by} ({unit})" if by else unit
    return _Axis(places, True, least if is_wide else 0, title)


def _scale(axes: Axes, axis: _Axis) -> None:
    places = list(axis.places.values())
    if not axis.numeric:
        names = [label(name, 16) for name in axis.places]
        slanted: Any = {"rotation": 40, "ha": "right"} if len("".join(names)) > 20 else {}
        axes.set_xticks(places, names, fontsize=8 if len(names) < 9 else 5, **slanted)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif axis.logarithmic:
        axes.set_xscale("symlog", linthresh=axis.logarithmic, linscale=0.6)
        low, high = math.ceil(math.log10(axis.logarithmic)), math.floor(math.log10(max(places)))
        ticks = [10.0**power for power in range(low, high + 1, 1 + (high - low) // 4)]
        axes.set_xticks([0.0] * (0 in places) + ticks)
        axes.xaxis.set_major_formatter(plain_number)
        axes.set_xlim(min(places) - 0.25 * axis.logarithmic, 1.5 * max(places))
    axes.set_xlabel(label(axis.title))


def _trend(comparison: Comparison, name: str) -> tuple[Array, Array]:
    """Returns the straight line through one parameter's changes, in the units that are shown."""
    slope, _, (middle, height) = workings_of(comparison).lines[name]
    places = _axis(comparison).places.values()
    x = np.linspace(min(places), max(places), _LINE_POINTS)
    y = height + slope.value * (x - middle)
    return x, 100 * np.expm1(y) if name in RATIOS else y


def trend_lines(comparison: Comparison) -> Iterator[Columns]:
    """Yields each straight line through the changes as a table."""
    for name in workings_of(comparison).lines:
        amount, change = _trend(comparison, name)
        line = labelled("unit", SHOWN[name][1], {"amount": amount, "change": change})
        yield labelled("kind", "trend", labelled("parameter", name, line))


def _y_label(name: str) -> str:
    text, unit = SHOWN[name]
    return f"{'shift of the' if name == 'turn0' else 'change of'} {text} ({unit})"


def _draw_change(axes: Axes, comparison: Comparison, name: str, axis: _Axis) -> None:
    axes.axhline(0, color="0.75", linewidth=0.8)
    axes.plot(axis.places[comparison.control], 0, "s", color="0.35", markersize=4)
    beside = offset_copy(axes.transData, axes.get_figure(root=True), x=5, units="points")
    for condition, own in comparison.changes.items():
        if (entry := own[name]) is None:
            continue
        place = axis.places[condition]
        beads = np.array(
            list(workings_of(comparison).contrasts[condition].changes[name].each.values())
        )
        each = [shown(name, value) for value in (np.exp(beads) if name in RATIOS else beads)]
        axes.plot([place] * len(each), each, ".", color="0.6", markersize=3, transform=beside)
        low, high = (shown(name, end) for end in entry["total95"])
        axes.vlines(place, low, high, color=BLUE, zorder=3)
        axes.update_datalim([(place, min(each)), (place, max(each))])
        filling = BLUE if entry["significant"] else "white"
        axes.plot(place, shown(name, entry["value"]), "o", color=BLUE, mfc=filling, ms=5, zorder=4)
    if name in workings_of(comparison).lines:
        axes.plot(*_trend(comparison, name), color=ORANGE, linewidth=1, zorder=2)
        axes.set_title(label(slope_text(comparison, name), 40), fontsize=8, color=ORANGE)
    axes.set_ylabel(_y_label(name))
    _scale(axes, axis)


def _draw_curves(
    part: SubFigure, comparison: Comparison, found: Sequence[Overlay], axis: _Axis
) -> None:
    order = sorted(axis.places, key=axis.places.__getitem__)
    others = [name for name in order if name != comparison.control]
    colour = dict(
        zip(others, colours(len(others) + 1)[1:] if others[1:] else [ORANGE], strict=True)
    )
    handles = {}
    panels = part.subplots(1, len(found), squeeze=False)[0]
    for axes, overlay in zip(panels, found, strict=True):
        for name, (x, y) in overlay.curves.items():
            style: Any = {"color": colour.get(name, "black"), "markersize": 2.5, "linewidth": 0.7}
            (handles[name],) = axes.plot(x, y, "o-", **style)
        axes.set_title(label(overlay.title, 70))
        axes.set_xlabel(SIGMA if overlay.along == "sigma" else overlay.along)
    panels[0].set_ylabel(_Y_LABELS[found[0].observable])
    names = [name for name in order if name in handles]
    part.legend(
        [handles[name] for name in names],
        # matplotlib hides a label that starts with an underscore.
        [" " + label(name, 26) for name in names],
        title=label(comparison.options["by"] or ""),
        loc="outside right upper",
        ncols=1 + (len(names) - 1) // 12,
        fontsize=8 if len(names) < 9 else 6,
    )


def draw_comparison(comparison: Comparison, figure: Figure) -> None:
    """Changes that no condition gave have no panel."""
    names = [n for n in SHOWN if any(own[n] for own in comparison.changes.values())]
    if len(names) > _COLUMNS and "twist" in names and "turn0" in names:
        # The two say the same, and a slope is published as a twist.
        names.remove("turn0" if "twist" in workings_of(comparison).lines else "twist")
    axis, found, rows = _axis(comparison), overlays(comparison), -(-len(names) // _COLUMNS)
    heights = [2.9, 0.3 + (2.1 if axis.numeric else 2.6) * rows]
    figure.set_size_inches(8.5, sum(heights))
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    if found:
        _draw_curves(above, comparison, found, axis)
    for number, name in enumerate(names, 1):
        axes = below.add_subplot(rows, min(len(names), _COLUMNS), number)
        _draw_change(axes, comparison, name, axis)
    control = label(title_of(comparison, comparison.control))
    said = f"Changes from {control}, with total 95% intervals; filled if beyond their errors"
    below.suptitle(said if names else "No change could be measured", fontsize=10)


def _has_changed(comparison: Comparison, name: str) -> bool:
    """Whether a parameter is beyond its error in any condition, or in its slope."""
    line = workings_of(comparison).lines.get(name)
    entries = (own[name] for own in comparison.changes.values())
    return any(e and e["significant"] for e in entries) or bool(line and line.slope.p_value < ALPHA)


def _simple_names(comparison: Comparison) -> list[str]:
    """Returns the changes that the simple figure shows. A twist comes last.

    Those are C, with A, L and the twist if they changed; or only the twist, if only that did.
    """
    measured = [n for n in SHOWN if any(own[n] for own in comparison.changes.values())]
    twist = [name for name in _TWISTS if name in measured][:1]
    changed = [name for name in measured if _has_changed(comparison, name)]
    ratios = [n for n in _MARKS if n in measured and (n == "C" or n in changed)]
    if not set(twist) & set(changed):
        return ratios or twist or measured[:1]
    return ratios + twist if set(ratios) & set(changed) else twist


def _intervals(comparison: Comparison, name: str) -> dict[str, list[float]]:
    """Returns, by condition, a change and the ends of its total 95% interval, as they are shown."""
    entries = {condition: e for condition, own in comparison.changes.items() if (e := own[name])}
    return {c: [shown(name, v) for v in (e["value"], *e["total95"])] for c, e in entries.items()}


def _draw_series(
    axes: Axes, comparison: Comparison, name: str, factor: float, aside: float
) -> Line2D:
    """Draws one parameter's changes times a factor, `aside` points off their places.

    Without a trend, a dotted guide joins them. Returns the key for a legend.
    """
    (colour, marker), axis = _MARKS.get(name, _TWIST_MARK), _axis(comparison)
    places, intervals = axis.places, _intervals(comparison, name)
    style: Any = {"color": colour, "marker": marker, "ms": 4, "mew": 0.8, "ls": ""}
    moved = offset_copy(axes.transData, axes.get_figure(root=True), x=aside, units="points")
    for condition, interval in intervals.items():
        (value, low, high), place = factor * np.array(interval), places[condition]
        entry = comparison.changes[condition][name]
        filling = colour if entry and entry["significant"] else "white"
        axes.plot([place] * 9, np.linspace(low, high, 9), color=colour, lw=0.8, transform=moved)
        axes.plot(place, value, mfc=filling, transform=moved, zorder=3, **style)
        axes.update_datalim([(place, low), (place, high)])
    if name in workings_of(comparison).lines:
        x, y = _trend(comparison, name)
        axes.plot(x, factor * y, color=colour, lw=1)
    elif axis.numeric:
        values = [(places[c], factor * own[0]) for c, own in intervals.items()]
        x, y = np.array(sorted([(places[comparison.control], 0.0), *values])).T
        # Drawn in many steps, the guide is something that a legend keeps clear of.
        steps = np.linspace(0, len(x) - 1, 10 * (len(x) - 1) + 1)
        x, y = (np.interp(steps, np.arange(len(own)), own) for own in (x, y))
        axes.plot(x, y, color=colour, lw=0.6, ls=":", transform=moved)
    return Line2D([], [], label=SHOWN[name][0], **style)


def draw_simple_comparison(comparison: Comparison, axes: Axes) -> None:
    """Draws the main changes against the conditions, with total 95% intervals and any trend.

    Beside changes in percent, a twist has its own axis at the right, with the same zero.
    """
    axis, names = _axis(comparison), _simple_names(comparison)
    factors = dict.fromkeys(names, 1.0)
    if len(names) > 1 and (twist := names[-1]) not in RATIOS:
        sizes = {n: np.abs(list(_intervals(comparison, n).values())) for n in names}
        # The twist reaches further than the other changes, so that it does not hide them.
        reach = max(max(sizes[n].max(), 1.5 * sizes[n][:, 0].max()) for n in names[:-1])
        factors[twist] = factor = reach / sizes[twist].max()
        right = axes.secondary_yaxis(
            "right", (lambda y: np.divide(y, factor), lambda y: np.multiply(y, factor))
        )
        right.set_ylabel(_y_label(twist))
    axes.axhline(0, color="0.75", lw=0.6, zorder=0)
    axes.plot(axis.places[comparison.control], 0, "o", color="black", ms=3, zorder=4)
    step = 3 if axis.numeric else 7
    keys = [
        _draw_series(axes, comparison, name, factors[name], step * (at - (len(names) - 1) / 2))
        for at, name in enumerate(names)
    ]
    axes.margins(x=0.07)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.autoscale_view()
    _scale(axes, axis)
    ratios = [name for name in names if name in RATIOS]
    if names:
        axes.set_ylabel("change (%)" if len(ratios) > 1 else _y_label(names[0]))
    if len(names) > 1:
        place_legend(axes, keys)
