"""The warnings of a comparison: those of its conditions that bear on a change, and its own."""

import re
from collections.abc import Iterator, Mapping, Sequence

from ...diagnostics.inputs import input_notices
from ...errors import Level, Notice, counted, listed
from ...fitting.noise import RARE
from ...inputs.conditions import Condition, Design, unused_tables
from ...measurements.amounts import amount_in, names_temperature
from ...measurements.words import words_of
from ...settings import Settings
from . import assumptions
from .budgets import RATIOS
from .contrast import Contrast
from .fitted import Fitted

# Of L between beads. Drift causes less; a bead that is tethered off its pole hides several times
# as much.
_UNLIKE_LENGTHS = 0.02
# Faults that blame the instrument. The same beads without them in another condition clear it.
_VOUCHED_FOR = ("unusual-value", "turns-reversed")
_NAMED_AS_TEMPERATURE = re.compile(r"(?i)(?<![a-z])temp(?!l)|^\d[\d.]* ?°?[ck]$")
_CONTROL_WORDS = {"control", "ctrl", "bare", "untreated", "blank", "none"}


def _is_named_as_control(condition: Condition) -> bool:
    """Whether a condition is called 'control' or the like, or is a dose of zero."""
    if (amount := amount_in(condition.label)) is None:
        return not _CONTROL_WORDS.isdisjoint(words_of(condition.label))
    return amount.value == 0 and not names_temperature(condition.datasets[0].condition_header)


def _likelier_control(conditions: Sequence[Condition]) -> Iterator[Notice]:
    """Yields a doubt if the first condition is the control, although a later one is named so."""
    named = [condition for condition in conditions if _is_named_as_control(condition)]
    if named and named[0] is not conditions[0]:
        first, likelier = conditions[0].name, named[0].name
        yield Notice(
            "control-not-first",
            f"{first} was taken as the control because it comes first, and a length that you gave "
            f"is taken as its length. {likelier} looks like the control.",
            cure=f'Name the one that you mean: --control "{likelier}".',
        )


def of_inputs(
    conditions: Sequence[Condition], settings: Settings, design: Design
) -> Iterator[Notice]:
    """Yields what shows before any fit, with all conditions side by side."""
    names = [condition.name for condition in conditions]
    yield from unused_tables(names, settings)
    if design.control is None:
        yield from _likelier_control(conditions)
    if returns := [c.name for c in conditions if c.name != c.label]:
        yield Notice(
            "condition-returns",
            "The beads return to a condition later in the run, as in a wash-out. Each return is "
            f"a condition of its own: {listed(returns, 6)}.",
        )
    everything = [data for condition in conditions for data in condition.datasets]
    yield from (n for n in input_notices(everything, settings) if n.code == "duplicate-input")
    named = names_temperature(design.by or "") or all(map(_NAMED_AS_TEMPERATURE.search, names))
    if named and len({condition.settings.temperature for condition in conditions}) == 1:
        yield Notice(
            "one-temperature",
            "The conditions seem to be temperatures, but all were fitted at "
            f"{settings.temperature:g} K. A temperature that is 10 K too low lowers A by 3%.",
            cure=f'Give each its temperature in a config, under [conditions."{names[-1]}"].',
        )


def _bearing(notice: Notice, in_all: bool, paired: bool, fits_count: bool) -> Notice | None:
    """Returns a condition's warning at its level for the changes, or None if it has none.

    `in_all` says that every condition has a warning of this code.
    """
    if not fits_count and notice.level is not Level.INPUT:
        return None
    if notice.code in ("beads-rejected", "beads-failed") and (paired or not fits_count):
        return None  # the pairs that they break are named
    if notice.code == "few-molecules":
        return None
    if notice.code == "length-unknown" and paired:
        return notice.at(Level.REMARK)  # the zero is the same in both, and what is left is budgeted
    if notice.code in _VOUCHED_FOR and notice.level is Level.FAULT and paired and not in_all:
        cure = "Another condition does not show this, so the condition itself may be the cause."
        return Notice(notice.code, notice.finding, Level.DOUBT, cure)
    return notice


def _warnings(own: Fitted) -> list[Notice]:
    """A lone bead's are given as they are, without a count."""
    condition, population = own.condition, own.population
    if own.estimates and (len(condition.beads) > 1 or condition.unreadable):
        return list(population.warnings)
    fits = (population.fits[bead] for bead in own.estimates)
    about_inputs = input_notices(condition.datasets, condition.settings)
    return [*about_inputs, *(notice for fit in fits for notice in fit.warnings)]


def passed_on(
    fitted: Mapping[str, Fitted], control: str, contrasts: Mapping[str, Contrast]
) -> Iterator[Notice]:
    """One warning for each code and level, from the first condition that has it."""
    found: dict[tuple[str, Level], dict[str, list[Notice]]] = {}
    warnings = {name: _warnings(own) for name, own in fitted.items()}
    in_all = set.intersection(*({notice.code for notice in own} for own in warnings.values()))
    for name, own in fitted.items():
        involved = list(contrasts.values()) if name == control else [contrasts[name]]
        paired = all(contrast.paired for contrast in involved)
        fits_count = any(not c.from_hats or c.changes.keys() & RATIOS for c in involved)
        for notice in warnings[name]:
            if kept := _bearing(notice, notice.code in in_all, paired, fits_count):
                found.setdefault((kept.code, kept.level), {}).setdefault(name, []).append(kept)
        if paired and (unreadable := own.condition.unreadable):
            (path, why), *more = unreadable.items()
            others = f" Nor could {listed((other for other, _ in more), 4)}." * bool(more)
            yield Notice("beads-failed", f"{path} could not be read: {why}{others}")
    for by_condition in found.values():
        (name, notices), *rest = by_condition.items()
        where = f"Condition {name}{f' (and {len(rest)} more)' * bool(rest)}: "
        yield from (notice.after(where) for notice in notices)


