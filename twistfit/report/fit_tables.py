"""The tables of one fit: what was read, the parameters, and their errors and correlations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import counted, listed
from ..rounding import decimals_for, digits, fixed, with_error
from ..settings import Settings
from ..settings.parameters import PER_MOLECULE, SHARED, names_a_molecule, split_name
from ..studies.result import Fit, Parameter, as_measured, details_of, stretch_per_turn
from ..studies.views.details import Details
from ..uncertainty.sources import SOURCES
from ..uncertainty.total import Interval
from . import point_tables
from .budgets import BudgetColumn, budget_blocks
from .text import Block
from .theory_tables import kink_words

# These keep a fit's output near the size of one screen.
_MOST_ROWS = 14  # parameters; of more, the molecules' own are summarised
_MOST_FILES = 6  # inputs that are all described
_FIRST_FILES = 3  # those that are described, if there are more
_MOST_CORRELATED = 8  # parameters in the table of correlations


def inputs_block(inputs: Sequence[Mapping[str, Any]]) -> Block:
    """Returns what was understood of each file. Of many files, the first stand for the rest."""
    count = len(inputs) if len(inputs) <= _MOST_FILES else _FIRST_FILES
    notes = []
    previous_columns = None
    for entry in inputs[:count]:
        contents, *columns = entry["understood"]
        sheet = f", sheet {entry['sheet']}" if entry["sheet"] else ""
        notes.append(f"Read {entry['path']}{sheet}: {contents}")
        if columns == previous_columns:
            notes.append("  columns as above")
        else:
            notes.append("  " + "; ".join(columns))
        previous_columns = columns
    if others := inputs[count:]:
        rows = sum(entry["rows"] for entry in others)
        notes.append(f"Read {len(others)} more files: {counted(rows, 'row')}")
    return Block("", notes=notes)


def method_line(settings: Settings, inputs: Sequence[Mapping[str, Any]] = ()) -> str:
    """Returns one line with the choices that every number depends on: config, model, T, omega0.

    omega0 is that of each of the `inputs`, or without them that of the settings.
    """
    rates = [entry["omega0"] for entry in inputs] or [settings.parameters["omega0"]]
    omega0 = " and ".join(f"{rate:g}" for rate in dict.fromkeys(rates))
    options = kink_words(settings)
    if settings.whole_curve:
        options += ", whole curve"
    return (
        f"Config {settings.config}: {settings.model} model, {options}, "
        f"{settings.temperature:g} K, omega0 = {omega0}/nm"
    )


def overview(result: Fit) -> list[str]:
    """Returns the lines that give a fit's method, how well it fits, and what the cuts removed."""
    details = details_of(result)
    facts = [f"{result.points_used:,} of {counted(result.points_total, 'point')} used"]
    if result.rms is not None:
        facts.append(f"rms {digits(result.rms, 2)} in z/L")
    chi2 = "" if result.chi2 is None else f"chi2 {digits(result.chi2)} for "
    facts.append(f"{chi2}{counted(result.dof, 'degree')} of freedom")
    lines = [method_line(details.problem.settings, result.inputs), "; ".join(facts)]
    cuts = [f"{name} {n:,}" for name, n in details.cut_counts().items() if n and name != "used"]
    if cuts:
        lines.append(f"Removed by the cuts: {', '.join(cuts)}")
    return lines


def display_unit(name: str, value: float, unit: str) -> tuple[float, str]:
    """Returns the factor and the unit to show a parameter in: µm for a long L, else its own."""
    if split_name(name).base == "L" and value >= 1000:
        return 1e-3, "µm"
    return 1.0, unit


def interval_text(ends: Interval | None, factor: float, decimals: int) -> str:
    """Returns an interval times a factor, as '49.5 to 53.7'. An end that is unknown is 'open'."""
    if ends is None:
        return ""
    return " to ".join("open" if end is None else fixed(end * factor, decimals) for end in ends)


def is_listed_when_fixed(name: str, settings: Settings) -> bool:
    """Whether to list a fixed parameter: omega0 is stated apart, and P acts only past buckling."""
    return name != "omega0" and (name != "P" or settings.active_cuts.buckling)


def held_values(parameters: Sequence[Parameter]) -> str:
    """Returns the first few different values at which a parameter is held, with their unit."""
    return listed(dict.fromkeys(f"{digits(p.value, 5)} {p.unit}".strip() for p in parameters), 3)


def _range_note(name: str, of_molecules: Sequence[Parameter]) -> str:
    """Returns the median and the range of a parameter over the molecules that fitted it."""
    values = [p.value for p in of_molecules if not p.fixed]
    low, median, high = (digits(value) for value in np.quantile(values, [0, 0.5, 1]))
    note = (
        f"{name} of {counted(len(values), 'molecule')}: median {median}, from {low} to {high} "
        f"{of_molecules[0].unit}"
    )
    if assumed := sum(p.assumed for p in of_molecules):
        note += f" ({assumed} assumed)"
    return f"{note}; --output saves each."


