"""A comparison as tables, and the sentence to quote."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..errors import counted, listed
from ..inputs.conditions import BY_MOLECULE, Condition
from ..rounding import decimals_for, fixed, with_error
from ..studies.comparison.assumptions import LENGTHENING, SCALE_CHANGE, ZERO_STEP
from ..studies.comparison.budgets import BETWEEN, FLANK, RATIOS
from ..studies.comparison.result import Comparison, Entry, workings_of
from ..studies.comparison.tops import TILT
from ..studies.fit import describe_inputs
from ..studies.result import details_of
from ..uncertainty.changes import ALPHA
from ..uncertainty.sources import SOURCES
from .budgets import STATISTICAL, Cause, budget_blocks, budget_of, largest_error, trust_lines
from .fit_tables import display_unit, inputs_block, method_line
from .study_tables import molecule_blocks
from .text import Block, joined, printable
from .verdict import judged

# Each change's name in a table, and its unit there.
SHOWN = {
    "C": ("C", "%"),
    "A": ("A", "%"),
    "L": ("L", "%"),
    "turn0": ("top", "turns"),
    "twist": ("twist", "°/kbp"),
    "P": ("P", "%"),
    "D": ("D", "nm"),
}
_HALVES = {"stiffness": ("C", "A", "P", "D"), "length and twist": ("L", "turn0", "twist")}
_DESCRIPTIONS = {
    BETWEEN: "drift between the conditions",
    TILT: "the tilt of the hat",
    FLANK: "the model of the flanks",
    "L": "the length",
    "length": "the length",
    **{name: f"the assumed {name}" for name in "ACD"},
}
_CURES = {
    "drift": "Track a stuck bead, or give --fix drift=0 if you removed the drift.",
    "L": "Measure the same beads in each condition.",
}
_CURES[BETWEEN] = _CURES["drift"]
_LEAST_EFFECT = 0.015  # of a failed assumption, that is worth naming
# Each assumption, with the usual way in which it fails.
_TRUSTED = {
    "z0": f"the zero of height stayed ({ZERO_STEP:+g} nm looks like {{}})",
    "z_factor": f"the scale of height stayed ({SCALE_CHANGE:+.0%} looks like {{}})",
    "length": f"the lengths are as given ({LENGTHENING:+.0%} looks like {{}})",
}


def title_of(comparison: Comparison, name: str) -> str:
    """'drug_uM = 10', or a condition's bare name."""
    by = comparison.options["by"]
    return printable(name if by is None or by.casefold() == BY_MOLECULE else f"{by} = {name}")


def shown(name: str, value: float) -> float:
    """A ratio as a change in percent."""
    return 100 * (value - 1) if name in RATIOS else value


def _error(name: str, error: float) -> float:
    return 100 * error if name in RATIOS else error


def _signed(value: float, decimals: int) -> str:
    return "+" * (round(value, decimals) > 0) + fixed(value, decimals)


def _decimals(name: str, entry: Entry) -> int:
    return decimals_for(_error(name, entry["total_error"]), shown(name, entry["value"]))


def _change(name: str, entry: Entry) -> str:
    """'+4.02 ± 0.21'."""
    value, decimals = shown(name, entry["value"]), _decimals(name, entry)
    return f"{_signed(value, decimals)} ± {fixed(_error(name, entry['total_error']), decimals)}"


def read_block(conditions: Iterable[Condition]) -> Block:
    """Returns what was understood of each table. Its first condition stands for the others."""
    entries: dict[object, dict[str, Any]] = {}
    for condition in conditions:
        for entry in describe_inputs(condition.datasets, condition.settings):
            census, *columns = entry["understood"]
            if (label := condition.datasets[0].condition) is not None:
                entry["understood"] = [f"condition {label} has {census}", *columns]
            entries.setdefault((entry["path"], entry["sheet"]), entry)
    return inputs_block(list(entries.values()))


