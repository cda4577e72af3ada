"""The tables of one fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import counted, listed
from ..rounding import decimals_for, digits, fixed, with_error
from ..settings import Settings
from ..settings.parameters import OWN, SHARED, names_a_molecule, split_name
from ..studies.result import Fit, Parameter, as_measured, details_of, stretch_per_turn
from ..studies.views.details import Details
from ..uncertainty.sources import SOURCES
from ..uncertainty.total import Interval
from . import point_tables
from .budgets import budget_blocks, budget_of
from .text import Block

_MOST_ROWS = 14
_IDLE_AT_ZERO = ("force0", "torque0", "drift", "kappa")


def inputs_block(inputs: Sequence[Mapping[str, Any]]) -> Block:
    """What was understood of each file. Of many files, the first stand for the rest."""
    notes, last = [], None
    for entry in inputs if len(inputs) <= 6 else inputs[:3]:
        census, *columns = entry["understood"]
        sheet = f", sheet {entry['sheet']}" if entry["sheet"] else ""
        notes.append(f"Read {entry['path']}{sheet}: {census}")
        notes.append("  columns as above" if columns == last else "  " + "; ".join(columns))
        last = columns
    if len(inputs) > 6:
        rows = sum(entry["rows"] for entry in inputs[3:])
        notes.append(f"Read {len(inputs) - 3} more files: {counted(rows, 'row')}")
    return Block("", notes=notes)


def method_line(settings: Settings, rates: Sequence[float] = ()) -> str:
    """The choices that every number depends on."""
    omega0 = " and ".join(f"{r:g}" for r in dict.fromkeys(rates or [settings.parameters["omega0"]]))
    loops = f"kinks {'on' if settings.kinks else 'off'}"
    if settings.parameters["kappa"] and not settings.kinks:
        loops = "with loops"
    return (
        f"Config {settings.config}: {settings.model} model, "
        f"{loops}{', whole curve' * settings.whole_curve}, "
        f"{settings.temperature:g} K, omega0 = {omega0}/nm"
    )


def display_unit(name: str, value: float, unit: str) -> tuple[float, str]:
    """A factor and a unit that keep a value short."""
    return (1e-3, "µm") if split_name(name).base == "L" and value >= 1000 else (1.0, unit)


def interval(ends: Interval | None, factor: float, decimals: int) -> str:
    """'49.5 to 53.7'."""
    if ends is None:
        return ""
    return " to ".join("open" if end is None else fixed(end * factor, decimals) for end in ends)


def _row(name: str, p: Parameter, factor: float, unit: str, statistical: bool) -> list[str]:
    """With the total error and its interval, or else the `statistical` intervals."""
    if p.stderr is None:
        return [name, digits(p.value * factor, 5), unit, "", "", "held"]
    value = p.value * factor
    decimals = decimals_for(p.stderr * factor, value)
    if statistical:
        cells = [interval(ends, factor, decimals) for ends in (p.interval68, p.interval95)]
    else:
        total = factor * (p.total_error or p.stderr)
        decimals = decimals_for(total, value)
        cells = [fixed(total, decimals), interval(p.total95, factor, decimals)]
    return [name, with_error(value, p.stderr * factor), unit, *cells, "assumed" * p.assumed]


def is_constant(name: str, settings: Settings) -> bool:
    """Whether to list a fixed parameter: omega0 is stated apart, and P acts only past buckling."""
    return name != "omega0" and (name != "P" or settings.active_cuts.buckling)


def held_values(own: Sequence[Parameter]) -> str:
    """The first few different values at which one parameter is held."""
    return listed(dict.fromkeys(f"{digits(p.value, 5)} {p.unit}".strip() for p in own), 3)


def is_idle(name: str, p: Parameter) -> bool:
    """Whether this is a term that few fits need, left at zero."""
    return name in _IDLE_AT_ZERO and p.fixed and not p.value


def _prominent(result: Fit, most: int | None) -> tuple[dict[str, Parameter], list[str]]:
    """The parameters that get a row, and notes on the rest."""
    shown = {
        name: p
        for name, p in as_measured(result).items()
        if not p.fixed or p.held_because or name in ("A", "C")
    }
    notes = []
    if most is not None and len(shown) > most:
        own: dict[str, list[Parameter]] = {}
        for name in [name for name in shown if names_a_molecule(name)]:
            own.setdefault(split_name(name).base, []).append(shown.pop(name))
        for name, group in own.items():
            if values := [p.value for p in group if not p.fixed]:
                assumed = sum(p.assumed for p in group)
                low, middle, high = (digits(v) for v in np.quantile(values, [0, 0.5, 1]))
                notes.append(
                    f"{name} of {counted(len(values), 'molecule')}: median {middle}, from {low} to "
                    f"{high} {group[0].unit}{f' ({assumed} assumed)' * bool(assumed)}; "
                    "--output saves each."
                )
    order = SHARED + OWN
    return dict(
        sorted(shown.items(), key=lambda item: order.index(split_name(item[0]).base))
    ), notes


def _rows(result: Fit, shown: Mapping[str, Parameter], statistical: bool) -> list[list[str]]:
    rows = []
    for name, p in shown.items():
        rows.append(_row(name, p, *display_unit(name, p.value, p.unit), statistical))
        if name == "C" and not p.fixed:
            rows.append(
                _row("C·kT", p, details_of(result).problem.settings.kT, "pN nm²", statistical)
            )
        if name == "D" and (stretch := stretch_per_turn(result)):
            rows.append(_row("D as stretch", stretch, 1, stretch.unit, statistical))
    return rows


def _held_notes(result: Fit, shown: Mapping[str, Parameter], brief: bool) -> Iterator[str]:
    settings = details_of(result).problem.settings
    reasons: dict[str, list[str]] = {}
    constants: dict[str, list[Parameter]] = {}
    for name, p in as_measured(result).items():
        base = split_name(name).base
        if p.held_because:
            reasons.setdefault(p.held_because.partition(". ")[0].rstrip("."), []).append(name)
        elif brief and (is_idle(base, p) or base == "ends"):
            continue
        elif name not in shown and p.fixed and is_constant(base, settings):
            constants.setdefault(base, []).append(p)
    told = brief and any(notice.code == "held" for notice in result.warnings)
    for why, names in reasons.items() if not told else ():
        subject = f"{'Each of ' * (len(names) > 1)}{listed(names, 3)}"
        yield f"{subject} is held: {why[0].lower()}{why[1:]}."
    if constants:
        yield "Fixed: " + "; ".join(f"{n} = {held_values(v)}" for n, v in constants.items()) + "."


def curve_scatter(details: Sequence[Details]) -> str:
    """'3.1 nm in height, 2% in force', in the median over fits. Empty without a mixed model."""
    height, force, torque = np.median([own.between_curves for own in details], axis=0)
    in_height = f"{digits(height, 2)} nm in height"
    if all(relative := [own.relative_scatter or 0.0 for own in details]):
        in_height = f"{digits(float(np.median(relative)), 2)} in z/L"
    parts = {
        in_height: height,
        f"{digits(100 * force, 2)}% in force": force,
        f"{digits(torque, 2)} pN nm in torque": torque,
    }
    return ", ".join(text for text, size in parts.items() if size)


def scatter_note(details: Sequence[Details]) -> list[str]:
    """It tells a lab how good its instrument is, if there were enough curves."""
    measured = sum(own.scatter_is_measured for own in details) > len(details) / 2
    how = "" if measured else " (mostly assumed)"
    return (
        [f"Scatter between curves{how}: {sizes}."]
        if (sizes := details and curve_scatter(details))
        else []
    )


def _marko_siggia_note(result: Fit) -> list[str]:
    """Returns the line that gives A as most papers would, if the data allow."""
    if (A := result.A_marko_siggia) is None:
        return []
    return [f"The Marko-Siggia formula, which most papers use, gives A = {A}."]


def parameters_block(result: Fit, most: int | None = _MOST_ROWS, brief: bool = False) -> Block:
    """With `most` rows, beyond which the molecules' own parameters are summarised."""
    details = details_of(result)
    shown, notes = _prominent(result, most)
    notes += [*_marko_siggia_note(result), *_held_notes(result, shown, brief)]
    if parts := [
        f"from {n} alone: {with_error(*C)} nm" for n, C in details.C_by_observable.items()
    ]:
        notes.append(f"C {'; '.join(parts)}.")
    if details.maxwell:
        ratio = with_error(*details.maxwell)
        notes.append(f"Maxwell ratio (measured torque over what the extension implies): {ratio}.")
    notes += scatter_note([details])
    if bootstrap := details.bootstrap:
        notes.append(f"Bootstrap: {bootstrap.failed} of {bootstrap.resamples} resamples failed.")
    title = "Parameters and their errors" + " (NOT CONVERGED: do not use)" * (not result.converged)
    headers = ["", "± statistical", "unit", "± total", "total 95%", ""]
    return Block(title, headers, _rows(result, shown, False), "lrlrrl", notes)