def _tabulated(result: Fit, most: int | None) -> tuple[dict[str, Parameter], list[str]]:
    """Returns the parameters that get a row, in order, and notes that summarise those left out.

    If there are more than `most`, those that belong to single molecules are left out.
    """
    shown = {
        name: p
        for name, p in as_measured(result).items()
        if not p.fixed or p.held_because or name in ("A", "C")
    }
    left_out: dict[str, list[Parameter]] = {}
    if most is not None and len(shown) > most:
        for name in list(shown):
            if names_a_molecule(name):
                left_out.setdefault(split_name(name).base, []).append(shown.pop(name))
    notes = [
        _range_note(name, group)
        for name, group in left_out.items()
        if not all(p.fixed for p in group)
    ]
    order = SHARED + PER_MOLECULE
    names = sorted(shown, key=lambda name: order.index(split_name(name).base))
    return {name: shown[name] for name in names}, notes


def _row(name: str, p: Parameter, factor: float, unit: str, statistical: bool) -> list[str]:
    """Returns a parameter's row, with its total error and interval or its `statistical` ones."""
    value = p.value * factor
    if p.stderr is None:
        return [name, digits(value, 5), unit, "", "", "held"]
    stderr = p.stderr * factor
    if statistical:
        decimals = decimals_for(stderr, value)
        cells = [interval_text(ends, factor, decimals) for ends in (p.interval68, p.interval95)]
    else:
        total = factor * (p.total_error or p.stderr)
        decimals = decimals_for(total, value)
        cells = [fixed(total, decimals), interval_text(p.total95, factor, decimals)]
    return [name, with_error(value, stderr), unit, *cells, "assumed" if p.assumed else ""]


def _rows(result: Fit, shown: Mapping[str, Parameter], statistical: bool) -> list[list[str]]:
    """Returns a row for each parameter. C and D get a second, in the units of other papers."""
    kT = details_of(result).problem.settings.kT
    rows = []
    for name, p in shown.items():
        factor, unit = display_unit(name, p.value, p.unit)
        rows.append(_row(name, p, factor, unit, statistical))
        if name == "C" and not p.fixed:
            rows.append(_row("C·kT", p, kT, "pN nm²", statistical))
        if name == "D" and (stretch := stretch_per_turn(result)):
            rows.append(_row("D as stretch", stretch, 1, stretch.unit, statistical))
    return rows


def _held_notes(result: Fit) -> Iterator[str]:
    """Yields a sentence for each reason why the fit itself chose to hold parameters."""
    names_by_reason: dict[str, list[str]] = {}
    for name, p in as_measured(result).items():
        if p.held_because:
            reason = p.held_because.partition(". ")[0].rstrip(".")
            names_by_reason.setdefault(reason, []).append(name)
    for reason, names in names_by_reason.items():
        subject = f"Each of {listed(names, 3)}" if len(names) > 1 else listed(names, 3)
        yield f"{subject} is held: {reason[0].lower()}{reason[1:]}."


def _fixed_notes(result: Fit, shown: Mapping[str, Parameter]) -> Iterator[str]:
    """Yields the line that lists the fixed parameters without a row, if there are any."""
    settings = details_of(result).problem.settings
    constants: dict[str, list[Parameter]] = {}
    for name, p in as_measured(result).items():
        base = split_name(name).base
        if not p.fixed or p.held_because or name in shown:
            continue
        if is_listed_when_fixed(base, settings):
            constants.setdefault(base, []).append(p)
    if constants:
        values = [f"{name} = {held_values(group)}" for name, group in constants.items()]
        yield f"Fixed parameters: {'; '.join(values)}."


def curve_scatter(fits: Sequence[Details]) -> str:
    """Returns the scatter between curves, as '3.1 nm in height, 2% in force'.

    Each figure is the median over the fits. Without a mixed model the text is empty.
    """
    height, force, torque = np.median([fit.between_curves for fit in fits], axis=0)
    relative = [fit.relative_scatter or 0.0 for fit in fits]
    parts = []
    if height and all(relative):
        parts.append(f"{digits(float(np.median(relative)), 2)} in z/L")
    elif height:
        parts.append(f"{digits(height, 2)} nm in height")
    if force:
        parts.append(f"{digits(100 * force, 2)}% in force")
    if torque:
        parts.append(f"{digits(torque, 2)} pN nm in torque")
    return ", ".join(parts)


def scatter_notes(fits: Sequence[Details]) -> list[str]:
    """Returns the line on the scatter between curves, or no line if none was fitted.

    It tells a lab how good its instrument is, if there were enough curves.
    """
    sizes = curve_scatter(fits) if fits else ""
    if not sizes:
        return []
    mostly_measured = sum(fit.scatter_is_measured for fit in fits) > len(fits) / 2
    caveat = "" if mostly_measured else " (mostly assumed)"
    return [f"Scatter between curves{caveat}: {sizes}."]


