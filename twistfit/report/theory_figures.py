"""Figures of predict, ceff and domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..measurements.records import Columns
from ..theory.terms import Array
from .canvas import BLUE, FORCE, ORANGE, SIGMA, Y_LABELS, colours, log_axis

_MOST_CURVES = 12


def draw_prediction(columns: Columns, title: str, whole_curve: bool, figure: Figure) -> None:
    """Against twist with a curve per force, or against force if there are more forces."""
    # Before and after a flank the whole curve is only a sketch, but not a wrong one.
    sketched = whole_curve & np.array([flags == ("buckling",) for flags in columns["flags"]])
    twist, twist_label, twist_name = "sigma", SIGMA, "σ = {:.3g}"
    if "turns" in columns:
        twist, twist_label, twist_name = "turns", "turns", "{:.3g} turns"
    by_force = len(np.unique(columns["force_pN"])) > len(np.unique(columns[twist]))
    along, across = ("force_pN", twist) if by_force else (twist, "force_pN")
    levels = np.unique(columns[across])
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))]
    figure.set_size_inches(7.5, 6)
    top, bottom = figure.subplots(2, sharex=True)
    for level, shade in zip(levels, colours(len(levels)), strict=True):
        own = np.flatnonzero(columns[across] == level)
        own = own[np.argsort(columns[along][own])]
        x, valid, marker = columns[along][own], columns["valid"][own], "o" * (len(own) < 12)
        name = twist_name.format(level) if by_force else f"{level:.3g} pN"
        for axes, y in (
            (top, columns["relative_extension"][own]),
            (bottom, columns["torque_pNnm"][own]),
        ):
            axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
            axes.plot(x, np.where(valid | sketched[own], y, np.nan), color=shade, ls=":", lw=0.9)
            axes.plot(x, np.where(valid, y, np.nan), color=shade, marker=marker, label=name)
    if sketched.any():
        top.plot([], [], color="0.3", ls=":", label="approximate")
    if not (columns["valid"] | sketched).all():
        top.plot([], [], ls="", label="no line where the\ntheory does not hold")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    top.set_title(title, loc="left", size=8)
    top.set_ylabel(Y_LABELS["extension"])
    bottom.set(xlabel=FORCE if by_force else twist_label, ylabel=Y_LABELS["torque"])


def draw_ceff(curve: Columns, asked: Columns, C: float, figure: Figure) -> None:
    """The three models over a range of forces, with the forces that were asked for marked."""
    axes = figure.subplots()
    for key, name, colour, style in (
        ("ceff_closed_form_nm", "paper's formula (closed form)", ORANGE, "-."),
        ("ceff_series_nm", "series", BLUE, "--"),
        ("ceff_exact_nm", "exact", "black", "-"),
    ):
        ceff = np.where(curve["valid"], curve[key], np.nan)
        axes.plot(curve["force_pN"], ceff, color=colour, ls=style, lw=1.2, label=name)
    if 0 < (valid := asked["valid"]).sum() <= 30:
        axes.plot(
            asked["force_pN"][valid],
            asked["ceff_nm"][valid],
            "o",
            color="0.3",
            label="chosen model",
        )
    if not curve["valid"].all():
        outside: Any = {
            "transform": axes.get_xaxis_transform(),
            "color": "0.92",
            "label": "outside the theory",
        }
        axes.fill_between(curve["force_pN"], 0, 1, where=~curve["valid"], **outside)
    axes.axhline(C, color="0.5", lw=0.7, ls=":", label=f"C = {C:.4g} nm")
    axes.set(xscale="log", xlim=curve["force_pN"][[0, -1]])
    log_axis(axes)
    axes.set(xlabel=FORCE, ylabel=Y_LABELS["ceff"])
    axes.legend(loc="lower right")


def draw_domain(
    region: Columns, limits: Mapping[str, tuple[Array, Array]], title: str, figure: Figure
) -> None:
    """The region that a fit keeps, and the edge that each cut sets."""
    axes, force = figure.subplots(), region["force_pN"]
    axes.fill_betweenx(
        force, region["sigma_min"], region["sigma_max"], color="#cfe0f3", label="a fit keeps"
    )
    styles = {"K2": (BLUE, "--"), "tunneling": ("#7a3fa0", "-."), "denaturation": ("#2a8040", "-"),
              "buckling": (ORANGE, "-")}  # fmt: skip
    for name, (low, high) in limits.items():
        colour, style = styles[name]
        for edge, text in ((low, f"{name} cut"), (high, None)):
            edge = np.where(np.isfinite(edge), edge, np.nan)
            axes.plot(edge, force, color=colour, ls=style, lw=1, label=text)
    for side, text in ((-1, "buckling sets in"), (1, None)):
        axes.plot(side * region["buckling_sigma"], force, color="0.3", ls=":", lw=1, label=text)
    reach = 1.8 * np.nanmax([0.02, *region["sigma_max"], *-region["sigma_min"]])
    axes.set(xlim=(-min(reach, 1), min(reach, 1)), xlabel=SIGMA, ylabel=FORCE, yscale="log")
    axes.set_ylim(force[0], force[-1])
    log_axis(axes, "y")
    axes.set_title(title, loc="left", size=8)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
