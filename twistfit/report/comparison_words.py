"""A comparison in words: each change, the sentence to quote, the findings and the methods."""

from collections.abc import Iterator, Sequence

from .._version import __version__
from ..errors import counted, listed
from ..inputs.conditions import BY_MOLECULE
from ..rounding import decimals_for, fixed
from ..studies.comparison.budgets import RATIOS
from ..studies.comparison.result import Comparison, Entry, workings_of
from ..studies.comparison.slopes import CURVED
from ..uncertainty.changes import ALPHA
from .methods import Methods, methods
from .text import joined, plural, printable

# The unit in which each parameter's change is shown, in the order of the tables.
CHANGE_UNITS = {
    "C": "%",
    "A": "%",
    "L": "%",
    "turn0": "turns",
    "twist": "°/kbp",
    "P": "%",
    "D": "nm",
}
_NAMES_IN_PROSE = {"turn0": "the top", "twist": "the twist"}
_QUOTED_ONLY_IF_CHANGED = ("P", "D")
_HOLM = "S. Holm, Scand. J. Statist. 6, 65 (1979)."


def change_label(name: str) -> str:
    """Returns a parameter's name as a table or an axis of changes shows it."""
    return "top" if name == "turn0" else name


def condition_title(comparison: Comparison, condition: str) -> str:
    """Returns a condition's name with its column, as 'drug_uM = 10', or else the bare name."""
    column = comparison.options["by"]
    if column is None or column.casefold() == BY_MOLECULE:
        return printable(condition)
    return printable(f"{column} = {condition}")


def control_to_condition(comparison: Comparison, condition: str) -> str:
    """Returns the two ends of a change, as 'drug_uM = 0 to drug_uM = 10'."""
    control = condition_title(comparison, comparison.control)
    return f"{control} to {condition_title(comparison, condition)}"


def shown_change(name: str, value: float) -> float:
    """Returns a change in CHANGE_UNITS: a ratio becomes a percentage, and a difference stays."""
    return 100 * (value - 1) if name in RATIOS else value


def unit_factor(name: str) -> int:
    """Returns the factor that turns the error or the slope of a change into CHANGE_UNITS."""
    return 100 if name in RATIOS else 1


def _signed(value: float, decimals: int) -> str:
    """Returns a number with a plus sign if it is above zero once rounded."""
    sign = "+" if round(value, decimals) > 0 else ""
    return sign + fixed(value, decimals)


def _signed_with_error(value: float, error: float) -> str:
    """Returns a value with its sign, rounded to its error: '+4.02 ± 0.21'."""
    decimals = decimals_for(error, value)
    return f"{_signed(value, decimals)} ± {fixed(error, decimals)}"


def _with_unit(name: str, number: str) -> str:
    """Returns a number with the unit of this parameter's change, after a space if it is a word."""
    unit = CHANGE_UNITS[name]
    return f"{number} {unit}" if unit[0].isalpha() else f"{number}{unit}"


def change_text(name: str, change: Entry) -> str:
    """Returns a change with its total error, in CHANGE_UNITS but without the unit."""
    error = unit_factor(name) * change["total_error"]
    return _signed_with_error(shown_change(name, change["value"]), error)


def change_interval_text(name: str, change: Entry) -> str:
    """Returns a change's total 95% interval, as '+3.60 to +4.44', rounded as the change is."""
    error = unit_factor(name) * change["total_error"]
    decimals = decimals_for(error, shown_change(name, change["value"]))
    return " to ".join(_signed(shown_change(name, end), decimals) for end in change["total95"])


def slope_text(comparison: Comparison, name: str) -> str:
    """Returns one parameter's slope with its error and its unit: '-11.0 ± 0.3°/kbp per °C'."""
    line = workings_of(comparison).lines[name]
    factor = unit_factor(name)
    slope = _signed_with_error(factor * line.slope.value, factor * line.slope.total_error)
    return f"{_with_unit(name, slope)} per {printable(line.per) or 'unit'}"


def changes_of(comparison: Comparison, name: str) -> dict[str, Entry]:
    """Returns one parameter's changes, by the conditions in which they were measured."""
    entries = {condition: changes[name] for condition, changes in comparison.changes.items()}
    return {condition: change for condition, change in entries.items() if change}


def measured_names(comparison: Comparison) -> list[str]:
    """Returns the parameters whose change was measured in any condition, in the tables' order."""
    return [name for name in CHANGE_UNITS if changes_of(comparison, name)]


def _names_to_state(comparison: Comparison) -> list[str]:
    """Returns the measured parameters, without the twist if the top says the same."""
    names = measured_names(comparison)
    if "turn0" in names and "twist" in names:
        names.remove("twist")
    return names


