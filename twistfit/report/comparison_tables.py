"""The tables of a comparison: each condition, the changes, their errors and the verdict."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..errors import counted
from ..inputs.conditions import Condition
from ..rounding import with_error
from ..studies.comparison.assumptions import LENGTHENING, SCALE_CHANGE, ZERO_STEP
from ..studies.comparison.budgets import BETWEEN, FLANK
from ..studies.comparison.result import Comparison, Entry, workings_of
from ..studies.comparison.tops import TILT
from ..studies.fit import describe_inputs
from ..studies.result import details_of
from ..uncertainty.sources import SOURCES
from .budgets import STATISTICAL, BudgetColumn, Cause, budget_blocks, largest_error
from .comparison_words import (
    CHANGE_UNITS,
    change_interval_text,
    change_label,
    change_sentence,
    change_text,
    changes_of,
    condition_title,
    control_to_condition,
    findings,
    quoted_condition,
    shown_change,
    significant_slopes,
    unit_factor,
)
from .fit_tables import display_unit, inputs_block, method_line
from .study_tables import MOST_MOLECULES, molecule_blocks
from .text import Block
from .verdict import quote_block, trust_lines

# With a row for each condition, the changes need two tables to stay within 80 columns.
_TABLES = {"stiffness": ("C", "A", "P", "D"), "length and twist": ("L", "turn0", "twist")}
_SOURCE_DESCRIPTIONS = {
    BETWEEN: "drift between the conditions",
    TILT: "the tilt of the hat",
    FLANK: "the model of the flanks",
    "L": "the length",
    "length": "the length",
    "A": "the assumed A",
    "C": "the assumed C",
    "D": "the assumed D",
}
_TRACK_DRIFT = "Track a stuck bead, or give --fix drift=0 if you removed the drift."
_PAIR_BEADS = "Measure the same beads in each condition."
_LEAST_EFFECT = 0.015  # of a failed assumption, that is worth naming
# Each assumption, with the usual way in which it fails.
_ASSUMPTIONS = {
    "z0": f"the zero of height stayed ({ZERO_STEP:+g} nm looks like {{}})",
    "z_factor": f"the scale of height stayed ({SCALE_CHANGE:+.0%} looks like {{}})",
    "length": f"the lengths are as given ({LENGTHENING:+.0%} looks like {{}})",
}


def read_block(conditions: Iterable[Condition]) -> Block:
    """Returns what was understood of each table. Its first condition stands for the others."""
    entries: dict[object, dict[str, Any]] = {}
    for condition in conditions:
        for entry in describe_inputs(condition.datasets, condition.settings):
            label = condition.datasets[0].condition
            if label is not None:
                contents, *columns = entry["understood"]
                entry["understood"] = [f"condition {label} has {contents}", *columns]
            entries.setdefault((entry["path"], entry["sheet"]), entry)
    return inputs_block(list(entries.values()))


def overview(comparison: Comparison) -> list[str]:
    """Returns the lines that give the method, and say what is compared with what."""
    fitted = workings_of(comparison).fitted
    paired = [pairing["paired"] for pairing in comparison.pairs.values()]
    if all(paired):
        design = "paired bead by bead"
    elif any(paired):
        design = "some paired"
    else:
        design = "unpaired"
    control = condition_title(comparison, comparison.control)
    return [
        method_line(fitted[comparison.control].condition.settings, comparison.inputs),
        f"{counted(len(fitted), 'condition')}, {design}; the control is {control}",
    ]


def _condition_header(comparison: Comparison) -> str:
    """Returns the header of the column that names the conditions."""
    return str(comparison.options["by"] or "condition")


def _mean_cell(summary: Mapping[str, Entry], name: str, factor: float = 1) -> str:
    """Returns a parameter's mean times a factor, with its total error, or else why it has none."""
    mean = summary.get(name, {})
    if mean.get("n"):
        return with_error(factor * mean["mean"], factor * mean["total_error"])
    return "assumed" if mean.get("assumed") else "-"


