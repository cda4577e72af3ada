"""The tables of many fits: a population of molecules, or the variants of `check`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from ..errors import counted
from ..settings.parameters import PARAMETERS, split_name
from ..studies.population import Population, settings_of, source_labels
from ..studies.result import Parameter, details_of
from .fit_tables import display_unit, method_line, systematics_block
from .text import Block, decimals_for, digits, fixed, with_error

if TYPE_CHECKING:
    from ..studies.checks import Checks

_MOST_ROWS = 40


def _cell(parameters: Mapping[str, Parameter], name: str, factor: float = 1.0) -> str:
    p = parameters.get(name)
    if p is None or p.stderr is None:
        return "held" if p else "-"
    return with_error(p.value * factor, p.stderr * factor)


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
    ]


def summary_blocks(population: Population) -> Iterator[Block]:
    """The population's mean, its scatter, and the errors of the mean."""
    settings = settings_of(population)
    rows, errors = [], {}
    for name, entry in population.summary.items():
        factor, unit = display_unit(name, entry["mean"] or 0, PARAMETERS[name].unit)
        mean, sd, sem = (entry[key] and entry[key] * factor for key in ("mean", "sd", "sem"))
        decimals = decimals_for(sem, mean) if sem else 2
        rows.append([name, *(fixed(v, decimals) for v in (mean, sd, sem)), unit, str(entry["n"])])
        if entry["n"]:
            errors[name] = (entry["mean"], PARAMETERS[name].unit, entry["sem"], entry["systematic"])
    which = "all fitted" if settings.beads.include_all else "the good"
    headers = ["", "mean", "standard deviation", "standard error", "unit", "molecules"]
    yield Block(f"Summary of {which} molecules", headers, rows, "lrrrlr")
    if errors:
        yield systematics_block(errors, source_labels(population))


def molecule_blocks(population: Population, most: int | None = _MOST_ROWS) -> Iterator[Block]:
    """A row for each molecule, up to `most`. Those left out are always listed in full."""
    # Long names get the room that D would take.
    keys = "AC" if most and max(map(len, population.fits)) > 18 else "ACD"
    rows = [
        [name, *(_cell(fit.parameters, key) for key in keys), _cell(fit.parameters, "L", 1e-3),
         "bad" if name in population.rejected else ""]
        for name, fit in population.fits.items()
    ]  # fmt: skip
    notes = []
    if most is not None and len(rows) > most:
        notes = [f"... and {len(rows) - most} more; --report and --output hold them all."]
    headers = ["molecule", *(f"{key} (nm)" for key in keys), "L (µm)", ""]
    yield Block("Each molecule", headers, rows[:most], f"l{'r' * len(keys)}rl", notes)
    if population.rejected:
        rows = [[name, why.message] for name, why in population.rejected.items()]
        yield Block("Molecules that look bad", ["molecule", "why"], rows, "ll")
    if population.failed:
        rows = [list(item) for item in population.failed.items()]
        yield Block("Molecules that could not be fitted", ["molecule", "why"], rows, "ll")


def check_blocks(checks: "Checks") -> Iterator[Block]:
    """One row per variant, and the verdict."""
    rows, notes = [], []
    for check in checks.checks:
        if check.error:
            rows.append([check.name, "-", "-", "no fit", "-", "-", "-"])
            notes.append(f"{check.name}: {check.error}")
            continue
        p = check.parameters
        lengths = [v.value for name, v in p.items() if split_name(name).base == "L" and not v.fixed]
        coupling = "F" if p["D"].fixed and not p["F"].fixed else "D"
        rows.append([
            check.name, str(check.points_used),
            "held" if p["A"].fixed else fixed(p["A"].value, 1),
            "* " * check.moved + _cell(p, "C"),
            "held" if p[coupling].fixed else
            f"F {p['F'].value:.2f}" if coupling == "F" else fixed(p["D"].value, 0),
            fixed(sum(lengths) / len(lengths) / 1000, 2) if lengths else "held",
            digits(check.rms, 2),
        ])  # fmt: skip
        if p["C"].held_because:
            notes.append(f"{check.name}: C was held. {p['C'].held_because.partition('. ')[0]}.")
    if any(check.moved for check in checks.checks):
        notes.insert(0, "* moves C by more than noise explains")
    headers = ["variant", "points", "A (nm)", "C (nm)", "D (nm)", "L (µm)", "rms"]
    yield Block(method_line(details_of(checks.result).settings), headers, rows, "lrrrrrr", notes)
    yield Block("Verdict", notes=[checks.verdict])
