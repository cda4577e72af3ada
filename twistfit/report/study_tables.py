"""The tables of many fits: a population of molecules, or the variants of `check`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import counted, listed
from ..rounding import decimals_for, digits, fixed, with_error
from ..settings.parameters import PARAMETERS, split_name
from ..studies.population import (
    NEED_TWIST,
    Population,
    fitted_parameters,
    is_nicked,
    settings_of,
    source_labels,
)
from ..studies.result import Fit, Parameter, details_of
from ..studies.views.beads import BAD, GOOD, NICKED, beads_of
from .fit_tables import display_unit, interval_text, method_line, scatter_notes, source_blocks
from .text import Block

if TYPE_CHECKING:
    from ..studies.checks import Checks

MOST_MOLECULES = 40  # rows on the terminal; more would fill a screen
_SHORT_NAME = 14  # characters of a molecule's name that leave room for four columns in 80
_KIND_LABELS = {GOOD: "", NICKED: "nicked", BAD: "bad"}


def _value_with_error(p: Parameter | None, factor: float = 1.0) -> str:
    """Returns a parameter times a factor with its statistical error, or else why it has none."""
    if p is None:
        return "-"
    if p.stderr is None:
        return "held"
    if p.assumed:
        return "assumed"
    return with_error(p.value * factor, p.stderr * factor)


def _bare_value(p: Parameter) -> str:
    """Returns a parameter to the digits of its error, for a table that has no room for errors."""
    if p.assumed:
        return "assumed"
    if p.stderr is None:
        return "held"
    return fixed(p.value, decimals_for(p.stderr, p.value))


def population_overview(population: Population) -> list[str]:
    """Returns the lines that give a population's method, and what became of its molecules."""
    good = [fit for name, fit in population.fits.items() if name not in population.rejected]
    rejections = Counter(reason.code for reason in population.rejected.values())
    counts = [
        f"{len(population.fits) - len(population.rejected)} good",
        *(f"{count} {code}" for code, count in rejections.items()),
        f"{len(population.failed)} not fitted",
    ]
    total = len(population.fits) + len(population.failed)
    return [
        method_line(settings_of(population), population.inputs),
        f"{counted(total, 'molecule')}: {', '.join(counts)}",
        *scatter_notes([details_of(fit) for fit in good]),
    ]


def _summary_row(name: str, entry: Mapping[str, Any]) -> list[str]:
    """Returns the row of `summary_block` for one entry of `Population.summary`."""
    factor, unit = display_unit(name, entry["mean"] or 0, PARAMETERS[name].unit)

    def scaled(key: str) -> Any:
        return None if entry[key] is None else entry[key] * factor

    mean, total = scaled("mean"), scaled("total_error")
    sd = None if entry["assumed"] else scaled("sd")
    sem = None if entry["assumed"] else scaled("sem")
    total_decimals = decimals_for(total, mean) if total else 2
    decimals = decimals_for(sem, mean) if sem else total_decimals
    return [
        name,
        fixed(mean, decimals),
        fixed(sd, decimals),
        fixed(sem, decimals),
        unit,
        fixed(total, total_decimals),
        interval_text(entry["total95"], factor, total_decimals),
        "assumed" if entry["assumed"] else str(entry["n"]),
    ]


def summary_block(population: Population, offsets: bool) -> Block:
    """Returns the table of each parameter's mean over molecules, with its scatter and errors.

    With `offsets` it has the instrument's offsets too.
    """
    rows = [
        _summary_row(name, entry)
        for name, entry in population.summary.items()
        if offsets or not PARAMETERS[name].of_measurement
    ]
    which = "all fitted" if settings_of(population).beads.include_all else "the good"
    headers = ["", "mean", "SD", "SEM", "unit", "± total", "total 95%", "molecules"]
    return Block(f"Summary of {which} molecules", headers, rows, "lrrrlrrr")


def error_blocks(population: Population) -> Iterator[Block]:
    """Yields the tables of each source's share of the errors of the means."""
    means = {
        name: Parameter(
            entry["mean"],
            entry["sem"],
            PARAMETERS[name].unit,
            fixed=False,
            systematic=entry["systematic"],
            total_error=entry["total_error"],
        )
        for name, entry in population.summary.items()
        if entry["n"]
    }
    return source_blocks(means, source_labels(population))


def _why_rejected(population: Population, name: str) -> str:
    """Returns why a molecule was left out of the mean."""
    nicked = population.nicked
    if nicked is not None and name in nicked.rejected:
        return f"no response to twist, and its A looks bad too ({nicked.rejected[name].code})"
    if nicked is not None and name in nicked.fits:
        return "no response to twist: the tether is nicked, and gives only A"
    return population.rejected[name].message


def _was_measured(name: str, fit: Fit) -> bool:
    """Whether the data, and not just a prior, gave this parameter."""
    p = fitted_parameters(fit).get(name)
    return p is not None and not p.assumed