def _conditions_block(comparison: Comparison) -> Block:
    """Returns the table of each condition's own C, A and L, and its temperature if they differ."""
    fitted_by_name = workings_of(comparison).fitted
    conditions = fitted_by_name.values()
    temperatures_differ = len({c.condition.settings.temperature for c in conditions}) > 1
    longest = max(c.population.summary.get("L", {}).get("mean") or 0 for c in conditions)
    length_factor, length_unit = display_unit("L", longest, "nm")
    rows = []
    for name, fitted in fitted_by_name.items():
        summary = fitted.population.summary
        rows.append(
            [
                name,
                f"{len(fitted.estimates)} of {len(fitted.condition.beads)}",
                _mean_cell(summary, "C"),
                _mean_cell(summary, "A"),
                _mean_cell(summary, "L", length_factor),
                f"{fitted.condition.settings.temperature:g}" if temperatures_differ else "",
            ]
        )
    headers = [
        _condition_header(comparison),
        "beads fitted",
        "C (nm)",
        "A (nm)",
        f"L ({length_unit})",
        "T (K)" if temperatures_differ else "",
    ]
    return Block("Each condition by itself, with total errors", headers, rows, "lrrrrr")


def _one_condition_block(comparison: Comparison, condition: str) -> Block:
    """Returns the table of one condition's changes, with a row for each parameter."""
    rows = []
    for name, unit in CHANGE_UNITS.items():
        change = comparison.changes[condition][name]
        if change is None:
            rows.append([change_label(name), "-", "", "", "", "not measured"])
            continue
        rows.append(
            [
                change_label(name),
                change_text(name, change),
                unit,
                change_interval_text(name, change),
                str(change["n"]),
                "changed" if change["significant"] else "within its error",
            ]
        )
    counted_as = "pairs" if comparison.pairs[condition]["paired"] else "beads"
    headers = ["", "change ± total", "unit", "total 95%", counted_as, ""]
    title = f"Change from {control_to_condition(comparison, condition)}"
    return Block(title, headers, rows, "lrlrrl")


def _starred_change(name: str, change: Entry | None) -> str:
    """Returns a change with its error, after a star if it is beyond that error."""
    if not change:
        return "-"
    star = "* " if change["significant"] else ""
    return star + change_text(name, change)


def _all_conditions_block(comparison: Comparison, subject: str, names: Sequence[str]) -> Block:
    """Returns the table of these parameters' changes, with a row for each condition."""
    rows = []
    for condition, changes in comparison.changes.items():
        entries = [changes[name] for name in names]
        most_beads = max((change["n"] for change in entries if change), default=0)
        cells = [_starred_change(name, changes[name]) for name in names]
        rows.append([condition, str(most_beads), *cells])
    headers = [f"{change_label(name)} ({CHANGE_UNITS[name]})" for name in names]
    control = condition_title(comparison, comparison.control)
    return Block(
        title=f"Change of {subject} from {control}, with total errors",
        headers=[_condition_header(comparison), "n", *headers],
        rows=rows,
        align="lr" + "r" * len(names),
        notes=[f"* is beyond its error, allowing for {len(comparison.changes)} comparisons"],
    )


def _change_blocks(comparison: Comparison) -> Iterator[Block]:
    """Yields the tables of the changes from the control; none if nothing was measured."""
    if len(comparison.changes) == 1:
        (condition,) = comparison.changes
        if any(comparison.changes[condition].values()):
            yield _one_condition_block(comparison, condition)
        return
    for subject, names in _TABLES.items():
        if measured := [name for name in names if changes_of(comparison, name)]:
            yield _all_conditions_block(comparison, subject, measured)


def answer_blocks(comparison: Comparison) -> list[Block]:
    """Returns the table of the conditions' own results, and then the tables of the changes.

    A note under the last one names the largest source of error.
    """
    *blocks, last = [_conditions_block(comparison), *_change_blocks(comparison)]
    return [*blocks, last.with_notes(_limit_of_change(comparison))]


