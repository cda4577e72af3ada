"""The tables of many fits: a population of molecules, or the variants of `check`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from ..errors import counted, listed
from ..rounding import decimals_for, digits, fixed, with_error
from ..settings.parameters import PARAMETERS, split_name
from ..studies.population import Population, settings_of, source_labels
from ..studies.result import Parameter, details_of
from ..studies.summary import NEED_TWIST, fitted_parameters, is_nicked
from ..studies.views.beads import BAD, GOOD, NICKED, beads_of
from .fit_tables import display_unit, interval, method_line, scatter_note, source_blocks
from .text import Block

if TYPE_CHECKING:
    from ..studies.checks import Checks

_MOST_ROWS = 40
_REMARKS = {GOOD: "", NICKED: "nicked", BAD: "bad"}


def _cell(parameters: Mapping[str, Parameter], name: str, factor: float = 1.0) -> str:
    p = parameters.get(name)
    if p is None or p.stderr is None:
        return "held" if p else "-"
    return "assumed" if p.assumed else with_error(p.value * factor, p.stderr * factor)


def _plain(p: Parameter) -> str:
    """To the digits of its error, for which the table has no room."""
    if p.stderr is None or p.assumed:
        return "assumed" if p.assumed else "held"
    return fixed(p.value, decimals_for(p.stderr, p.value))


def population_overview(population: Population) -> list[str]:
    """The method, and what became of the molecules."""
    settings = settings_of(population)
    fates = Counter(why.code for why in population.rejected.values())
    good = len(population.fits) - len(population.rejected)
    counts = [f"{good} good", *(f"{n} {code}" for code, n in fates.items())]
    return [
        method_line(settings, [entry["omega0"] for entry in population.inputs]),
        f"{counted(len(population.fits) + len(population.failed), 'molecule')}: "
        f"{', '.join(counts)}, {len(population.failed)} not fitted",
        *scatter_note(
            [details_of(f) for n, f in population.fits.items() if n not in population.rejected]
        ),
    ]


def summary_block(population: Population, offsets: bool) -> Block:
    """The mean, the scatter and the errors of the mean; with `offsets`, of the instrument's too."""
    rows = []
    for name, entry in population.summary.items():
        if PARAMETERS[name].of_measurement and not offsets:
            continue
        factor, unit = display_unit(name, entry["mean"] or 0, PARAMETERS[name].unit)
        mean, sd, sem, total = (
            entry[key] and entry[key] * factor for key in ("mean", "sd", "sem", "total_error")
        )
        coarse = decimals_for(total, mean) if total else 2
        fine = decimals_for(sem, mean) if sem and not entry["assumed"] else coarse
        scatter = (None, None) if entry["assumed"] else (sd, sem)
        rows.append([
            name, *(fixed(v, fine) for v in (mean, *scatter)), unit, fixed(total, coarse),
            interval(entry["total95"], factor, coarse),
            "assumed" if entry["assumed"] else str(entry["n"]),
        ])  # fmt: skip
    which = "all fitted" if settings_of(population).beads.include_all else "the good"
    headers = ["", "mean", "SD", "SEM", "unit", "± total", "total 95%", "molecules"]
    return Block(f"Summary of {which} molecules", headers, rows, "lrrrlrrr")


def error_blocks(population: Population) -> Iterator[Block]:
    """Each source's share of the errors of the means."""
    means = {
        name: Parameter(
            e["mean"], e["sem"], PARAMETERS[name].unit, False,
            systematic=e["systematic"], total_error=e["total_error"],
        )
        for name, e in population.summary.items()
        if e["n"]
    }  # fmt: skip
    return source_blocks(means, source_labels(population))


def _why_rejected(population: Population, name: str) -> str:
    why, nicked = population.rejected[name].message, population.nicked
    if nicked is None or name not in (*nicked.fits, *nicked.rejected):
        return why
    if name in nicked.rejected:
        return f"no response to twist, and its A looks bad too ({nicked.rejected[name].code})"
    return "no response to twist: the tether is nicked, and gives only A"


