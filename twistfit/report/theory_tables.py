"""The tables of predict, ceff, domain and chiral."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..measurements.records import Columns, records
from ..rounding import digits, fixed
from ..settings import Settings
from ..settings.fitted import Readout
from ..settings.parameters import PARAMETERS
from .text import Block, joined

_MOST_ROWS = 1000  # on the terminal, where a longer table is slow to draw and of no use
_NO_PREDICTION = "No value is shown where the theory does not hold. --csv gives the bare formula."
_CEFF_MODELS = {
    "closed-form": "paper's formula (closed form)",
    "series": "series",
    "exact": "exact",
}
_FLAG_MEANINGS = {
    "force": "the force is outside the configured range",
    "denaturation": "the helix melts or changes form at this twist",
    "K2": "K² is too small: the force is too low for this torque, or there is no solution",
    "tunneling": "the straight rod escapes into loops too easily",
    "buckling": "the molecule is near or past buckling",
}


def kink_words(settings: Settings) -> str:
    """Returns how the model treats kinks: as the paper does, as fitted loops, or not at all."""
    if settings.kinks:
        return "kinks on"
    return "with loops" if settings.parameters["kappa"] else "kinks off"


def rod_line(settings: Settings, names: Sequence[str]) -> str:
    """Returns two lines that state a prediction's model, and the values of the named constants."""
    values = ", ".join(
        f"{name} = {digits(settings.parameters[name], 5)} {PARAMETERS[name].unit}" for name in names
    )
    values = values.replace(" 1/nm", "/nm")
    return f"{settings.model} model, {kink_words(settings)}, {settings.temperature:g} K\n{values}"


def _first_points(columns: Columns) -> tuple[list[dict[str, Any]], list[str]]:
    """Returns the points that get a row, each by column name, and a note if there are more."""
    total = len(next(iter(columns.values())))
    points = list(records({name: column[:_MOST_ROWS] for name, column in columns.items()}))
    if total > _MOST_ROWS:
        return points, [f"... and {total - _MOST_ROWS:,} more; --csv prints them all."]
    return points, []


