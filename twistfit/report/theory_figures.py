"""The figures of predict, ceff and domain."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ..measurements.records import Columns
from ..theory.terms import Array
from .canvas import BLUE, FORCE, GREEN, ORANGE, SIGMA, Y_LABELS, colours, log_axis

_MOST_CURVES = 12  # more could not be told apart by colour
_MOST_MARKED_ON_CURVE = 11  # points; more make a smooth line, which needs no markers
_MOST_MARKED_FORCES = 30  # more would hide the lines of C_eff
_CUT_STYLES = {
    "K2": (BLUE, "--"),
    "tunneling": ("#7a3fa0", "-."),
    "denaturation": (GREEN, "-"),
    "buckling": (ORANGE, "-"),
}


def _drawn_levels(values: Array) -> Array:
    """Returns the distinct values that get a curve each; of many, an evenly spaced choice."""
    levels = np.unique(values)
    chosen = np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))
    drawn: Array = levels[chosen]
    return drawn


def draw_prediction(columns: Columns, title: str, whole_curve: bool, figure: Figure) -> None:
    """Draws predicted extension and torque against twist, with a curve for each force.

    If there are more forces than twists, they are drawn against force instead.
    """
    if "turns" in columns:
        twist, twist_label, twist_format = columns["turns"], "turns", "{:.3g} turns"
    else:
        twist, twist_label, twist_format = columns["sigma"], SIGMA, "σ = {:.3g}"
    force = columns["force_pN"]
    if len(np.unique(force)) > len(np.unique(twist)):
        along, x_label = force, FORCE
        across, legend_format = twist, twist_format
    else:
        along, x_label = twist, twist_label
        across, legend_format = force, "{:.3g} pN"
    valid = columns["valid"]
    # Before and after a flank the whole curve is only a sketch, but not a wrong one.
    sketched = np.array([whole_curve and flags == ("buckling",) for flags in columns["flags"]])
    has_line = valid | sketched

    figure.set_size_inches(7.5, 6)
    top, bottom = figure.subplots(2, sharex=True)
    levels = _drawn_levels(across)
    for level, shade in zip(levels, colours(len(levels)), strict=True):
        curve = np.flatnonzero(across == level)
        curve = curve[np.argsort(along[curve])]
        x = along[curve]
        marker = "o" if len(curve) <= _MOST_MARKED_ON_CURVE else ""
        name = legend_format.format(level)
        for axes, key in ((top, "relative_extension"), (bottom, "torque_pNnm")):
            y = columns[key][curve]
            axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
            axes.plot(x, np.where(has_line[curve], y, np.nan), color=shade, ls=":", lw=0.9)
            axes.plot(x, np.where(valid[curve], y, np.nan), color=shade, marker=marker, label=name)
    if sketched.any():
        top.plot([], [], color="0.3", ls=":", label="approximate")
    if not has_line.all():
        top.plot([], [], ls="", label="no line where the\ntheory does not hold")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    top.set_title(title, loc="left", size=8)
    top.set_ylabel(Y_LABELS["extension"])
    bottom.set(xlabel=x_label, ylabel=Y_LABELS["torque"])


def draw_ceff(curve: Columns, asked: Columns, C: float, figure: Figure) -> None:
    """Draws C_eff by the three models along `curve`, and marks the forces that were `asked` for.

    `C` is the limit at high force, in nm.
    """
    axes = figure.subplots()
    force = curve["force_pN"]
    for key, name, colour, style in (
        ("ceff_closed_form_nm", "paper's formula (closed form)", ORANGE, "-."),
        ("ceff_series_nm", "series", BLUE, "--"),
        ("ceff_exact_nm", "exact", "black", "-"),
    ):
        ceff = np.where(curve["valid"], curve[key], np.nan)
        axes.plot(force, ceff, color=colour, ls=style, lw=1.2, label=name)
    marked = asked["valid"]
    if 0 < marked.sum() <= _MOST_MARKED_FORCES:
        x, y = asked["force_pN"][marked], asked["ceff_nm"][marked]
        axes.plot(x, y, "o", color="0.3", label="chosen model")
    if not curve["valid"].all():
        axes.fill_between(
            force,
            0,
            1,
            where=~curve["valid"],
            transform=axes.get_xaxis_transform(),
            color="0.92",
            label="outside the theory",
        )
    axes.axhline(C, color="0.5", lw=0.7, ls=":", label=f"C = {C:.4g} nm")
    axes.set(xscale="log", xlim=force[[0, -1]])
    log_axis(axes)
    axes.set(xlabel=FORCE, ylabel=Y_LABELS["ceff"])
    axes.legend(loc="lower right")


def draw_domain(
    region: Columns, limits: Mapping[str, tuple[Array, Array]], title: str, figure: Figure
) -> None:
    """Draws the region of twist and force that a fit keeps, and the edge that each cut sets.

    `limits` has each cut's lowest and highest sigma, at the forces of `region`.
    """
    axes = figure.subplots()
    force = region["force_pN"]
    axes.fill_betweenx(
        force, region["sigma_min"], region["sigma_max"], color="#cfe0f3", label="a fit keeps"
    )
    for name, (low, high) in limits.items():
        colour, style = _CUT_STYLES[name]
        for edge, text in ((low, f"{name} cut"), (high, None)):
            sigma = np.where(np.isfinite(edge), edge, np.nan)
            axes.plot(sigma, force, color=colour, ls=style, lw=1, label=text)
    for side, text in ((-1, "buckling sets in"), (1, None)):
        axes.plot(side * region["buckling_sigma"], force, color="0.3", ls=":", lw=1, label=text)
    widest_sigma = np.nanmax([0.02, *region["sigma_max"], *-region["sigma_min"]])
    reach = min(1.8 * widest_sigma, 1)
    axes.set(xlim=(-reach, reach), xlabel=SIGMA, ylabel=FORCE, yscale="log")
    axes.set_ylim(force[0], force[-1])
    log_axis(axes, "y")
    axes.set_title(title, loc="left", size=8)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