def molecule_blocks(population: Population, most: int | None = _MOST_ROWS) -> Iterator[Block]:
    """A row for each molecule, up to `most`. Those left out are always listed in full."""
    beads = beads_of(population)
    fits = beads.fits
    measured = [
        key
        for key in ("L", "z0", "turn0", "D")
        if any((p := fitted_parameters(fit).get(key)) and not p.assumed for fit in fits)
    ]
    # A line has room for two of these beside a short name, and for one beside a long one.
    room = None if most is None else 1 if max(map(len, beads.names), default=0) > 14 else 2
    keys = sorted(["A", "C", *measured[:room]], key=list(PARAMETERS).index)
    units = {key: display_unit(key, 1000, PARAMETERS[key].unit) for key in keys}
    rows = []
    for name, fit, kind in zip(beads.names, fits, beads.kinds, strict=True):
        spoiled = NEED_TWIST if is_nicked(population.fits[name]) else ()
        cells = [
            "-" if key in spoiled else _cell(fit.parameters, key, factor)
            for key, (factor, _) in units.items()
        ]
        rows.append([name, *cells, _REMARKS[kind]])
    notes = []
    if most is not None and len(rows) > most:
        notes = [f"... and {len(rows) - most} more; --report and --output hold them all."]
    if population.nicked and population.nicked.fits:
        notes.append("A tether that was nicked from the start was fitted without twist.")
    headers = ["molecule", *(f"{k} ({unit})" for k, (_, unit) in units.items()), ""]
    title = "Each molecule, with statistical errors"
    yield Block(title, headers, rows[:most], f"l{'r' * len(keys)}l", notes)
    if population.rejected:
        rows = [[name, _why_rejected(population, name)] for name in population.rejected]
        yield Block("Molecules that look bad", ["molecule", "why"], rows, "ll")
    if population.failed:
        rows = [list(item) for item in population.failed.items()]
        yield Block("Molecules that could not be fitted", ["molecule", "why"], rows, "ll")


def tally_blocks(population: Population) -> Iterator[Block]:
    """The cuts and the warnings of all molecules, counted."""
    totals = Counter[str]()
    codes: dict[str, list[str]] = {}
    for name, fit in population.fits.items():
        totals.update(details_of(fit).cut_counts())
        for code in dict.fromkeys(notice.code for notice in fit.warnings):
            codes.setdefault(code, []).append(name)
    cuts = [[name, f"{n:,}"] for name, n in totals.items() if n]
    yield Block("What each cut removed, over all molecules", ["cut", "points"], cuts, "lr")
    if warned := [[code, str(len(names)), listed(names, 12)] for code, names in codes.items()]:
        title = "Warnings and remarks of single molecules"
        yield Block(title, ["code", "count", "molecules"], warned, "lrl")


def check_blocks(checks: "Checks") -> Iterator[Block]:
    """One row per variant, and the verdict."""
    rows, notes = [], []
    for check in checks.checks:
        if check.error:
            rows.append([check.name, "-", "-", "no fit", "-", "-", "-"])
            notes.append(f"{check.name}: {check.error}")
            continue
        p = check.parameters
        lengths = [v for name, v in p.items() if split_name(name).base == "L" and not v.fixed]
        measured = [length.value for length in lengths if not length.assumed]
        coupling = "F" if p["D"].fixed and not p["F"].fixed else "D"
        rows.append([
            check.name, str(check.points_used),
            _plain(p["A"]),
            "* " * check.moved + _cell(p, "C"),
            f"F {_plain(p['F'])}" if coupling == "F" else _plain(p["D"]),
            fixed(sum(measured) / len(measured) / 1000, 2) if measured else
            "assumed" if lengths else "held",
            digits(check.rms, 2),
        ])  # fmt: skip
        if p["C"].held_because:
            notes.append(f"{check.name}: C was held. {p['C'].held_because.partition('. ')[0]}.")
    if any(check.moved for check in checks.checks):
        notes.insert(0, "* moves C by more than noise explains")
    headers = ["variant", "points", "A (nm)", "C (nm)", "D (nm)", "L (µm)", "rms"]
    yield Block(
        method_line(details_of(checks.result).problem.settings), headers, rows, "lrrrrrr", notes
    )
    yield Block("Verdict", notes=[checks.verdict])