def overview(comparison: Comparison) -> list[str]:
    """The method, and what is compared with what."""
    fitted, pairs = workings_of(comparison).fitted, comparison.pairs.values()
    how = {"paired bead by bead" if own["paired"] else "unpaired" for own in pairs}
    rates = [entry["omega0"] for entry in comparison.inputs]
    return [
        method_line(fitted[comparison.control].condition.settings, rates),
        f"{counted(len(fitted), 'condition')}, {how.pop() if len(how) == 1 else 'some paired'}; "
        f"the control is {title_of(comparison, comparison.control)}",
    ]


def conditions_block(comparison: Comparison) -> Block:
    """Each one's own result."""
    fitted = workings_of(comparison).fitted
    heated = len({own.condition.settings.temperature for own in fitted.values()}) > 1
    lengths = [own.population.summary.get("L", {}).get("mean") or 0 for own in fitted.values()]
    factor, unit = display_unit("L", max(lengths), "nm")
    rows = []
    for name, own in fitted.items():
        cells = [name, f"{len(own.estimates)} of {len(own.condition.beads)}"]
        for key, scale in (("C", 1), ("A", 1), ("L", factor)):
            entry = own.population.summary.get(key, {})
            if entry.get("n"):
                cells.append(with_error(scale * entry["mean"], scale * entry["total_error"]))
            else:
                cells.append("assumed" if entry.get("assumed") else "-")
        rows.append([*cells, f"{own.condition.settings.temperature:g}" * heated])
    headers = [
        comparison.options["by"] or "condition",
        "beads fitted",
        "C (nm)",
        "A (nm)",
        f"L ({unit})",
    ]
    title = "Each condition by itself, with total errors"
    return Block(title, [*headers, "T (K)" * heated], rows, "lrrrrr")


def _heading(comparison: Comparison, name: str) -> str:
    return f"from {title_of(comparison, comparison.control)} to {title_of(comparison, name)}"


def change_block(comparison: Comparison, condition: str) -> Block:
    """One condition's changes in full."""
    rows = []
    for name, (label, unit) in SHOWN.items():
        if (entry := comparison.changes[condition][name]) is None:
            rows.append([label, "-", "", "", "", "not measured"])
            continue
        ends = (_signed(shown(name, end), _decimals(name, entry)) for end in entry["total95"])
        finding = "changed" if entry["significant"] else "within its error"
        rows.append(
            [label, _change(name, entry), unit, " to ".join(ends), str(entry["n"]), finding]
        )
    counted_as = "pairs" if comparison.pairs[condition]["paired"] else "beads"
    headers = ["", "change ± total", "unit", "total 95%", counted_as, ""]
    return Block(f"Change {_heading(comparison, condition)}", headers, rows, "lrlrrl")


def change_blocks(comparison: Comparison) -> Iterator[Block]:
    """Of several conditions, a row for each."""
    if len(comparison.changes) == 1:
        yield from (
            change_block(comparison, c)
            for c, own in comparison.changes.items()
            if any(own.values())
        )
        return
    control, tests = title_of(comparison, comparison.control), len(comparison.changes)
    for what, names in _HALVES.items():
        names = tuple(n for n in names if any(own[n] for own in comparison.changes.values()))
        rows = []
        for condition, own in comparison.changes.items():
            entries = [(name, own[name]) for name in names]
            cells = ["* " * e["significant"] + _change(n, e) if e else "-" for n, e in entries]
            rows.append([condition, str(max((e["n"] for _, e in entries if e), default=0)), *cells])
        if names:
            headers = [
                comparison.options["by"] or "condition",
                "n",
                *("{} ({})".format(*SHOWN[n]) for n in names),
            ]
            notes = [f"* is beyond its error, allowing for {tests} comparisons"]
            title = f"Change of {what} from {control}, with total errors"
            yield Block(title, headers, rows, "lr" + "r" * len(names), notes)


def answer_blocks(comparison: Comparison) -> list[Block]:
    """Returns each condition's own result, then the changes with the largest error under them."""
    *blocks, last = [conditions_block(comparison), *change_blocks(comparison)]
    return [*blocks, last._replace(notes=[*last.notes, *limit_of_change(comparison)])]


def description(source: str) -> str:
    """A source of error in words."""
    known = SOURCES[source].description if source in SOURCES else f"the prior on {source}"
    return _DESCRIPTIONS.get(source, known)


