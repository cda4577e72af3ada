"""What a change assumes of the heights and the lengths, and how far the data can test that.

An ordinary experiment can move the zero of height, change its scale, or lengthen unpaired
molecules. Each imitates a change of the DNA. It is either so or not, so it is no random error:
it is named on trust with its effect, and it draws a doubt where the data point to it.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ...diagnostics.trust import pooled
from ...diagnostics.verdict import Trusted
from ...errors import Notice
from ...fitting.problem import slot
from ...rounding import with_error
from ...uncertainty.changes import ALPHA
from .budgets import RATIOS, Budget, place_of
from .contrast import Contrast, Series, difference
from .fitted import Fitted
from .pairing import has_height, reference_offset

ZERO_STEP = -100.0  # nm, as when the focus is reset
SCALE_CHANGE = 0.05  # as the refractive index of 35% glycerol gives
LENGTHENING = 0.05  # as a little of an intercalator gives


def _zero_is_known(control: Fitted, other: Fitted, bead: str) -> bool:
    """Whether a bead's zero of height in one condition needs no trust in that of the control."""
    fit = other.estimates[bead]
    if slot("z0") in fit.fitted or {"z0", f"z0[{bead}]"} & {*control.condition.settings.fix}:
        return True
    first = control.estimates.get(bead)
    datasets = [own.problem.datasets[0] for own in (fit, first) if own is not None]
    return len(datasets) == 2 and reference_offset(*datasets) is not None


def _length_was_given(budget: Budget) -> bool:
    """Whether a bead's length is that of the base pairs or of an option, and was not measured."""
    return bool(budget.per_length.any()) and not budget.measured[place_of("L")]


def _imitations(control: Fitted, other: Fitted, contrast: Contrast) -> Iterator[Trusted]:
    """Yields, for each bead and assumption, the changes of ln(ratio) that breaking it gives."""
    names = [name for name in RATIOS if name in contrast.changes]
    scale_is_stated = any("z_factor" in own.condition.stated for own in (control, other))
    for bead, budget in other.budgets.items():
        effects = {}
        if not scale_is_stated:
            effects["z_factor"] = np.log1p(SCALE_CHANGE) * budget.per_scale
        if _length_was_given(budget) and not budget.fit.problem.length_unknown:
            effects["length"] = -np.log1p(LENGTHENING) * budget.per_length
        if not _zero_is_known(control, other, bead):
            effects["z0"] = -ZERO_STEP * budget.per_zero
        for assumption, effect in effects.items():
            if any(sizes := {name: float(effect[place_of(name)]) for name in names}):
                yield Trusted(assumption, sizes)


def on_trust(control: Fitted, other: Fitted, contrast: Contrast) -> tuple[Trusted, ...]:
    """Returns what one condition's changes take on trust, with the median effect of each."""
    found = pooled([_imitations(control, other, contrast)])
    return tuple(
        Trusted(item.name, {name: float(np.expm1(log)) for name, log in item.effects.items()})
        for item in found
        if any(item.effects.values())
    )


def _explains(effects: Mapping[str, float], contrast: Contrast) -> float | None:
    """Returns the multiple of these effects that gives all the changes, or None if none does.

    The change of L sets the multiple. A stiffness must have changed too, or there is no pattern.
    """
    changes = {name: contrast.changes[name] for name in effects}
    real = {name for name, change in changes.items() if change.p_value < ALPHA}
    if "L" not in real or len(real) < 2 or not effects["L"]:
        return None
    multiple = changes["L"].value / float(np.log1p(effects["L"]))
    for name, change in changes.items():
        if abs(change.value - multiple * np.log1p(effects[name])) > change.half_width():
            return None
    return multiple


def _changed_heights(control: Fitted, other: Fitted, contrast: Contrast) -> Iterator[Notice]:
    """Yields a doubt if a step in the zero of height, or a change of its scale, explains all."""
    causes, cures = [], []
    for item in on_trust(control, other, contrast):
        if (multiple := _explains(item.effects, contrast)) is None:
            continue
        if item.name == "z0":
            causes.append(f"a step of {multiple * ZERO_STEP:+.0f} nm in the zero of height")
            cures.append("If the focus was reset, measure from a stuck bead, or add --unpaired.")
        elif item.name == "z_factor":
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


def _unlike_lengths(control: Fitted, other: Fitted, contrast: Contrast) -> Iterator[Notice]:
    """Yields a doubt if unpaired hats differ in height by more than their stated lengths allow.

    Where the length is given, the fit puts any other length into z0.
    """
    if "bp" in other.condition.stated or "bp" in control.condition.stated:
        return
    step = Series([control, other], False).from_fits("z0", difference(control, other))
    trusted = {item.name: item.effects for item in on_trust(control, other, contrast)}
    if step is None or "length" not in trusted:
        return
    step = step._replace(systematic={})  # those errors are alike in all beads
    if step.p_value >= ALPHA:
        return
    fits = [fit for own in (control, other) for fit in own.estimates.values() if has_height(fit)]
    length = float(np.median([fit.x[slot("L")] for fit in fits]))
    longer = max(step.value / length, -0.9)
    multiple = np.log1p(longer) / np.log1p(LENGTHENING)
    effects = {name: multiple * np.log1p(size) for name, size in trusted["length"].items()}
    if all(abs(effects[name]) < contrast.changes[name].total_error for name in effects):
        return
    sizes = ", ".join(f"{n} {np.expm1(effects[n]):+z.0%}" for n in "CA" if n in effects)
    yield Notice(
        "lengths-differ",
        f"The hats of {other.name} stand {with_error(abs(step.value), step.stderr)} nm "
        f"{'higher' if longer > 0 else 'lower'} than the control's, as if its molecules were "
        f"{abs(longer):.0%} {'longer' if longer > 0 else 'shorter'}. Both were fitted with one "
        f"length, and that alone would look like {sizes}.",
        cure=f'Give its length as bp under [conditions."{other.name}"], or measure the same beads '
        "in both conditions.",
    )


def doubts(control: Fitted, other: Fitted, contrast: Contrast) -> Iterator[Notice]:
    """Yields a warning for each assumption that the data speak against."""
    if contrast.paired:
        yield from _changed_heights(control, other, contrast)
    else:
        yield from _unlike_lengths(control, other, contrast)
