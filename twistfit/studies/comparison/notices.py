"""The warnings of a comparison: those of its conditions that bear on a change, and its own."""

import re
from collections.abc import Iterator, Mapping, Sequence

from ...diagnostics.inputs import input_notices
from ...errors import Level, Notice, counted, listed
from ...fitting.noise import RARE
from ...inputs.conditions import Condition, Design, unused_condition_notices
from ...measurements.amounts import amount_in, names_temperature
from ...measurements.words import words_of
from ...settings import Settings
from . import assumptions
from .budgets import RATIOS
from .contrast import Contrast
from .fitted import FittedCondition

# The scatter between beads in their relative change of L, above which they may not be pairs. Drift
# causes less; a bead that is tethered off its pole hides several times as much.
_UNLIKE_LENGTHS = 0.02
# Faults that blame the instrument. The same beads without them in another condition clear it.
_VOUCHED_FOR = ("unusual-value", "turns-reversed")
# Such as "temp 1" or "37 °C", but not "template".
_NAMED_AS_TEMPERATURE = re.compile(r"(?i)(?<![a-z])temp(?!l)|^\d[\d.]* ?°?[ck]$")
_CONTROL_WORDS = {"control", "ctrl", "bare", "untreated", "blank", "none"}


def _is_named_as_control(condition: Condition) -> bool:
    """Whether a condition is called 'control' or the like, or is a dose of zero."""
    amount = amount_in(condition.label)
    if amount is None:
        return not _CONTROL_WORDS.isdisjoint(words_of(condition.label))
    return amount.value == 0 and not names_temperature(condition.datasets[0].condition_header)


def _control_notices(conditions: Sequence[Condition]) -> Iterator[Notice]:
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


def about_inputs(
    conditions: Sequence[Condition], settings: Settings, design: Design
) -> Iterator[Notice]:
    """Yields the warnings that show before any fit, with all conditions side by side."""
    names = [condition.name for condition in conditions]
    yield from unused_condition_notices(names, settings)
    if design.control is None:
        yield from _control_notices(conditions)
    returns = [condition.name for condition in conditions if condition.name != condition.label]
    if returns:
        yield Notice(
            "condition-returns",
            "The beads return to a condition later in the run, as in a wash-out. Each return is "
            f"a condition of its own: {listed(returns, 6)}.",
        )
    datasets = [data for condition in conditions for data in condition.datasets]
    for notice in input_notices(datasets, settings):
        if notice.code == "duplicate-input":
            yield notice
    are_temperatures = names_temperature(design.by or "") or all(
        _NAMED_AS_TEMPERATURE.search(name) for name in names
    )
    if are_temperatures and len({condition.settings.temperature for condition in conditions}) == 1:
        yield Notice(
            "one-temperature",
            "The conditions seem to be temperatures, but all were fitted at "
            f"{settings.temperature:g} K. A temperature that is 10 K too low lowers A by 3%.",
            cure=f'Give each its temperature in a config, under [conditions."{names[-1]}"].',
        )


def passed_on(
    fitted: Mapping[str, FittedCondition], control: str, contrasts: Mapping[str, Contrast]
) -> Iterator[Notice]:
    """Yields those warnings of the conditions' own fits that bear on a change.

    Of each code and level, it yields those of the first condition that has any.
    """
    warnings = {name: _warnings_of(condition) for name, condition in fitted.items()}
    codes = [{notice.code for notice in notices} for notices in warnings.values()]
    codes_in_all = set.intersection(*codes)
    by_kind: dict[tuple[str, Level], dict[str, list[Notice]]] = {}
    for name in fitted:
        involved = list(contrasts.values()) if name == control else [contrasts[name]]
        paired = all(contrast.paired for contrast in involved)
        fits_count = any(map(_rests_on_fits, involved))
        for notice in warnings[name]:
            if kept := _for_changes(notice, notice.code in codes_in_all, paired, fits_count):
                by_condition = by_kind.setdefault((kept.code, kept.level), {})
                by_condition.setdefault(name, []).append(kept)
        if paired and fitted[name].condition.unreadable:
            yield _unreadable_notice(fitted[name].condition.unreadable)
    for by_condition in by_kind.values():
        first, *others = by_condition
        where = f"{first} (and {len(others)} more)" if others else first
        for notice in by_condition[first]:
            yield notice.after(f"Condition {where}: ")


