"""The tables of one fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import counted, listed
from ..settings import Settings
from ..settings.parameters import OWN, SHARED, names_a_molecule, split_name
from ..studies.panels import by_cut, by_force
from ..studies.result import FitResult, Parameter, details_of
from ..uncertainty.sources import SOURCES
from ..uncertainty.total import Interval
from .text import Block, decimals_for, digits, fixed, with_error

RESIDUAL_UNITS = {"extension": "z/L", "torque": "pN nm", "ceff": "nm"}
FAMILY_NAMES = {"extension": "Extension", "torque": "Torque", "ceff": "C_eff"}
_POINT_FORMATS = {
    "relative_extension": (4, "z/L"),
    "extension_nm": (1, "nm"),
    "torque_pNnm": (2, "pN nm"),
    "ceff_nm": (1, "nm"),
}
_MOST_POINTS = 40
_MOST_ROWS = 14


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
    return (
        f"Config {settings.config}: {settings.model} model, "
        f"kinks {'on' if settings.kinks else 'off'}{', whole curve' * settings.whole_curve}, "
        f"{settings.temperature:g} K, omega0 = {omega0}/nm"
    )


def display_unit(name: str, value: float, unit: str) -> tuple[float, str]:
    """A factor and a unit that keep a value short."""
    return (1e-3, "µm") if split_name(name).base == "L" and value >= 1000 else (1.0, unit)


def _interval(ends: Interval | None, factor: float, decimals: int) -> str:
    if ends is None:
        return ""
    return " to ".join("open" if end is None else fixed(end * factor, decimals) for end in ends)


def _row(name: str, p: Parameter, factor: float, unit: str) -> list[str]:
    if p.stderr is None:
        return [name, f"{digits(p.value * factor, 5)} (held)", unit, "", ""]
    decimals = decimals_for(p.stderr * factor, p.value * factor)
    ends = (_interval(interval, factor, decimals) for interval in (p.interval68, p.interval95))
    return [name, with_error(p.value * factor, p.stderr * factor), unit, *ends]


def is_constant(name: str, settings: Settings) -> bool:
    """Whether to list a fixed parameter: omega0 is stated apart, and P acts only past buckling."""
    return name != "omega0" and (name != "P" or settings.active_cuts.buckling)


def _prominent(result: FitResult, most: int | None) -> tuple[dict[str, Parameter], list[str]]:
    """The parameters that get a row, and notes on the rest."""
    shown = {
        name: p
        for name, p in result.parameters.items()
        if not p.fixed or p.held_because or name in ("A", "C")
    }
    notes = []
    if most is not None and len(shown) > most:
        own: dict[str, list[Parameter]] = {}
        for name in [name for name in shown if names_a_molecule(name)]:
            own.setdefault(split_name(name).base, []).append(shown.pop(name))
        for name, group in own.items():
            if values := [p.value for p in group if not p.fixed]:
                low, middle, high = (digits(v) for v in np.quantile(values, [0, 0.5, 1]))
                notes.append(
                    f"{name} of {counted(len(values), 'molecule')}: median {middle}, from {low} to "
                    f"{high} {group[0].unit}; --output saves each."
                )
    order = SHARED + OWN
    return dict(
        sorted(shown.items(), key=lambda item: order.index(split_name(item[0]).base))
    ), notes


def parameters_block(result: FitResult, most: int | None = _MOST_ROWS) -> Block:
    """With `most` rows, beyond which the molecules' own parameters are summarised."""
    details = details_of(result)
    settings = details.settings
    shown, notes = _prominent(result, most)
    rows = []
    for name, p in shown.items():
        rows.append(_row(name, p, *display_unit(name, p.value, p.unit)))
        if name == "C" and not p.fixed:
            rows.append(_row("C·kT", p, settings.kT, "pN nm²"))
    reasons: dict[str, list[str]] = {}
    constants: dict[str, dict[str, None]] = {}
    for name, p in result.parameters.items():
        base = split_name(name).base
        if p.held_because:
            reasons.setdefault(p.held_because.partition(". ")[0], []).append(name)
        elif name not in shown and p.fixed and is_constant(base, settings):
            constants.setdefault(base, {})[f"{digits(p.value, 5)} {p.unit}".strip()] = None
    notes += [
        f"{'Each of ' * (len(names) > 1)}{listed(names, 3)} is held: {why[0].lower()}{why[1:]}."
        for why, names in reasons.items()
    ]
    notes.append("Fixed: " + "; ".join(f"{n} = {listed(v, 3)}" for n, v in constants.items()) + ".")
    for name, part in details.C_by_observable.items():
        notes.append(f"C from {name} alone: {with_error(*part)} nm.")
    if bootstrap := details.bootstrap:
        notes.append(f"Bootstrap: {bootstrap.failed} of {bootstrap.resamples} resamples failed.")
    title = f"Parameters, with statistical errors from the {settings.errors.method}"
    title += "" if result.converged else " (NOT CONVERGED: do not use)"
    return Block(title, ["", "value", "unit", "68% interval", "95% interval"], rows, "lrlrr", notes)