def _in_prose(names: Sequence[str]) -> str:
    """Returns parameters as a sentence names them: 'C, A and the top'."""
    return joined([_NAMES_IN_PROSE.get(name, name) for name in names])


def quoted_condition(comparison: Comparison) -> str:
    """Returns the condition with the most changes beyond their errors.

    Of equals, it is that with the largest change. Each parameter's changes are measured in its
    smallest error, so that the conditions rank by the change itself.
    """
    smallest_error = {}
    for name in CHANGE_UNITS:
        changes = changes_of(comparison, name).values()
        errors = [unit_factor(name) * change["total_error"] for change in changes]
        smallest_error[name] = min((error for error in errors if error), default=1)

    def rank(condition: str) -> tuple[int, float]:
        changes = {name: c for name, c in comparison.changes[condition].items() if c}
        significant = sum(change["significant"] for change in changes.values())
        sizes = [
            abs(shown_change(name, change["value"])) / smallest_error[name]
            for name, change in changes.items()
        ]
        return significant, max(sizes, default=-1)

    return max(comparison.changes, key=rank)


def _bead_counts(comparison: Comparison, condition: str, names: Sequence[str]) -> str:
    """Returns the beads behind some changes: '3 to 4 paired beads', 'unpaired, 2 and 3 beads'."""
    changes = workings_of(comparison).contrasts[condition].changes
    counts = {tuple(mean.n for mean in changes[name].means) for name in names}
    fewest, most = min(counts), max(counts)
    if not comparison.pairs[condition]["paired"]:
        return f"unpaired, {most[0]} and {counted(most[1], 'bead')}"
    pairs = counted(most[0], "paired bead")
    return pairs if fewest == most else f"{fewest[0]} to {pairs}"


def change_sentence(comparison: Comparison, condition: str) -> str:
    """Returns the sentence that states one condition's changes, or '' if none was measured.

    P and D are in it only if they changed, or if nothing else was measured.
    """
    changes = {name: c for name, c in comparison.changes[condition].items() if c}
    measured = [name for name in _names_to_state(comparison) if name in changes]
    if not measured:
        return ""
    quoted = [
        name
        for name in measured
        if name not in _QUOTED_ONLY_IF_CHANGED or changes[name]["significant"]
    ]
    if not quoted:
        quoted = measured
    clauses = []
    for name in quoted:
        verb = "changes by" if name == quoted[0] else "by"
        clause = f"{_in_prose([name])} {verb} {_with_unit(name, change_text(name, changes[name]))}"
        if name == "turn0" and "twist" in changes:
            clause += f", or {_with_unit('twist', change_text('twist', changes['twist']))}"
        clauses.append(clause)
    basis = f"{_bead_counts(comparison, condition, quoted)}; total {plural('error', len(clauses))}"
    return f"From {control_to_condition(comparison, condition)}, {joined(clauses)} ({basis})."


def _in_conditions(comparison: Comparison, conditions: Sequence[str]) -> str:
    """Returns where something was found: 'in every condition', or 'for drug_uM = 3, 10'."""
    if len(conditions) == len(comparison.changes):
        return "in every condition"
    first, *others = conditions
    return "for " + listed([condition_title(comparison, first), *map(printable, others)], 6)


def findings(comparison: Comparison) -> str:
    """Returns the sentences that say which changes are beyond their errors, and which are not."""
    changed: dict[str, list[str]] = {}  # parameters, by the words for where they changed
    unchanged = []
    for name in _names_to_state(comparison):
        changes = changes_of(comparison, name)
        conditions = [condition for condition, change in changes.items() if change["significant"]]
        if conditions:
            changed.setdefault(_in_conditions(comparison, conditions), []).append(name)
        else:
            unchanged.append(name)
    several = len(comparison.changes) > 1
    allowing = f", allowing for {len(comparison.changes)} comparisons" if several else ""
    if not changed:
        return f"Every change is within its error{allowing}: none is shown to be real."
    clauses = [
        f"{_in_prose(names)} {where}" if several else _in_prose(names)
        for where, names in changed.items()
    ]
    text = f"Beyond their errors{allowing}: {'; '.join(clauses)}."
    if unchanged:
        everywhere = " everywhere" if several else ""
        text += f" Within their errors{everywhere}: {_in_prose(unchanged)}."
    return text


