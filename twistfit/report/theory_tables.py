"""The tables of predict, ceff, domain and chiral."""

from collections.abc import Callable, Sequence
from typing import Any

from ..measurements.records import Columns, batches
from ..rounding import digits, fixed
from ..settings import Settings
from ..settings.fitted import Readout
from ..settings.parameters import PARAMETERS
from .text import Block, joined

_MOST_ROWS = 1000
_NO_PREDICTION = "No value is shown where the theory does not hold. --csv gives the bare formula."
_CEFF_MODELS = {
    "closed-form": "paper's formula (closed form)",
    "series": "series",
    "exact": "exact",
}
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


def readout_note(name: str, readout: Readout) -> str:
    """Returns the sentence that says which of a fit's zeros a prediction includes."""
    zeros = {"force0": readout.force0, "torque0": readout.torque0}
    if readout.has_length:
        zeros = {"z0": readout.z0, "turn0": readout.turn0} | zeros
    included = [
        f"{n} = {digits(value)} {PARAMETERS[n].unit}" for n, value in zeros.items() if value
    ]
    if not readout.has_length and (readout.turn0 or readout.relative_z0):
        included.append("its fitted zeros")
    if readout.scale != 1:
        included.append(f"scale = {digits(readout.scale)}")
    if readout.sense < 0:
        included.append("its reversed turns")
    note = f"As in the table of {name}" + (f", with {joined(included)}." if included else ".")
    if not readout.has_length:
        note += " The fit knows no length, so there is no extension in nm; --bp gives one."
    return note


def prediction_block(columns: Columns, settings: Settings, buckled: int, has_length: bool) -> Block:
    """Returns the table of predictions, against turns if the columns have them.

    `buckled` counts the points that pass the cuts although real DNA would have buckled.
    """
    twist = "turns" if "turns" in columns else "sigma"

    def cells(f: float, sigma: float, z: float, nm: float, torque: float, K2: float, kinks: float,
              valid: bool, flags: Any, turns: float | None = None) -> list[str]:  # fmt: skip
        values = [fixed(z, 4), fixed(nm, 0), fixed(torque, 2), fixed(K2, 1), digits(kinks, 2)]
        shown = values if valid else ["-", "-", "-", values[3], "-"]
        where = [digits(f), digits(sigma if turns is None else turns)]
        return [*where, *shown, "yes" if valid else "no: " + ", ".join(flags)]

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
    title = rod_line(
        settings, [n for n in ("A", "C", "D", "L", "omega0") if has_length or n != "L"]
    )
    if len(rows) == 1:
        labels = ("force", twist, "z/L", "extension", "torque", "K²", "kinks expected", "valid")
        units = ("pN", "", "", "nm", "pN nm", "", "", "")
        pairs = [
            [n, f"{v} {u}" if v != "-" else "no value"]
            for n, v, u in zip(labels, rows[0], units, strict=True)
        ]
        return Block(title, (), pairs, "ll", notes)
    headers = ["force (pN)", twist, "z/L", "z (nm)", "torque (pN nm)", "K²", "kinks", "valid"]
    return Block(title, [h.replace(" (", "\n(") for h in headers], rows, "rrrrrrrl", notes)


def ceff_block(columns: Columns, settings: Settings) -> Block:
    """Returns C_eff by the chosen model, and after it that of the other models."""
    others = {model: label for model, label in _CEFF_MODELS.items() if model != settings.model}
    keys = ["force_pN", "valid", "ceff_nm", *(f"ceff_{m.replace('-', '_')}_nm" for m in others)]

    def cells(force: float, valid: bool, *values: float) -> list[str]:
        shown = [fixed(value if valid else None, 1) for value in values]
        return [digits(force), *shown, "yes" if valid else "no"]

    rows, notes = _rows({key: columns[key] for key in keys}, cells)
    if not columns["valid"].all():
        notes.append(f"Valid means K² = A f/kT above {settings.cuts.min_K2:g}, in the force range.")
        notes.append(_NO_PREDICTION)
    A, C = (settings.parameters[name] for name in "AC")
    basis = (
        f"the {settings.model} model, for A = {A:.5g} nm, C = {C:.5g} nm, "
        f"{settings.temperature:g} K"
    )
    if len(rows) > 1:
        notes.append("The columns after C_eff are other models, for comparison.")
        headers = ["force (pN)", "C_eff (nm)", *others.values(), "valid"]
        return Block(f"C_eff by {basis}", headers, rows, "r" * (len(headers) - 1) + "l", notes)
    force, answer, *values, _ = rows[0]
    if not columns["valid"][0]:
        return Block(f"C_eff has no valid value at {force} pN", notes=notes)
    beside = (f"{label} {value} nm" for label, value in zip(others.values(), values, strict=True))
    notes = [f"By {basis}.", f"For comparison: {', '.join(beside)}."]
    return Block(f"C_eff = {answer} nm at {force} pN", notes=notes)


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
