"""What a change assumes of the heights and the lengths, and how far the data can test that.

An ordinary experiment can move the zero of height, change its scale, or lengthen unpaired
molecules. Each imitates a change of the DNA. It is either so or not, so it is no random error:
it is named on trust with its effect, and it draws a doubt where the data point to it.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ...diagnostics.verdict import Trusted, pooled_trust
from ...errors import Notice
from ...fitting.problem import slot
from ...rounding import with_error
from ...uncertainty.changes import ALPHA
from .budgets import RATIOS, BeadBudget, place_of
from .contrast import ConditionSet, Contrast, difference
from .fitted import FittedCondition
from .pairing import has_height, is_fixed, reference_offset

# The size of each fault for which its effect is stated.
ZERO_STEP = -100.0  # nm, as when the focus is reset
SCALE_CHANGE = 0.05  # as the refractive index of 35% glycerol gives
LENGTHENING = 0.05  # as a little of an intercalator gives

_MOST_SHORTENING = -0.9  # relative; what is left of the length must have a logarithm


def on_trust(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> tuple[Trusted, ...]:
    """Returns what one condition's changes take on trust, with the median effect of each.

    An effect is the relative change of a parameter that the fault would imitate.
    """
    trusted = []
    for assumption in pooled_trust([_imitations(control, other, contrast)]):
        if any(assumption.effects.values()):
            effects = {name: float(np.expm1(log)) for name, log in assumption.effects.items()}
            trusted.append(Trusted(assumption.name, effects))
    return tuple(trusted)


def doubts(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> Iterator[Notice]:
    """Yields a warning for each assumption that the data speak against."""
    if contrast.paired:
        yield from _changed_heights(control, other, contrast)
    else:
        yield from _unlike_lengths(control, other, contrast)


def _zero_is_known(control: FittedCondition, other: FittedCondition, bead: str) -> bool:
    """Whether a bead's zero of height in one condition needs no trust in that of the control.

    That is so if it was fitted, or stated, or if both recordings share a reference bead.
    """
    fit = other.estimates[bead]
    if slot("z0") in fit.fitted or is_fixed(control.condition.settings, "z0", bead):
        return True
    if bead not in control.estimates:
        return False
    in_control = control.estimates[bead].problem.datasets[0]
    return reference_offset(fit.problem.datasets[0], in_control) is not None


def _length_was_given(budget: BeadBudget) -> bool:
    """Whether a bead's length is that of the base pairs or of an option, and was not measured."""
    return bool(budget.per_length.any()) and not budget.measured[place_of("L")]


def _imitations(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> Iterator[Trusted]:
    """Yields, for each bead and assumption, the changes of ln(ratio) that breaking it gives."""
    names = [name for name in RATIOS if name in contrast.changes]
    if not names:
        return
    scale_is_stated = "z_factor" in control.condition.stated or "z_factor" in other.condition.stated
    for bead, budget in other.budgets.items():
        effects = {}
        if not scale_is_stated:
            effects["z_factor"] = np.log1p(SCALE_CHANGE) * budget.per_scale
        if _length_was_given(budget) and not budget.fit.problem.length_unknown:
            effects["length"] = -np.log1p(LENGTHENING) * budget.per_length
        if not _zero_is_known(control, other, bead):
            effects["z0"] = -ZERO_STEP * budget.per_zero
        for assumption, effect in effects.items():
            yield Trusted(assumption, {name: float(effect[place_of(name)]) for name in names})


def _multiple_that_explains(effects: Mapping[str, float], contrast: Contrast) -> float | None:
    """Returns the multiple of these effects that gives all the changes, or None if none does.

    The change of L sets the multiple. A stiffness must have changed too, or there is no pattern.
    """
    changes = {name: contrast.changes[name] for name in effects}
    significant = {name for name, change in changes.items() if change.p_value < ALPHA}
    if "L" not in significant or len(significant) < 2 or not effects["L"]:
        return None
    multiple = changes["L"].value / float(np.log1p(effects["L"]))
    for name, change in changes.items():
        if abs(change.value - multiple * np.log1p(effects[name])) > change.half_width():
            return None
    return multiple


def _changed_heights(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> Iterator[Notice]:
    """Yields a doubt if a step in the zero of height, or a change of its scale, explains all."""
    causes, cures = [], []
    for assumption in on_trust(control, other, contrast):
        multiple = _multiple_that_explains(assumption.effects, contrast)
        if multiple is None:
            continue
        if assumption.name == "z0":
            causes.append(f"a step of {multiple * ZERO_STEP:+.0f} nm in the zero of height")
            cures.append("If the focus was reset, measure from a stuck bead, or add --unpaired.")
        elif assumption.name == "z_factor":
            causes.append(f"a factor of {(1 + SCALE_CHANGE) ** multiple:.3g} on the heights")
            cures.append(
                f'If the refractive index differs, give z_factor under [conditions."{other.name}"].'
            )
    if causes:
        finding = (
            f"In {other.name}, the changes of length and stiffness are all what "
            f"{' or '.join(causes)} would give to unchanged DNA."
        )
        yield Notice("heights-changed", finding, cure=" ".join(cures))


def _unlike_lengths(
    control: FittedCondition, other: FittedCondition, contrast: Contrast
) -> Iterator[Notice]:
    """Yields a doubt if unpaired hats differ in height by more than their stated lengths allow.

    Where the length is given, the fit puts any other length into z0.
    """
    if "bp" in other.condition.stated or "bp" in control.condition.stated:
        return
    pair = ConditionSet([control, other], paired=False)
    z0_change = pair.from_fits("z0", difference(control, other))
    trusted = {item.name: item.effects for item in on_trust(control, other, contrast)}
    if z0_change is None or "length" not in trusted:
        return
    z0_change = z0_change._replace(systematic={})  # those errors are alike in all beads
    if z0_change.p_value >= ALPHA:
        return

    # The change of length that would explain it, and what that would do to each ln(ratio).
    fits = [*control.estimates.values(), *other.estimates.values()]
    length = float(np.median([fit.x[slot("L")] for fit in fits if has_height(fit)]))
    lengthening = max(z0_change.value / length, _MOST_SHORTENING)
    multiple = np.log1p(lengthening) / np.log1p(LENGTHENING)
    effects = {name: multiple * np.log1p(size) for name, size in trusted["length"].items()}
    if all(abs(effect) < contrast.changes[name].total_error for name, effect in effects.items()):
        return

    higher, longer = ("higher", "longer") if lengthening > 0 else ("lower", "shorter")
    imitated = [f"{name} {np.expm1(effects[name]):+z.0%}" for name in ("C", "A") if name in effects]
    yield Notice(
        "lengths-differ",
        f"The hats of {other.name} stand {with_error(abs(z0_change.value), z0_change.stderr)} nm "
        f"{higher} than the control's, as if its molecules were {abs(lengthening):.0%} {longer}. "
        f"Both were fitted with one length, and that alone would look like {', '.join(imitated)}.",
        cure=f'Give its length as bp under [conditions."{other.name}"], or measure the same beads '
        "in both conditions.",
    )
