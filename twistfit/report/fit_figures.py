"""Figures of fits: the paper's Figure 1, a population, and the variants of `check`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..studies.panels import Line, Panel
from ..studies.result import FitResult, details_of
from .canvas import BLUE, FORCE, ORANGE, SIGMA, Y_LABELS, colours, label, log_axis
from .fit_tables import RESIDUAL_UNITS
from .text import with_error

if TYPE_CHECKING:
    from ..studies.checks import Checks
    from ..studies.population import Population

_MOST_POINTS = 20_000


def draw_fit(result: FitResult, figure: Figure) -> None:
    """For each observable, the points and the model, with the residuals beneath."""
    details = details_of(result)
    panels = details.panels()
    figure.set_size_inches(7.5, 1 + 4.8 * len(panels))
    axes = figure.subplots(2 * len(panels), height_ratios=[3, 1] * len(panels))
    for panel, top, bottom in zip(panels, axes[::2], axes[1::2], strict=True):
        bottom.sharex(top)
        _draw_panel(panel, details.lines(panel), top, bottom)
    values = ",  ".join(
        f"{name} = {with_error(p.value, p.stderr)} nm{' (held)' * p.fixed}"
        for name in ("A", "C")
        for p in [result.parameters[name]]
    )
    molecules = details.molecules
    names = ", ".join(map(label, molecules)) if len(molecules) <= 6 else ""
    if not 0 < len(names) <= 80:
        names = f"{len(molecules)} molecules"
    axes[0].set_title(f"{names}\n{values}  ({result.model} model)", loc="left")


def _draw_panel(panel: Panel, lines: list[Line], top: Axes, bottom: Axes) -> None:
    shades = colours(len(lines))
    shown = np.arange(len(panel.x))
    if len(shown) > _MOST_POINTS:
        shown = np.random.default_rng(0).choice(shown, _MOST_POINTS, replace=False)
        bottom.set_title(f"{_MOST_POINTS:,} of {len(panel.x):,} points drawn", loc="right", size=7)
    size, used = 4.5 if len(shown) < 300 else 3 if len(shown) < 3000 else 1.5, panel.cut == 0
    handles: list[Any] = []
    for group, (line, shade) in enumerate(zip(lines, shades, strict=True)):
        own = shown if panel.by_force else shown[panel.group[shown] == group]
        for chosen, face in ((own[~used[own]], "none"), (own[used[own]], shade)):
            style: Any = {"color": shade, "mfc": face, "ms": size, "mew": size / 6, "marker": "o"}
            style |= {"ls": "", "rasterized": len(shown) > 3000}
            for axes, y in ((top, panel.y), (bottom, panel.residual)):
                axes.plot(panel.x[chosen], y[chosen], **style)
                if len(shown) < 1000 and np.isfinite(panel.error[chosen]).any():
                    axes.errorbar(
                        panel.x[chosen],
                        y[chosen],
                        panel.error[chosen],
                        fmt="none",
                        color=shade,
                        lw=0.7,
                    )
        ink = shade if len(shown) < 3000 and not (panel.by_force and len(shown) > 100) else "black"
        top.plot(line.x, np.where(line.inside, line.y, np.nan), color=ink, lw=1.3, scaley=False)
        top.plot(line.x, line.y, color=ink, lw=0.8, ls=":", scaley=False)
        if not panel.by_force:
            handles.insert(
                0, Line2D([], [], color=shade, lw=3, label=f"{panel.forces[group]:.3g} pN")
            )
    for text, style in (
        ("used", {"marker": "o", "ls": ""}),
        ("cut", {"marker": "o", "ls": "", "mfc": "none"}),
        ("fit", {}),
        ("beyond cuts", {"ls": ":"}),
    ):
        handles.append(Line2D([], [], color="0.3", ms=4.5, label=text, **style))
    top.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    margin = 0.06 * np.ptp(panel.y[shown]) + 1e-3
    top.set(
        ylim=(panel.y[shown].min() - margin, panel.y[shown].max() + margin),
        ylabel=Y_LABELS[panel.family],
    )
    bottom.axhline(0, color="0.5", lw=0.6)
    # Cut points can be far off, and would flatten the residuals that matter.
    known = np.abs(panel.residual[used if used.any() else np.isfinite(panel.residual)])
    reach = max(1.8 * known.max(initial=0), 1e-6)
    bottom.set(ylim=(-reach, reach), xlabel=FORCE if panel.by_force else SIGMA)
    bottom.set_ylabel(f"residual ({RESIDUAL_UNITS[panel.family]})")
    if panel.by_force:
        top.set_xscale("log")
        top.set_xlim(lines[0].x[0], lines[0].x[-1])
        log_axis(top)
    top.tick_params(labelbottom=False)


def draw_population(population: "Population", figure: Figure) -> None:
    """C of each molecule, its distribution, and A against L, where bad tethers stand out."""
    names, fits = list(population.fits), list(population.fits.values())
    key = "C" if any(not fit.parameters["C"].fixed for fit in fits) else "A"
    bad = np.array([name in population.rejected for name in names])

    def column(name: str, field: str = "value") -> Any:
        own = [fit.parameters.get(name) for fit in fits]
        return np.array([getattr(p, field) if p and not p.fixed else np.nan for p in own])

    few = len(names) <= 30
    figure.set_size_inches(7.5, 7.5 if few else 6.5)
    axes = figure.subplot_mosaic([["each", "each"], ["spread", "tether"]])
    value, error, number = (
        column(key),
        np.where(bad, np.nan, column(key, "stderr")),
        np.arange(1, len(names) + 1),
    )
    for chosen, colour, face, text in (
        (~bad, BLUE, BLUE, "good"),
        (bad, ORANGE, "none", "looks bad"),
    ):
        style: Any = {
            "marker": "o",
            "ls": "",
            "color": colour,
            "mfc": face,
            "ms": 4 if few else 2.5,
        }
        if chosen.any():
            axes["each"].errorbar(
                number[chosen], value[chosen], error[chosen], elinewidth=0.5, label=text, **style
            )
        axes["tether"].plot(column("L")[chosen] / 1000, column("A")[chosen], **style)
    trusted = value[~bad & np.isfinite(value)]
    if trusted.size:
        axes["each"].set_ylim(-0.03 * trusted.max(), 1.6 * trusted.max())
    summary = population.summary[key]
    if summary["n"]:
        axes["each"].axhline(summary["mean"], color="black", lw=0.8)
        mean = with_error(summary["mean"], summary["sem"])
        axes["each"].set_title(f"Mean {key} = {mean} nm over {summary['n']} molecules", loc="left")
    axes["each"].set(ylabel=f"{key} (nm)", xlabel="" if few else "molecule, in the order read")
    if few:
        axes["each"].set_xticks(
            number, [label(name, 28) for name in names], rotation=40, ha="right"
        )
    axes["each"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    axes["spread"].hist(trusted, bins=int(np.clip(len(trusted) ** 0.5, 3, 40)), color=BLUE)
    axes["spread"].set(xlabel=f"{key} (nm)", ylabel="good molecules")
    axes["tether"].set(xlabel="L (µm)", ylabel="A (nm)")
    if not np.isfinite(column("L") + column("A")).any():
        axes["tether"].set_axis_off()
    elif np.nanmax(column("A")) > 4 * np.nanmin(column("A")):
        axes["tether"].set_yscale("log")
        log_axis(axes["tether"], "y")


def draw_checks(checks: "Checks", figure: Figure) -> None:
    """C under each variant, against the default fit's error."""
    rows = checks.checks
    figure.set_size_inches(7.5, 1.2 + 0.24 * len(rows))
    axes = figure.subplots()
    base = rows[0].parameters["C"]
    if base.stderr is not None:
        axes.axvspan(base.value - base.stderr, base.value + base.stderr, color="0.9")
    for place, check in enumerate(rows):
        C = check.parameters.get("C")
        if C is None or C.stderr is None:
            text = " no fit" if C is None else " C held"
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
