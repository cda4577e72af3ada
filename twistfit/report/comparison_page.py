"""A comparison's HTML page, and its methods paragraph."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .._version import __version__
from ..errors import counted, listed
from ..studies.comparison.result import Comparison, workings_of
from ..studies.comparison.slopes import CURVED
from ..uncertainty.changes import ALPHA
from . import comparison_tables as tables
from . import verdict
from .comparison_figures import CAPTION, draw_comparison
from .methods import methods
from .page import filled_page, picture

_HOLM = "S. Holm, Scand. J. Statist. 6, 65 (1979)."


def _pairing(comparison: Comparison) -> Iterator[str]:
    fitted, contrasts = workings_of(comparison).fitted, workings_of(comparison).contrasts
    paired = [name for name, contrast in contrasts.items() if contrast.paired]
    unpaired = [name for name in contrasts if name not in paired]
    if paired:
        where = f"In {listed(paired)}, beads" if unpaired else "Beads"
        yield f"{where} were paired with the control's, and each change is the mean over the pairs."
        if any("L" in contrasts[name].changes for name in paired):
            yield (
                "A bead's zero of height was held at its value in the control, so that its length "
                "was fitted in the other conditions; the error of that zero was propagated."
            )
        if any(data.reduction for name in paired for data in fitted[name].condition.datasets):
            yield "A recorded bead kept the forces that it had in the control."
    if broken := sum(len(contrast.left_out) for contrast in contrasts.values()):
        yield f"We left out {counted(broken, 'pair')} with a bead that was bad or missing."
    if unpaired:
        where = f"{listed(unpaired)} had" if paired else "The conditions had"
        yield f"{where} different beads, so each change is between the means of two conditions."


def _own_settings(comparison: Comparison) -> Iterator[str]:
    fitted = workings_of(comparison).fitted
    control = fitted[comparison.control]
    for name, own in fitted.items():
        kelvin = own.condition.settings.temperature
        unlike = [f"at {kelvin:g} K"] * (kelvin != control.condition.settings.temperature)
        if (factor := own.condition.settings.z_factor) != control.condition.settings.z_factor:
            unlike.append(f"with its heights multiplied by {factor:g}")
        if own.bp and own.bp != control.bp and not comparison.pairs[name]["paired"]:
            unlike.append(f"with a length of {own.bp:g} bp")
        if unlike:
            yield f"{tables.title_of(comparison, name)} was fitted {' and '.join(unlike)}."


def _changes(comparison: Comparison) -> Iterator[str]:
    contrasts = workings_of(comparison).contrasts
    if any(contrast.from_hats for contrast in contrasts.values()):
        yield (
            "The shift of the top was read off each bead's hat curve at its lowest force, without "
            "a model of the rod: as its axis of symmetry, or where it was lopsided as the "
            "maximum of its crown."
        )
    if any("twist" in contrast.changes for contrast in contrasts.values()):
        yield "The change of twist is 360° times the shift in turns, over the length in kbp."
    if any(not c.from_hats or "L" in c.changes for c in contrasts.values()):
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
    several = len(contrasts) > 1
    correction = f", with Holm's correction for {len(contrasts)} comparisons (Holm 1979)" * several
    yield f"A change counts as real at the {ALPHA:.0%} level of its total error{correction}."


def comparison_methods(comparison: Comparison) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    control, count = comparison.conditions[comparison.control], len(comparison.changes)
    title = tables.title_of(comparison, comparison.control)
    sentences = [
        f"We compared {counted(count, 'condition')} with the control, {title}, using twistfit "
        f"{__version__}."
    ]
    references = list[str]()
    if control.fits:
        text, references = methods(control)
        sentences += [f"The control was analysed as follows. {text}"]
        sentences += [
            "The other conditions were fitted in the same way.",
            *_own_settings(comparison),
        ]
    sentences += [*_pairing(comparison), *_changes(comparison)]
    return " ".join(sentences), references + [_HOLM] * (count > 1)


def comparison_page(comparison: Comparison, command: str) -> str:
    """`command` is the command line that repeats it."""
    conditions, *changes = tables.answer_blocks(comparison)
    subject = listed(dict.fromkeys(Path(entry["path"]).name for entry in comparison.inputs), 3)
    text, references = comparison_methods(comparison)
    return filled_page(
        subject=subject,
        heading=f"What changed in {subject}",
        overview=tables.overview(comparison),
        quote=tables.quote(comparison),
        answers=[*changes, conditions],
        warnings=verdict.warnings(comparison.warnings),
        remarks=verdict.remarks(comparison.warnings),
        figures=[picture(partial(draw_comparison, comparison), CAPTION)],
        each=[],
        details=list(tables.detail_blocks(comparison, None)),
        inputs=comparison.inputs,
        command=command,
        methods=text,
        references=references,
    )