def significant_slopes(comparison: Comparison) -> str:
    """Returns the slopes that are beyond their errors in words, or '' if there are none."""
    lines = workings_of(comparison).lines
    clauses = []
    for name in CHANGE_UNITS:
        if name == "turn0" and "twist" in lines:
            continue  # the two say the same, and a slope is published as a twist
        if name in lines and lines[name].slope.p_value < ALPHA:
            clauses.append(f"{_in_prose([name])} by {slope_text(comparison, name)}")
    return joined(clauses)


def _settings_sentences(comparison: Comparison) -> Iterator[str]:
    """Yields a sentence for each condition whose settings differ from the control's."""
    fitted_by_name = workings_of(comparison).fitted
    control = fitted_by_name[comparison.control]
    for name, fitted in fitted_by_name.items():
        settings = fitted.condition.settings
        differences = []
        if settings.temperature != control.condition.settings.temperature:
            differences.append(f"at {settings.temperature:g} K")
        if settings.z_factor != control.condition.settings.z_factor:
            differences.append(f"with its heights multiplied by {settings.z_factor:g}")
        if fitted.bp and fitted.bp != control.bp and not comparison.pairs[name]["paired"]:
            differences.append(f"with a length of {fitted.bp:g} bp")
        if differences:
            yield f"{condition_title(comparison, name)} was fitted {' and '.join(differences)}."


def _pairing_sentences(comparison: Comparison) -> Iterator[str]:
    """Yields the sentences on how beads were paired with the control's."""
    fitted = workings_of(comparison).fitted
    contrasts = workings_of(comparison).contrasts
    paired = [name for name, contrast in contrasts.items() if contrast.paired]
    unpaired = [name for name in contrasts if name not in paired]
    if paired:
        beads = f"In {listed(paired)}, beads" if unpaired else "Beads"
        yield f"{beads} were paired with the control's, and each change is the mean over the pairs."
        if any("L" in contrasts[name].changes for name in paired):
            yield (
                "A bead's zero of height was held at its value in the control, so that its length "
                "was fitted in the other conditions; the error of that zero was propagated."
            )
        if any(data.reduction for name in paired for data in fitted[name].condition.datasets):
            yield "A recorded bead kept the forces that it had in the control."
    if broken_pairs := sum(len(contrast.left_out) for contrast in contrasts.values()):
        yield f"We left out {counted(broken_pairs, 'pair')} with a bead that was bad or missing."
    if unpaired:
        which = listed(unpaired) if paired else "The conditions"
        yield f"{which} had different beads, so each change is between the means of two conditions."


def _change_sentences(comparison: Comparison) -> Iterator[str]:
    """Yields the sentences on how changes and slopes were measured and tested."""
    contrasts = workings_of(comparison).contrasts.values()
    if any(contrast.from_hats for contrast in contrasts):
        yield (
            "The shift of the top was read off each bead's hat curve at its lowest force, without "
            "a model of the rod: as its axis of symmetry, or where it was lopsided as the "
            "maximum of its crown."
        )
    if any("twist" in contrast.changes for contrast in contrasts):
        yield "The change of twist is 360° times the shift in turns, over the length in kbp."
    if any(not contrast.from_hats or "L" in contrast.changes for contrast in contrasts):
        yield (
            "Ratios are geometric means. Each systematic error was propagated through both fits "
            "with its sign. Force calibration, the force law, the scale of height and the model "
            "are common to the conditions, and cancel as far as they act alike on both; drift "
            "that was not measured does not cancel."
        )
    if workings_of(comparison).lines:
        yield (
            "A slope is that of a least-squares line through all conditions, the control among "
            "them, and through the logarithm of a ratio. It is given only where a quadratic and "
            f"a cubic term were each within {CURVED:g} total errors of zero."
        )
    test = f"A change counts as real at the {ALPHA:.0%} level of its total error"
    if len(contrasts) > 1:
        test += f", with Holm's correction for {len(contrasts)} comparisons (Holm 1979)"
    yield f"{test}."


def comparison_methods(comparison: Comparison) -> Methods:
    """Returns a comparison's methods paragraph, and the references that it cites."""
    count = len(comparison.changes)
    title = condition_title(comparison, comparison.control)
    sentences = [
        f"We compared {counted(count, 'condition')} with the control, {title}, using twistfit "
        f"{__version__}."
    ]
    references = []
    control = comparison.conditions[comparison.control]
    if control.fits:
        of_control = methods(control)
        references += of_control.references
        sentences.append(f"The control was analysed as follows. {of_control.paragraph}")
        sentences.append("The other conditions were fitted in the same way.")
        sentences += _settings_sentences(comparison)
    sentences += _pairing_sentences(comparison)
    sentences += _change_sentences(comparison)
    if count > 1:
        references.append(_HOLM)
    return Methods(" ".join(sentences), references)