def _source_description(source: str) -> str:
    """Returns a source of a change's error in words."""
    if source in _SOURCE_DESCRIPTIONS:
        return _SOURCE_DESCRIPTIONS[source]
    if source in SOURCES:
        return SOURCES[source].description
    return f"the prior on {source}"


def _error_blocks(comparison: Comparison, condition: str) -> Iterator[Block]:
    """Yields the tables of what each source of error leaves in one condition's changes."""
    columns = []
    labels = {STATISTICAL: "noise and scatter"}
    for name, unit in CHANGE_UNITS.items():
        change = comparison.changes[condition][name]
        if not change or name == "twist":  # a twist is the shift of the top in another unit
            continue
        columns.append(
            BudgetColumn(
                heading=f"{change_label(name)}\n({unit})",
                value=shown_change(name, change["value"]),
                statistical=change["stderr"],
                systematic=change["systematic"],
                total=change["total_error"],
                factor=unit_factor(name),
            )
        )
        labels |= {source: _source_description(source) for source in change["systematic"]}
    ends = control_to_condition(comparison, condition)
    return budget_blocks(f"Errors of the change from {ends}, after cancelling", columns, labels)


def detail_blocks(comparison: Comparison, most: int | None = MOST_MOLECULES) -> Iterator[Block]:
    """Yields tables of each change with its errors, and of up to `most` beads of each condition."""
    for condition, changes in comparison.changes.items():
        if any(changes.values()):
            if len(comparison.changes) > 1:  # a single condition has this table as its answer
                yield _one_condition_block(comparison, condition)
            yield from _error_blocks(comparison, condition)
    for condition, population in comparison.conditions.items():
        if population.fits:
            title = condition_title(comparison, condition)
            for block in molecule_blocks(population, most):
                yield block._replace(title=f"{block.title}: {title}")


def _cause(comparison: Comparison, condition: str, source: str) -> Cause:
    """Returns one part of a change's error in words, with what would shrink it."""
    paired = comparison.pairs[condition]["paired"]
    if source == STATISTICAL:
        cure = "Measure more beads." if paired else _PAIR_BEADS
        return Cause("noise and the scatter between beads", cure)
    fits = list(comparison.conditions[condition].fits.values())
    if source in ("drift", BETWEEN):
        cure = _TRACK_DRIFT
    elif source == "L" and not paired:
        cure = _PAIR_BEADS
    elif source in SOURCES and fits:
        cure = details_of(fits[0]).cure_of(source)
    else:
        cure = ""
    return Cause(_source_description(source), cure)


def _limit_of_change(comparison: Comparison) -> list[str]:
    """Returns a note on the largest error of the quoted change: of C, or else A or the top."""
    condition = quoted_condition(comparison)
    for name in ("C", "A", "turn0"):
        if change := comparison.changes[condition][name]:
            by_source = {STATISTICAL: change["stderr"], **change["systematic"]}
            # Two sources may have the same words, and then the larger must come last.
            errors = {
                _cause(comparison, condition, source): unit_factor(name) * by_source[source]
                for source in sorted(by_source, key=by_source.__getitem__)
            }
            subject = f"the change of {change_label(name)}"
            return [largest_error(subject, errors, CHANGE_UNITS[name])]
    return []


def quote(comparison: Comparison) -> Block:
    """Returns the line to quote, with the findings, the verdict and what is trusted under it."""
    sentence = change_sentence(comparison, quoted_condition(comparison))
    unmeasured = "" if sentence else "no change could be measured"
    block = quote_block(sentence, unmeasured, comparison.verdict, comparison.warnings)
    if not sentence:
        return block
    notes = []
    if slopes := significant_slopes(comparison):
        notes.append(f"Slope: a straight line describes the change of {slopes}.")
    notes.append(findings(comparison))
    notes += block.notes
    notes += trust_lines(workings_of(comparison).on_trust, _ASSUMPTIONS, _LEAST_EFFECT)
    if any(pairing["paired"] for pairing in comparison.pairs.values()):
        notes.append("On trust: each bead kept its zero of turns (if not: --unpaired).")
    return block._replace(notes=notes)