def _warnings_of(fitted: FittedCondition) -> list[Notice]:
    """Returns a condition's warnings. Those of a lone bead are as they are, without a count."""
    condition = fitted.condition
    if fitted.estimates and (len(condition.beads) > 1 or condition.unreadable):
        return list(fitted.population.warnings)
    warnings = list(input_notices(condition.datasets, condition.settings))
    for bead in fitted.estimates:
        warnings += fitted.population.fits[bead].warnings
    return warnings


def _rests_on_fits(contrast: Contrast) -> bool:
    """Whether a contrast is more than a shift of the top that was read off the hats."""
    return not contrast.from_hats or any(name in contrast.changes for name in RATIOS)


def _for_changes(notice: Notice, in_all: bool, paired: bool, fits_count: bool) -> Notice | None:
    """Returns a condition's warning at its level for the changes, or None if it has no bearing.

    `in_all` says that every condition has a warning of this code, and `fits_count` that a change
    rests on this condition's fits.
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


def _unreadable_notice(unreadable: Mapping[str, str]) -> Notice:
    """Returns the warning for files that could not be read, with the reason for the first."""
    first, *others = unreadable
    message = f"{first} could not be read: {unreadable[first]}"
    if others:
        message += f" Nor could {listed(others, 4)}."
    return Notice("beads-failed", message)


def about_contrasts(
    fitted: Mapping[str, FittedCondition],
    control: FittedCondition,
    contrasts: Mapping[str, Contrast],
    unpaired: bool,
) -> Iterator[Notice]:
    """Yields the warnings about the pairs, the assumptions, and what gave no change.

    `unpaired` says that the user asked for no pairs.
    """
    if not unpaired:
        yield from _unpaired_notices(fitted, control, contrasts)
    yield from _pair_notices(contrasts)
    yield from _top_outside_notices(fitted)
    last_doubt_by_code = {}
    for name, contrast in contrasts.items():
        for notice in assumptions.doubts(control, fitted[name], contrast):
            last_doubt_by_code[notice.code] = notice
    yield from last_doubt_by_code.values()
    yield from _top_only_notices(fitted, control, contrasts)
    yield from _not_compared_notices(fitted, control, contrasts)
    for name, contrast in contrasts.items():
        if contrast.paired and "L" in contrast.changes and fitted[name].bp != control.bp:
            yield Notice(
                "unused-setting",
                f"The beads of {name} are paired, so their length was measured and its bp was not "
                "used.",
                cure="If they are other molecules than the control's, add --unpaired.",
            )


def _unpaired_notices(
    fitted: Mapping[str, FittedCondition],
    control: FittedCondition,
    contrasts: Mapping[str, Contrast],
) -> Iterator[Notice]:
    """Yields one warning for the conditions that have no bead in common with the control."""
    names = [name for name, contrast in contrasts.items() if not contrast.paired]
    if not names:
        return
    if len(control.condition.beads) == len(fitted[names[0]].condition.beads) == 1:
        cure = "If they are one molecule, add --same-molecule."
    else:
        cure = "If they are the same beads, give them the same names."
    yield Notice(
        "unpaired",
        f"{listed(names, 4)} {'has' if len(names) == 1 else 'have'} no bead in common with "
        f"{control.name}, so the comparison is unpaired, and its errors are larger.",
        cure=cure,
    )


def _pair_notices(contrasts: Mapping[str, Contrast]) -> Iterator[Notice]:
    """Yields a warning for pairs that were left out, and one for pairs that may be none."""
    broken = dict.fromkeys(
        f"{bead} ({why})"
        for contrast in contrasts.values()
        for bead, why in contrast.left_out.items()
    )
    if broken:
        message = f"Left out {counted(len(broken), 'pair')}: {listed(broken, 12)}."
        yield Notice("pair-broken", message)
    names = [name for name, contrast in contrasts.items() if _lengths_changed_unevenly(contrast)]
    if names:
        yield Notice(
            "pairs-differ",
            f"In {listed(names, 4)}, the beads' lengths changed by very different amounts.",
            cure="If beads of the same name are different beads, or the zero of height was reset, "
            "add --unpaired.",
        )


def _lengths_changed_unevenly(contrast: Contrast) -> bool:
    """Whether the paired beads' changes of L scatter by more than noise and drift explain."""
    if not contrast.paired or "L" not in contrast.changes:
        return False
    (mean,) = contrast.changes["L"].means
    scatter: float = mean.sem * mean.n**0.5
    return mean.chance_of_scatter < RARE and scatter > _UNLIKE_LENGTHS