def _cross_check_notes(details: Details) -> Iterator[str]:
    """Yields the lines on how well the observables agree, the curves' scatter and the bootstrap."""
    alone = [
        f"from {observable} alone: {with_error(*C)} nm"
        for observable, C in details.C_by_observable.items()
    ]
    if alone:
        yield f"C {'; '.join(alone)}."
    if details.maxwell:
        ratio = with_error(*details.maxwell)
        yield f"Maxwell ratio (measured torque over what the extension implies): {ratio}."
    yield from scatter_notes([details])
    if bootstrap := details.bootstrap:
        yield f"Bootstrap: {bootstrap.failed} of {bootstrap.resamples} resamples failed."


def parameters_block(result: Fit, most: int | None = _MOST_ROWS, brief: bool = False) -> Block:
    """Returns the table of parameters with their total errors, and the notes under it.

    Beyond `most` rows, the molecules' own parameters are summarised. `brief` leaves out notes that
    few readers need, or that a warning repeats.
    """
    shown, notes = _tabulated(result, most)
    if (A := result.A_marko_siggia) is not None:
        notes.append(f"The Marko-Siggia formula, which most papers use, gives A = {A}.")
    warned_of_held = any(notice.code == "held" for notice in result.warnings)
    if not (brief and warned_of_held):
        notes += _held_notes(result)
    if not brief:
        notes += _fixed_notes(result, shown)
    notes += _cross_check_notes(details_of(result))
    title = "Parameters and their errors"
    if not result.converged:
        title += " (NOT CONVERGED: do not use)"
    headers = ["", "± statistical", "unit", "± total", "total 95%", ""]
    return Block(title, headers, _rows(result, shown, statistical=False), "lrlrrl", notes)


def _intervals_block(result: Fit, fitted: Mapping[str, Parameter]) -> Block:
    """Returns the table of these parameters' statistical intervals, with their priors under it."""
    priors = [
        f"{name} = {with_error(p.prior['value'], p.prior['error'])} {p.unit}".strip()
        for name, p in fitted.items()
        if p.prior
    ]
    notes = [f"Priors: {'; '.join(priors)}."] if priors else []
    title = f"Statistical errors, from the {details_of(result).problem.settings.errors.method}"
    headers = ["", "value", "unit", "68% interval", "95% interval", ""]
    return Block(title, headers, _rows(result, fitted, statistical=True), "lrlrrl", notes)


def source_blocks(
    parameters: Mapping[str, Parameter], labels: Mapping[str, str]
) -> Iterator[Block]:
    """Yields the tables of these parameters' errors by source. `labels` name the sources."""
    columns = []
    for name, p in parameters.items():
        factor, unit = display_unit(name, p.value, p.unit)
        heading = f"{name}\n{unit}" if unit else name
        if p.assumed:
            heading += "\nassumed"
        columns.append(
            BudgetColumn(heading, factor * p.value, p.stderr, p.systematic, p.total_error, factor)
        )
    in_order = {source: labels[source] for source in SOURCES if source in labels}
    return budget_blocks("Errors by source", columns, in_order)


def error_blocks(result: Fit) -> Iterator[Block]:
    """Yields the tables of the statistical intervals, and of each source's share of the total."""
    shown, _ = _tabulated(result, _MOST_ROWS)
    fitted = {name: p for name, p in shown.items() if not p.fixed}
    if fitted:
        yield _intervals_block(result, fitted)
        yield from source_blocks(fitted, details_of(result).source_labels)


def _correlations_block(result: Fit) -> Block:
    """Returns the lower triangle of the correlations between the first few fitted parameters.

    A name that holds a molecule's is too long to head a column, so it is given a number.
    """
    names = list(result.correlations)[:_MOST_CORRELATED]
    headers = []
    rows = []
    for index, name in enumerate(names):
        is_numbered = names_a_molecule(name)
        headers.append(str(index + 1) if is_numbered else name)
        cells = [fixed(result.correlations[name][other], 2) for other in names[:index]]
        padding = [""] * (len(names) - 1 - index)
        if cells or is_numbered:  # the first row is empty, but may be needed to explain a number
            rows.append([f"{index + 1} {name}" if is_numbered else name, *cells, *padding])
    return Block("Correlations", ["", *headers[:-1]], rows, "l" + "r" * (len(names) - 1))


def detail_blocks(result: Fit) -> Iterator[Block]:
    """Yields the tables of a fit's cuts, residuals, points, curves and correlations."""
    for panel in details_of(result).panels():
        yield point_tables.cuts_block(panel)
        yield point_tables.residuals_block(panel, brief=False)
    yield point_tables.points_block(result)
    yield from point_tables.curve_blocks([result])
    if len(result.correlations) > 1:
        yield _correlations_block(result)