def error_blocks(comparison: Comparison, condition: str) -> Iterator[Block]:
    """Returns the tables of what is left of each source of error."""
    entries = {n: e for n in SHOWN if n != "twist" and (e := comparison.changes[condition][n])}
    budgets = []
    for name, e in entries.items():
        heading, errors = (
            "{}\n({})".format(*SHOWN[name]),
            (e["stderr"], e["systematic"], e["total_error"]),
        )
        budgets.append(budget_of(heading, _error(name, 1), shown(name, e["value"]), *errors))
    labels = {source: description(source) for e in entries.values() for source in e["systematic"]}
    title = f"Errors of the change {_heading(comparison, condition)}, after cancelling"
    return budget_blocks(title, budgets, {STATISTICAL: "noise and scatter"} | labels)


def detail_blocks(comparison: Comparison, most: int | None = 40) -> Iterator[Block]:
    """Each change with its sources of error, and up to `most` beads of each condition."""
    for name, own in comparison.changes.items():
        if any(own.values()):
            yield from [change_block(comparison, name)] * (len(comparison.changes) > 1)
            yield from error_blocks(comparison, name)
    for name, population in comparison.conditions.items():
        for block in molecule_blocks(population, most) if population.fits else ():
            yield block._replace(title=f"{block.title}: {title_of(comparison, name)}")


def quoted_condition(comparison: Comparison) -> str:
    """That with the most changes beyond their errors, and then with the largest one."""

    finest: dict[str, float] = {}
    for name, entry in (item for own in comparison.changes.values() for item in own.items()):
        if entry and (error := _error(name, entry["total_error"])):
            finest[name] = min(error, finest.get(name, error))

    def strength(condition: str) -> tuple[int, float]:
        own = [(n, e) for n, e in comparison.changes[condition].items() if e]
        sizes = [abs(shown(n, e["value"])) / finest.get(n, 1) for n, e in own]
        return sum(e["significant"] for _, e in own), max(sizes, default=-1)

    return max(comparison.changes, key=strength)


def _cause(comparison: Comparison, condition: str, source: str) -> Cause:
    """Returns one part of a change's error in words, with what would shrink it."""
    paired = comparison.pairs[condition]["paired"]
    if source == STATISTICAL:
        cure = "Measure more beads." if paired else _CURES["L"]
        return Cause("noise and the scatter between beads", cure)
    cure = "" if paired and source == "L" else _CURES.get(source, "")
    fits = comparison.conditions[condition].fits.values()
    if not cure and source in SOURCES and fits:
        cure = details_of(next(iter(fits))).cure_of(source)
    return Cause(description(source), cure)


def limit_of_change(comparison: Comparison) -> list[str]:
    """Returns the sentence on the largest error of the first change that is quoted, if any is."""
    condition = quoted_condition(comparison)
    for name in ("C", "A", "turn0"):
        if entry := comparison.changes[condition][name]:
            sizes = {STATISTICAL: entry["stderr"], **entry["systematic"]}
            # Two sources may have the same words, and then the larger must come last.
            in_order = sorted(sizes, key=sizes.__getitem__)
            parts = {_cause(comparison, condition, s): _error(name, sizes[s]) for s in in_order}
            label, unit = SHOWN[name]
            return [largest_error(f"the change of {label}", parts, unit)]
    return []


def _words(names: Sequence[str]) -> str:
    return joined([{"turn0": "the top", "twist": "the twist"}.get(name, name) for name in names])


def _tested(comparison: Comparison) -> list[str]:
    """The twist says what the top does, so it is named only in its place."""
    names = [n for n in SHOWN if any(own[n] for own in comparison.changes.values())]
    return [name for name in names if name != "twist" or "turn0" not in names]