def readout_note(name: str, readout: Readout) -> str:
    """Returns the sentence that says which of a fit's zeros a prediction includes."""
    zeros = {"force0": readout.force0, "torque0": readout.torque0}
    if readout.has_length:
        zeros = {"z0": readout.z0, "turn0": readout.turn0} | zeros
    included = [
        f"{key} = {digits(value)} {PARAMETERS[key].unit}" for key, value in zeros.items() if value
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


def _prediction_row(point: Mapping[str, Any], twist: str) -> list[str]:
    """Returns a point's cells. Where the theory does not hold, K² is the only value shown."""

    def if_valid(text: str) -> str:
        return text if point["valid"] else "-"

    return [
        digits(point["force_pN"]),
        digits(point[twist]),
        if_valid(fixed(point["relative_extension"], 4)),
        if_valid(fixed(point["extension_nm"], 0)),
        if_valid(fixed(point["torque_pNnm"], 2)),
        fixed(point["K2"], 1),
        if_valid(digits(point["kinks"], 2)),
        "yes" if point["valid"] else "no: " + ", ".join(point["flags"]),
    ]


def _validity_notes(columns: Columns, settings: Settings, buckled: int) -> list[str]:
    """Returns the notes that say where a prediction does not hold, and why."""
    is_single = len(columns["flags"]) == 1
    flags = {flag for of_point in set(columns["flags"]) for flag in of_point}
    notes = [f"{flag}: {meaning}." for flag, meaning in _FLAG_MEANINGS.items() if flag in flags]
    if flags:
        notes.append(_NO_PREDICTION)
    else:
        notes.append(f"The theory holds {'here' if is_single else 'at every point'}.")
    if "buckling" in flags and not settings.whole_curve:
        notes.append("--whole-curve goes on past buckling.")
    if buckled:
        subject = "This point" if is_single else f"{buckled} of the valid points"
        notes.append(f"{subject} would be past buckling at ordinary salt; see --config lab.")
    return notes


def prediction_block(columns: Columns, settings: Settings, buckled: int, has_length: bool) -> Block:
    """Returns the table of predictions, against turns if the columns have them.

    `buckled` counts the points that pass the cuts although real DNA would have buckled. A single
    point is listed with a line for each quantity.
    """
    twist = "turns" if "turns" in columns else "sigma"
    points, notes = _first_points(columns)
    rows = [_prediction_row(point, twist) for point in points]
    notes += _validity_notes(columns, settings, buckled)
    constants = ("A", "C", "D", "L", "omega0") if has_length else ("A", "C", "D", "omega0")
    title = rod_line(settings, constants)
    if len(rows) == 1:
        labels = ("force", twist, "z/L", "extension", "torque", "K²", "kinks expected", "valid")
        units = ("pN", "", "", "nm", "pN nm", "", "", "")
        lines = [
            [label, "no value" if value == "-" else f"{value} {unit}"]
            for label, value, unit in zip(labels, rows[0], units, strict=True)
        ]
        return Block(title, (), lines, "ll", notes)
    headers = ["force\n(pN)", twist, "z/L", "z\n(nm)", "torque\n(pN nm)", "K²", "kinks", "valid"]
    return Block(title, headers, rows, "rrrrrrrl", notes)


def ceff_block(columns: Columns, settings: Settings) -> Block:
    """Returns C_eff by the chosen model, and after it that of the other models.

    At a single force the block has sentences in place of a table.
    """
    others = {model: label for model, label in _CEFF_MODELS.items() if model != settings.model}
    keys = ["ceff_nm", *(f"ceff_{model.replace('-', '_')}_nm" for model in others)]
    points, notes = _first_points(columns)
    rows = []
    for point in points:
        values = [fixed(point[key], 1) if point["valid"] else "-" for key in keys]
        rows.append([digits(point["force_pN"]), *values, "yes" if point["valid"] else "no"])
    if not columns["valid"].all():
        notes.append(f"Valid means K² = A f/kT above {settings.cuts.min_K2:g}, in the force range.")
        notes.append(_NO_PREDICTION)
    A, C = settings.parameters["A"], settings.parameters["C"]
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
    """Returns the table of the twists that a fit would keep at each force, and what limits them."""
    points, notes = _first_points(columns)
    rows = [
        [
            digits(point["force_pN"]),
            fixed(point["sigma_min"], 4),
            fixed(point["sigma_max"], 4),
            fixed(point["critical_torque_pNnm"], 2),
            fixed(point["buckling_torque_pNnm"], 2),
            fixed(point["buckling_sigma"], 4),
            fixed(point["kink_radius_nm"], 1),
            digits(point["tunneling_factor"], 2),
        ]
        for point in points
    ]
    notes.append(
        "A fit keeps points from sigma min to sigma max; a dash means none. The critical torque is "
        "the classical rod's. The tunneling factor is exp(-S) at sigma max, and should be small."
    )
    if not settings.active_cuts.buckling:
        notes.append("This config has no buckling cut; --config lab has.")
    headers = [
        "force\n(pN)",
        "sigma\nmin",
        "sigma\nmax",
        "critical\n(pN nm)",
        "buckling\n(pN nm)",
        "buckling\nsigma",
        "kink radius\n(nm)",
        "tunneling\nfactor",
    ]
    return Block(rod_line(settings, ("A", "C", "P", "omega0")), headers, rows, "r" * 8, notes)


def chiral_block(A: float, F: float, harmonic: float, angle: float) -> Block:
    """Returns the table of `chiral`: two averages for A in nm, F, and the helix angle in rad."""
    rows = [
        ["A, by the paper's Appendix A", f"{A:.3f} nm"],
        ["A, the harmonic mean accepted today", f"{harmonic:.3f} nm"],
        ["F, the chiral entropic coefficient", f"{F:.5f}"],
        ["helix angle per unit of sigma", f"{angle:.5g} rad"],
    ]
    return Block("The rod after averaging over its helical turns", (), rows, "ll")
