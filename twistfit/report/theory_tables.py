"""The tables of predict, ceff, domain and chiral."""

from collections.abc import Callable, Sequence
from typing import Any

from ..measurements.records import Columns, batches
from ..rounding import digits, fixed
from ..settings import Settings
from ..settings.parameters import PARAMETERS
from .text import Block

_MOST_ROWS = 1000
_NO_PREDICTION = "No value is shown where the theory does not hold. --csv gives the bare formula."
_WHY = {
    "force": "the force is outside the configured range",
    "denaturation": "the helix melts or changes form at this twist",
    "K2": "K² is too small: the force is too low for this torque, or there is no solution",
    "tunneling": "the straight rod escapes into loops too easily",
    "buckling": "the molecule is near or past buckling",
}


def rod_line(settings: Settings, names: Sequence[str]) -> str:
    """The model and the constants behind a prediction."""
    values = ", ".join(
        f"{n} = {digits(settings.parameters[n], 5)} {PARAMETERS[n].unit}" for n in names
    )
    values = values.replace(" 1/nm", "/nm")
    kinks = "on" if settings.kinks else "off"
    return f"{settings.model} model, kinks {kinks}, {settings.temperature:g} K\n{values}"


def _rows(columns: Columns, cells: Callable[..., list[str]]) -> tuple[list[list[str]], list[str]]:
    total = len(next(iter(columns.values())))
    first = next(batches({name: column[:_MOST_ROWS] for name, column in columns.items()}))
    more = [f"... and {total - _MOST_ROWS:,} more; --csv prints them all."] * (total > _MOST_ROWS)
    return [cells(*row) for row in first], more


def prediction_block(columns: Columns, settings: Settings, buckled: int) -> Block:
    """`buckled` counts the points that pass the cuts although real DNA would have buckled."""

    def cells(f: float, sigma: float, z: float, nm: float, torque: float, K2: float, kinks: float,
              valid: bool, flags: Any) -> list[str]:  # fmt: skip
        values = [fixed(z, 4), fixed(nm, 0), fixed(torque, 2), fixed(K2, 1), digits(kinks, 2)]
        shown = values if valid else ["-", "-", "-", values[3], "-"]
        return [digits(f), digits(sigma), *shown, "yes" if valid else "no: " + ", ".join(flags)]

    rows, notes = _rows(columns, cells)
    flags = {flag for flags in set(columns["flags"]) for flag in flags}
    notes += [f"{flag}: {why}." for flag, why in _WHY.items() if flag in flags]
    if flags:
        notes.append(_NO_PREDICTION)
    if "buckling" in flags and not settings.whole_curve:
        notes.append("--whole-curve goes on past buckling.")
    if not flags:
        notes.append(f"The theory holds {'here' if len(rows) == 1 else 'at every point'}.")
    if buckled:
        where = "This point" if len(rows) == 1 else f"{buckled} of the valid points"
        notes.append(f"{where} would be past buckling at ordinary salt; see --config lab.")
    title = rod_line(settings, ("A", "C", "D", "L", "omega0"))
    if len(rows) == 1:
        labels = ("force", "sigma", "z/L", "extension", "torque", "K²", "kinks expected", "valid")
        units = ("pN", "", "", "nm", "pN nm", "", "", "")
        pairs = [
            [n, f"{v} {u}" if v != "-" else "no value"]
            for n, v, u in zip(labels, rows[0], units, strict=True)
        ]
        return Block(title, (), pairs, "ll", notes)
    headers = ["force (pN)", "sigma", "z/L", "z (nm)", "torque (pN nm)", "K²", "kinks", "valid"]
    return Block(title, [h.replace(" (", "\n(") for h in headers], rows, "rrrrrrrl", notes)


def ceff_block(columns: Columns, settings: Settings) -> Block:
    """All three models side by side."""

    def cells(force: float, _: float, *rest: Any) -> list[str]:
        *values, valid = rest
        return [
            digits(force),
            *(fixed(v if valid else None, 1) for v in values),
            "yes" if valid else "no",
        ]

    rows, notes = _rows(columns, cells)
    notes.append(
        "The closed form is the formula in the paper's main text. The series is what the paper "
        f"fitted, and approximates the exact model. The chosen model is {settings.model}."
    )
    if not columns["valid"].all():
        notes.append(f"Valid means K² = A f/kT above {settings.cuts.min_K2:g}, in the force range.")
        notes.append(_NO_PREDICTION)
    A, C = (settings.parameters[name] for name in "AC")
    title = f"C_eff in nm, for A = {A:.5g} nm, C = {C:.5g} nm, {settings.temperature:g} K"
    headers = ["force (pN)", "paper's formula (closed form)", "series", "exact", "valid"]
    return Block(title, headers, rows, "rrrrl", notes)


def domain_block(columns: Columns, settings: Settings) -> Block:
    """Where a fit would keep points."""

    def cells(force: float, low: float, high: float, critical: float, buckling: float,
              onset: float, radius: float, factor: float) -> list[str]:  # fmt: skip
        return [
            digits(force), fixed(low, 4), fixed(high, 4), fixed(critical, 2), fixed(buckling, 2),
            fixed(onset, 4), fixed(radius, 1), digits(factor, 2),
        ]  # fmt: skip

    rows, notes = _rows(columns, cells)
    notes.append(
        "A fit keeps points from sigma min to sigma max; a dash means none. The critical torque is "
        "the classical rod's. The tunneling factor is exp(-S) at sigma max, and should be small."
    )
    if not settings.active_cuts.buckling:
        notes.append("This config has no buckling cut; --config lab has.")
    headers = [
        "force\n(pN)", "sigma\nmin", "sigma\nmax", "critical\n(pN nm)", "buckling\n(pN nm)",
        "buckling\nsigma", "kink radius\n(nm)", "tunneling\nfactor",
    ]  # fmt: skip
    return Block(rod_line(settings, ("A", "C", "P", "omega0")), headers, rows, "r" * 8, notes)


def chiral_block(A: float, F: float, harmonic: float, angle: float) -> Block:
    """Appendix A."""
    rows = [
        ["A, by the paper's Appendix A", f"{A:.3f} nm"],
        ["A, the harmonic mean accepted today", f"{harmonic:.3f} nm"],
        ["F, the chiral entropic coefficient", f"{F:.5f}"],
        ["helix angle per unit of sigma", f"{angle:.5g} rad"],
    ]
    return Block("The rod after averaging over its helical turns", (), rows, "ll")