def sentence(comparison: Comparison, condition: str) -> str:
    """Empty if nothing was measured. P and D are in it if they changed."""
    own, parts = comparison.changes[condition], list[str]()
    measured = {name: entry for name in _tested(comparison) if (entry := own[name])}
    quoted = [name for name, entry in measured.items() if name not in "PD" or entry["significant"]]
    for name in (quoted := quoted or list(measured)):
        unit, change = SHOWN[name][1], _change(name, measured[name])
        parts.append(f"{_words([name])} {'' if parts else 'changes '}by {change}")
        parts[-1] += " " * unit[0].isalpha() + unit
        if name == "turn0" and (twist := own["twist"]):
            parts[-1] += f", or {_change('twist', twist)}°/kbp"
    if not parts:
        return ""
    changes = workings_of(comparison).contrasts[condition].changes
    counts = sorted({tuple(mean.n for mean in changes[name].means) for name in quoted})
    if comparison.pairs[condition]["paired"]:
        beads = f"{counts[0][0]} to " * (len(counts) > 1) + counted(counts[-1][0], "paired bead")
    else:
        beads = f"unpaired, {counts[-1][0]} and {counted(counts[-1][1], 'bead')}"
    errors = f"total error{'s' * (len(parts) > 1)}"
    return f"F{_heading(comparison, condition)[1:]}, {joined(parts)} ({beads}; {errors})."


def _in_some(comparison: Comparison, found: list[str]) -> str:
    """'for drug_uM = 3, 10'."""
    return "for " + listed([title_of(comparison, found[0]), *map(printable, found[1:])], 6)


def _findings(comparison: Comparison) -> list[str]:
    """Which changes are real, and which are within their errors."""
    several, real, within = len(comparison.changes) > 1, dict[str, list[str]](), []
    for name in _tested(comparison):
        found = [
            c for c, own in comparison.changes.items() if (e := own[name]) and e["significant"]
        ]
        if found:
            everywhere = len(found) == len(comparison.changes)
            where = "in every condition" if everywhere else _in_some(comparison, found)
            real.setdefault(where, []).append(name)
        else:
            within.append(name)
    allowing = f", allowing for {len(comparison.changes)} comparisons" * several
    if not real:
        return [f"Every change is within its error{allowing}: none is shown to be real."]
    named = "; ".join(_words(names) + f" {where}" * several for where, names in real.items())
    rest = f" Within their errors{' everywhere' * several}: {_words(within)}." if within else ""
    return [f"Beyond their errors{allowing}: {named}.{rest}"]


def _trust_lines(comparison: Comparison) -> Iterator[str]:
    """Yields a line for each assumption, with the changes that its failure would imitate."""
    yield from trust_lines(workings_of(comparison).on_trust, _TRUSTED, _LEAST_EFFECT)
    if any(own["paired"] for own in comparison.pairs.values()):
        yield "On trust: each bead kept its zero of turns (if not: --unpaired)."


def slope_text(comparison: Comparison, name: str) -> str:
    """Returns one parameter's slope with its error and its unit: '-11.0 ± 0.3°/kbp per °C'."""
    slope, per, _ = workings_of(comparison).lines[name]
    value, error, unit = _error(name, slope.value), _error(name, slope.total_error), SHOWN[name][1]
    decimals, space = decimals_for(error, value), " " if unit[0].isalpha() else ""
    size = f"{_signed(value, decimals)} ± {fixed(error, decimals)}{space}{unit}"
    return f"{size} per {printable(per) or 'unit'}"


def slopes(comparison: Comparison) -> str:
    """Returns the slopes that are beyond their errors in words, or nothing if there are none."""
    lines = workings_of(comparison).lines
    names = [n for n in SHOWN if n in lines and (n != "turn0" or "twist" not in lines)]
    real = [name for name in names if lines[name].slope.p_value < ALPHA]
    return joined([f"{_words([name])} by {slope_text(comparison, name)}" for name in real])


def quote(comparison: Comparison) -> Block:
    """The last lines."""
    line = sentence(comparison, quoted_condition(comparison))
    lacking = "" if line else "no change could be measured"
    block = judged(line, lacking, comparison.verdict, comparison.warnings, ())
    if not line:
        return block
    found = _findings(comparison)
    if straight := slopes(comparison):
        found.insert(0, f"Slope: a straight line describes the change of {straight}.")
    return block._replace(notes=[*found, *block.notes, *_trust_lines(comparison)])