def _molecule_columns(names: Sequence[str], fits: Sequence[Fit], narrow: bool) -> list[str]:
    """Returns the parameters that get a column: A, C and others that any molecule measured.

    A `narrow` table has room for two others beside short names, and for one beside a long one.
    """
    others = [
        key for key in ("L", "z0", "turn0", "D") if any(_was_measured(key, fit) for fit in fits)
    ]
    if narrow:
        room = 1 if any(len(name) > _SHORT_NAME for name in names) else 2
        others = others[:room]
    return sorted(["A", "C", *others], key=list(PARAMETERS).index)


def _each_molecule_block(population: Population, most: int | None) -> Block:
    """Returns the table with a row for each fitted molecule, up to `most`."""
    beads = beads_of(population)
    keys = _molecule_columns(beads.names, beads.fits, narrow=most is not None)
    # Every length in the column is shown in the unit of a long one.
    units = {key: display_unit(key, 1000, PARAMETERS[key].unit) for key in keys}
    rows = []
    for name, fit, kind in zip(beads.names, beads.fits, beads.kinds, strict=True):
        meaningless = NEED_TWIST if is_nicked(population.fits[name]) else ()
        cells = [
            "-" if key in meaningless else _value_with_error(fit.parameters.get(key), factor)
            for key, (factor, _) in units.items()
        ]
        rows.append([name, *cells, _KIND_LABELS[kind]])
    notes = []
    if most is not None and len(rows) > most:
        notes.append(f"... and {len(rows) - most} more; --report and --output hold them all.")
    if population.nicked and population.nicked.fits:
        notes.append("A tether that was nicked from the start was fitted without twist.")
    headers = ["molecule", *(f"{key} ({unit})" for key, (_, unit) in units.items()), ""]
    title = "Each molecule, with statistical errors"
    return Block(title, headers, rows[:most], f"l{'r' * len(keys)}l", notes)


def molecule_blocks(population: Population, most: int | None = MOST_MOLECULES) -> Iterator[Block]:
    """Yields the table of up to `most` molecules, then those of all that look bad or failed."""
    yield _each_molecule_block(population, most)
    if population.rejected:
        rows = [[name, _why_rejected(population, name)] for name in population.rejected]
        yield Block("Molecules that look bad", ["molecule", "why"], rows, "ll")
    if population.failed:
        rows = [[name, reason] for name, reason in population.failed.items()]
        yield Block("Molecules that could not be fitted", ["molecule", "why"], rows, "ll")


def tally_blocks(population: Population) -> Iterator[Block]:
    """Yields tables that count, over all molecules, the points of each cut and each warning."""
    points_by_cut = Counter[str]()
    molecules_by_code: dict[str, list[str]] = {}
    for name, fit in population.fits.items():
        points_by_cut.update(details_of(fit).cut_counts())
        for code in dict.fromkeys(notice.code for notice in fit.warnings):
            molecules_by_code.setdefault(code, []).append(name)
    rows = [[cut, f"{count:,}"] for cut, count in points_by_cut.items() if count]
    yield Block("What each cut removed, over all molecules", ["cut", "points"], rows, "lr")
    if molecules_by_code:
        rows = [
            [code, str(len(names)), listed(names, 12)] for code, names in molecules_by_code.items()
        ]
        title = "Warnings and remarks of single molecules"
        yield Block(title, ["code", "count", "molecules"], rows, "lrl")


def _coupling_cell(parameters: Mapping[str, Parameter]) -> str:
    """Returns the twist-stretch coupling D as text, or F if that was fitted in its place."""
    if parameters["D"].fixed and not parameters["F"].fixed:
        return f"F {_bare_value(parameters['F'])}"
    return _bare_value(parameters["D"])


def _length_cell(parameters: Mapping[str, Parameter]) -> str:
    """Returns the mean of the measured lengths in µm as text, or else why there is none."""
    free = [p for name, p in parameters.items() if split_name(name).base == "L" and not p.fixed]
    measured = [p.value for p in free if not p.assumed]
    if measured:
        return fixed(sum(measured) / len(measured) / 1000, 2)
    return "assumed" if free else "held"


def check_blocks(checks: "Checks") -> Iterator[Block]:
    """Yields the table with a row for each variant of the fit, and then the verdict."""
    rows = []
    notes = []
    if any(check.moved for check in checks.checks):
        notes.append("* moves C by more than noise explains")
    for check in checks.checks:
        if check.error:
            rows.append([check.name, "-", "-", "no fit", "-", "-", "-"])
            notes.append(f"{check.name}: {check.error}")
            continue
        C = check.parameters["C"]
        mark = "* " if check.moved else ""
        rows.append(
            [
                check.name,
                str(check.points_used),
                _bare_value(check.parameters["A"]),
                mark + _value_with_error(C),
                _coupling_cell(check.parameters),
                _length_cell(check.parameters),
                digits(check.rms, 2),
            ]
        )
        if C.held_because:
            notes.append(f"{check.name}: C was held. {C.held_because.partition('. ')[0]}.")
    title = method_line(details_of(checks.result).problem.settings)
    headers = ["variant", "points", "A (nm)", "C (nm)", "D (nm)", "L (µm)", "rms"]
    yield Block(title, headers, rows, "lrrrrrr", notes)
    yield Block("Verdict", notes=[checks.verdict])