def _unpaired(control: Fitted, names: list[str], other: Fitted) -> Notice:
    alone = len(control.condition.beads) == len(other.condition.beads) == 1
    return Notice(
        "unpaired",
        f"{listed(names, 4)} {'has' if len(names) == 1 else 'have'} no bead in common with "
        f"{control.condition.name}, so the comparison is unpaired, and its errors are larger.",
        cure="If they are one molecule, add --same-molecule."
        if alone
        else "If they are the same beads, give them the same names.",
    )


def _unlike_pairs(contrast: Contrast) -> bool:
    if not contrast.paired or (length := contrast.changes.get("L")) is None:
        return False
    (mean,) = length.means
    return mean.chance_of_scatter < RARE and mean.sem * mean.n**0.5 > _UNLIKE_LENGTHS


def _why_no_fit(control: Fitted, other: Fitted) -> str:
    """Of the first of the two in which no bead counts, if there is one."""
    for side in (side for side in (control, other) if not side.estimates):
        population, beads = side.population, side.condition.beads
        first, name = beads[0], side.condition.name
        what = f"Condition {name} has no usable bead. " * bool(beads[1:])
        which = f"The first, {first}," if beads[1:] else f"The bead of condition {name}"
        if first in side.top_outside:
            return f"{what}{which} has its top outside the scan."
        if first in population.rejected:
            return f"{what}{which} was rejected ({population.rejected[first].message})."
        return f"{what}{which} could not be fitted. {population.failed[first].removesuffix('.')}."
    return ""


def _why_nothing(control: Fitted, other: Fitted, contrast: Contrast) -> tuple[str, str]:
    """Returns why a condition gave no change at all, and the cure if there is one."""
    if why := _why_no_fit(control, other):
        return why, ""
    if contrast.paired and not control.estimates.keys() & other.estimates.keys():
        return "No bead is good in both conditions.", "Add --unpaired to compare the other beads."
    return "No parameter was measured in both conditions.", ""


def _not_compared(
    fitted: Mapping[str, Fitted], control: Fitted, contrasts: Mapping[str, Contrast]
) -> Iterator[Notice]:
    """Yields a warning for each reason why some conditions gave no change."""
    by_reason: dict[tuple[str, str], list[str]] = {}
    for name, contrast in contrasts.items():
        if not contrast.changes:
            by_reason.setdefault(_why_nothing(control, fitted[name], contrast), []).append(name)
    for (why, cure), names in by_reason.items():
        finding = f"No change could be measured in {listed(names, 4)}. {why}"
        yield Notice("not-compared", finding, cure=cure)


def _top_only(control: Fitted, names: list[str], other: Fitted) -> Notice:
    more = "For C and A, measure hats at several forces from 0.5 to 4 pN in each condition."
    return Notice(
        "top-only",
        f"In {listed(names, 4)}, the shift of the top was read off the hats, and the theory gave "
        "no change of C.",
        cure=more if control.one_force or other.one_force else _why_no_fit(control, other),
    )


def _tops_outside(fitted: Mapping[str, Fitted]) -> Iterator[Notice]:
    """Yields one warning for the beads whose scan does not pass their top."""
    beads = [
        f"{counted(len(own.top_outside), 'bead')} of {name}"
        for name, own in fitted.items()
        if own.top_outside
    ]
    if beads:
        yield Notice(
            "top-outside",
            f"The top of the hat lies outside the scan for {listed(beads, 4)}. Such a bead gives "
            "no change, since only the theory could say where its crown is.",
            cure="Scan the turns until the extension falls on both sides of the top.",
        )


def of_contrasts(
    fitted: Mapping[str, Fitted], control: Fitted, contrasts: Mapping[str, Contrast], unpaired: bool
) -> Iterator[Notice]:
    """`unpaired` says that the user asked for no pairs."""
    if not unpaired and (names := [name for name, c in contrasts.items() if not c.paired]):
        yield _unpaired(control, names, fitted[names[0]])
    broken = dict.fromkeys(
        f"{b} ({why})" for c in contrasts.values() for b, why in c.left_out.items()
    )
    if broken:
        yield Notice(
            "pair-broken", f"Left out {counted(len(broken), 'pair')}: {listed(broken, 12)}."
        )
    if names := [name for name, c in contrasts.items() if _unlike_pairs(c)]:
        yield Notice(
            "pairs-differ",
            f"In {listed(names, 4)}, the beads' lengths changed by very different amounts.",
            cure="If beads of the same name are different beads, or the zero of height was reset, "
            "add --unpaired.",
        )
    yield from _tops_outside(fitted)
    doubts = (
        n for name, c in contrasts.items() for n in assumptions.doubts(control, fitted[name], c)
    )
    yield from {notice.code: notice for notice in doubts}.values()  # the last of each kind
    if names := [n for n, c in contrasts.items() if c.from_hats and "C" not in c.changes]:
        yield _top_only(control, names, fitted[names[0]])
    yield from _not_compared(fitted, control, contrasts)
    for name, contrast in contrasts.items():
        if contrast.paired and "L" in contrast.changes and fitted[name].bp != control.bp:
            yield Notice(
                "unused-setting",
                f"The beads of {name} are paired, so their length was measured and its bp was not "
                "used.",
                cure="If they are other molecules than the control's, add --unpaired.",
            )