def _intervals_block(result: Fit) -> Block:
    shown = {name: p for name, p in _prominent(result, _MOST_ROWS)[0].items() if not p.fixed}
    priors = [
        f"{name} = {with_error(p.prior['value'], p.prior['error'])} {p.unit}".strip()
        for name, p in shown.items()
        if p.prior
    ]
    return Block(
        f"Statistical errors, from the {details_of(result).problem.settings.errors.method}",
        ["", "value", "unit", "68% interval", "95% interval", ""], _rows(result, shown, True),
        "lrlrrl", [f"Priors: {'; '.join(priors)}."] * bool(priors),
    )  # fmt: skip


def source_blocks(
    parameters: Mapping[str, Parameter], labels: Mapping[str, str]
) -> Iterator[Block]:
    """Returns the tables of these parameters' errors by source."""
    budgets = []
    for name, p in parameters.items():
        factor, unit = display_unit(name, p.value, p.unit)
        heading = "\n".join(filter(None, [name, unit, "assumed" if p.assumed else ""]))
        errors = (p.stderr, p.systematic, p.total_error)
        budgets.append(budget_of(heading, factor, factor * p.value, *errors))
    in_order = {source: labels[source] for source in SOURCES if source in labels}
    return budget_blocks("Errors by source", budgets, in_order)