def systematics_block(
    errors: Mapping[str, tuple[float, str, float | None, Mapping[str, float]]],
    labels: Mapping[str, str],
    statistical_kind: str = "statistical",
) -> Block:
    """`errors` gives each parameter's value, unit, statistical and systematic errors."""
    sources = [s for s in SOURCES if any(s in entry[3] for entry in errors.values())]
    rows = []
    for name, (value, unit, statistical, systematic) in errors.items():
        factor, unit = display_unit(name, value, unit)
        errors_shown = (statistical, *(systematic.get(source) for source in sources))
        finest = decimals_for(factor * (statistical or value / 100), value)
        cells = (
            "-" if e is None else fixed(e * factor, min(finest, decimals_for(e * factor, value)))
            for e in errors_shown
        )
        rows.append([name, unit, *cells])
    notes = []
    for name in [name for name in ("C", "A") if name in errors][:1]:
        _, _, statistical, systematic = errors[name]
        source = max(systematic, key=systematic.__getitem__)
        if systematic[source] > (statistical or 0):
            notes.append(
                f"The largest error on {name} is from {SOURCES[source].description} "
                f"({digits(systematic[source], 2)} nm). More points will not shrink it."
            )
        else:
            notes.append(f"The largest error on {name} is {statistical_kind}.")
    titles = ["", "unit", "statistical", *(labels[source] for source in sources)]
    return Block("Errors by source", titles, rows, "ll" + "r" * (len(sources) + 1), notes)


def answer_blocks(result: FitResult, most: int | None = _MOST_ROWS) -> Iterator[Block]:
    """The parameters and their errors."""
    yield parameters_block(result, most)
    errors = {
        name: (p.value, p.unit, p.stderr, p.systematic)
        for name, p in _prominent(result, _MOST_ROWS)[0].items()
        if not p.fixed
    }
    if errors:
        disagree = any(notice.code == "observables-disagree" for notice in result.warnings)
        kind = "the disagreement between the observables" if disagree else "statistical"
        yield systematics_block(errors, details_of(result).source_labels, kind)


def overview(result: FitResult) -> list[str]:
    """The method, and how well it fits."""
    facts = [f"{result.points_used:,} of {counted(result.points_total, 'point')} used"]
    if result.rms is not None:
        facts.append(f"rms {digits(result.rms, 2)} in z/L")
    chi2 = "" if result.chi2 is None else f"chi2 {digits(result.chi2)} for "
    facts.append(f"{chi2}{counted(result.dof, 'degree')} of freedom")
    rates = [entry["omega0"] for entry in result.inputs]
    return [method_line(details_of(result).settings, rates), "; ".join(facts)]


def detail_blocks(result: FitResult) -> Iterator[Block]:
    """Cuts, residuals and correlations."""
    for panel in details_of(result).panels():
        name, unit = FAMILY_NAMES[panel.family], RESIDUAL_UNITS[panel.family]
        tallies = by_cut(panel)
        decimals = min(8, decimals_for(tallies[0].rms or 0.01, 0) + (panel.family == "extension"))
        decimals = max(min(decimals, 4), decimals - 1)
        rows = [
            [
                t.label,
                f"{t.points:,}",
                f"{t.predicted:,}",
                fixed(t.mean, decimals),
                fixed(t.rms, decimals),
            ]
            for t in tallies
        ]
        title = f"{name}: what each cut removed, and how well the fit predicts it ({unit})"
        yield Block(title, ["cut", "points", "predicted", "mean residual", "rms"], rows, "lrrrr")
        rows = [
            [used.label, f"{used.points:,}", fixed(used.mean, decimals), fixed(used.rms, decimals),
             f"{cut.points:,}", fixed(cut.rms, decimals)]
            for used, cut in by_force(panel)
        ]  # fmt: skip
        headers = ["force (pN)", "used", "mean", "rms", "not used", "their rms"]
        yield Block(f"{name} residuals by force ({unit})", headers, rows, "rrrrrr")
    yield _points_block(result)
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


def _points_block(result: FitResult) -> Block:
    details = details_of(result)
    chosen, title = details.used(), "The points used"
    if len(chosen) > _MOST_POINTS:
        chosen = details.furthest(8)
        title = "The points furthest from the fit (--residuals saves all)"
    rows = []
    columns = details.point_columns(chosen)
    for point in (
        {name: column[at] for name, column in columns.items()} for at in range(len(chosen))
    ):
        decimals, unit = _POINT_FORMATS[point["observable"]]
        rows.append([
            point["dataset"], str(point["row"]), digits(point["force_pN"], 3),
            fixed(point["sigma"], 4), fixed(point["measured"], decimals),
            fixed(point["residual"], decimals), unit,
        ])  # fmt: skip
    headers = ["molecule", "row", "pN", "sigma", "measured", "residual", "unit"]
    return Block(title, headers, rows, "lrrrrrl")
