"""Figures of many fits: a population, and the variants of `check`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import counted
from ..rounding import with_error
from .canvas import BLUE, ORANGE, label, log_axis

if TYPE_CHECKING:
    from ..studies.checks import Checks
    from ..studies.population import Population


def draw_population(population: "Population", figure: Figure) -> None:
    """C of each molecule, its distribution, and A against L or C, where bad tethers stand out."""
    names, fits = list(population.fits), list(population.fits.values())
    twisted = any(not (C := fit.parameters["C"]).fixed and not C.assumed for fit in fits)
    key = "C" if twisted else "A"
    bad = np.array([name in population.rejected for name in names])

    def column(name: str, field: str = "value") -> Any:
        own = [fit.parameters.get(name) for fit in fits]
        return np.array(
            [getattr(p, field) if p and not (p.fixed or p.assumed) else np.nan for p in own]
        )

    # With a known length, L is only assumed.
    across, factor, unit = ("L", 1e-3, "µm") if np.isfinite(column("L")).any() else ("C", 1, "nm")

    few = len(names) <= 30
    figure.set_size_inches(7.2, 5.6 if few else 5)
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
        axes["tether"].plot(column(across)[chosen] * factor, column("A")[chosen], **style)
    trusted = value[~bad & np.isfinite(value)]
    if trusted.size:
        low = 0.6 * trusted.min() if not bad.any() else -0.03 * trusted.max()
        axes["each"].set_ylim(low, 1.4 * trusted.max())
    summary = population.summary[key]
    if summary["n"]:
        axes["each"].axhline(summary["mean"], color="black", lw=0.8)
        mean = with_error(summary["mean"], summary["total_error"])
        title = f"Mean {key} = {mean} nm (total error) over {counted(summary['n'], 'molecule')}"
        axes["each"].set_title(title, loc="left")
    axes["each"].set(ylabel=f"{key} (nm)", xlabel="" if few else "molecule, in the order read")
    if few:
        axes["each"].set_xticks(
            number, [label(name, 28) for name in names], rotation=40, ha="right"
        )
    axes["each"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    axes["spread"].hist(
        trusted, bins=int(np.clip(1.5 * len(trusted) ** 0.5, 3, 40)), color=BLUE, ec="white"
    )
    axes["spread"].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes["spread"].set(xlabel=f"{key} (nm)", ylabel="good molecules")
    axes["spread"].set_visible(bool(trusted.size))
    axes["each"].set_xlim(0.4, len(names) + 0.6)
    for name in ("spread", "tether"):
        axes[name].xaxis.set_major_locator(MaxNLocator(5))
    axes["tether"].set(xlabel=f"{across} ({unit})", ylabel="A (nm)")
    if not np.isfinite(column(across) + column("A")).any():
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