def error_blocks(result: Fit) -> Iterator[Block]:
    """The statistical intervals, and each source's share of the total."""
    if fitted := {name: p for name, p in _prominent(result, _MOST_ROWS)[0].items() if not p.fixed}:
        yield _intervals_block(result)
        yield from source_blocks(fitted, details_of(result).source_labels)


def overview(result: Fit) -> list[str]:
    """The method, how well it fits, and what the cuts removed."""
    facts = [f"{result.points_used:,} of {counted(result.points_total, 'point')} used"]
    if result.rms is not None:
        facts.append(f"rms {digits(result.rms, 2)} in z/L")
    chi2 = "" if result.chi2 is None else f"chi2 {digits(result.chi2)} for "
    facts.append(f"{chi2}{counted(result.dof, 'degree')} of freedom")
    details, rates = details_of(result), [entry["omega0"] for entry in result.inputs]
    cuts = [f"{name} {n:,}" for name, n in details.cut_counts().items() if n and name != "used"]
    removed = [f"Removed by the cuts: {', '.join(cuts)}"] * bool(cuts)
    return [method_line(details.problem.settings, rates), "; ".join(facts), *removed]


def _correlation_blocks(result: Fit) -> Iterator[Block]:
    names = list(result.correlations)[:8]
    if len(names) > 1:
        rows = [
            [f"{number + 1} {name}" if names_a_molecule(name) else name,
             *(fixed(result.correlations[name][other], 2) if at < number else ""
               for at, other in enumerate(names[:-1]))]
            for number, name in enumerate(names)
        ]  # fmt: skip
        headers = [
            str(at + 1) if names_a_molecule(name) else name for at, name in enumerate(names[:-1])
        ]
        shown = rows if names_a_molecule(names[0]) else rows[1:]
        yield Block("Correlations", ["", *headers], shown, "l" + "r" * len(headers))


def detail_blocks(result: Fit) -> Iterator[Block]:
    """Cuts, residuals, curves and correlations."""
    for panel in details_of(result).panels():
        yield point_tables.cuts_block(panel)
        yield point_tables.residuals_block(panel, brief=False)
    yield point_tables.points_block(result)
    yield from point_tables.curve_blocks([result])
    yield from _correlation_blocks(result)