def _top_outside_notices(fitted: Mapping[str, FittedCondition]) -> Iterator[Notice]:
    """Yields one warning for the beads whose scan does not pass their top."""
    beads = [
        f"{counted(len(condition.top_outside), 'bead')} of {name}"
        for name, condition in fitted.items()
        if condition.top_outside
    ]
    if beads:
        yield Notice(
            "top-outside",
            f"The top of the hat lies outside the scan for {listed(beads, 4)}. Such a bead gives "
            "no change, since only the theory could say where its crown is.",
            cure="Scan the turns until the extension falls on both sides of the top.",
        )


def _top_only_notices(
    fitted: Mapping[str, FittedCondition],
    control: FittedCondition,
    contrasts: Mapping[str, Contrast],
) -> Iterator[Notice]:
    """Yields one warning for the conditions that gave a shift of the top but no change of C."""
    names = [
        name
        for name, contrast in contrasts.items()
        if contrast.from_hats and "C" not in contrast.changes
    ]
    if not names:
        return
    first = fitted[names[0]]
    if control.one_force or first.one_force:
        cure = "For C and A, measure hats at several forces from 0.5 to 4 pN in each condition."
    else:
        cure = _why_no_fit(control, first)
    yield Notice(
        "top-only",
        f"In {listed(names, 4)}, the shift of the top was read off the hats, and the theory gave "
        "no change of C.",
        cure=cure,
    )


def _not_compared_notices(
    fitted: Mapping[str, FittedCondition],
    control: FittedCondition,
    contrasts: Mapping[str, Contrast],
) -> Iterator[Notice]:
    """Yields a warning for each reason why some conditions gave no change."""
    by_reason: dict[tuple[str, str], list[str]] = {}
    for name, contrast in contrasts.items():
        if not contrast.changes:
            by_reason.setdefault(_why_no_change(control, fitted[name], contrast), []).append(name)
    for (why, cure), names in by_reason.items():
        finding = f"No change could be measured in {listed(names, 4)}. {why}"
        yield Notice("not-compared", finding, cure=cure)


def _why_no_change(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> tuple[str, str]:
    """Returns why a condition gave no change at all, and the cure if there is one."""
    if why := _why_no_fit(control, other):
        return why, ""
    if contrast.paired and control.estimates.keys().isdisjoint(other.estimates):
        return "No bead is good in both conditions.", "Add --unpaired to compare the other beads."
    return "No parameter was measured in both conditions.", ""


def _why_no_fit(control: FittedCondition, other: FittedCondition) -> str:
    """Returns why no bead counts in the control, or else in the other condition.

    It is empty if both have a bead that counts.
    """
    if control.estimates and other.estimates:
        return ""
    fitted = other if control.estimates else control
    population = fitted.population
    first, *other_beads = fitted.condition.beads
    if other_beads:
        subject = f"Condition {fitted.name} has no usable bead. The first, {first},"
    else:
        subject = f"The bead of condition {fitted.name}"
    if first in fitted.top_outside:
        return f"{subject} has its top outside the scan."
    if first in population.rejected:
        return f"{subject} was rejected ({population.rejected[first].message})."
    return f"{subject} could not be fitted. {population.failed[first].removesuffix('.')}."
