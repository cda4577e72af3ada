"""One condition against the control: which beads count, and what changed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...curves.grouping import is_one_force
from ...fitting.estimate import Estimate
from ...fitting.gathering import by_name
from ...fitting.problem import slot
from ...inputs.conditions import Condition
from ...uncertainty.changes import Change, Pair, Sample, paired_change, unpaired_change
from ..population import Population, counts_in
from ..result import details_of
from .budgets import FITTED, Budget, Sharing, budget_of, pair_of, samples_of, unlike_tops
from .pairing import sense_of
from .tops import Top, tops_of

CHANGES = (*FITTED, "twist")
# Reasons to leave a bead out that hold whatever the theory makes of its curve.
_BAD_TETHERS = ("nicked", "double-tether", "outlier")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A condition as it was fitted. Its population is empty if no bead could be."""

    condition: Condition
    population: Population
    bp: float | None  # as the user gave it, even where the length was then measured

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """Of the beads that count."""
        fits = self.population.fits.items()
        return {b: details_of(fit).estimate for b, fit in fits if counts_in(self.population, b)}

    @cached_property
    def budgets(self) -> dict[str, Budget]:
        """Of the same."""
        return {bead: budget_of(self.population.fits[bead]) for bead in self.estimates}

    @cached_property
    def tops(self) -> dict[str, Top]:
        """Of the sound tethers, whether or not the theory could be fitted to them."""
        rejected = self.population.rejected
        return {
            bead: top
            for bead, top in tops_of(self.condition).items()
            if counts_in(self.population, bead) or rejected[bead].code not in _BAD_TETHERS
        }

    @cached_property
    def one_force(self) -> bool:
        """Whether most beads have a single hat, and nothing else."""
        beads = by_name(self.condition.datasets).values()
        forces = [np.concatenate([data.force_pN for data in own]) for own in beads]
        return bool(np.mean([is_one_force(own) for own in forces]) >= 0.5)

    def flaw(self, bead: str) -> str:
        """Why this bead gives nothing in this condition, as in 'missing'."""
        if bead in self.population.rejected:
            return self.population.rejected[bead].code
        return "not fitted" if bead in self.condition.beads else "missing"


@dataclass(frozen=True, eq=False)
class Contrast:
    """`changes` are by the names in CHANGES; ratios are logarithms here."""

    paired: bool
    changes: Mapping[str, Change]
    left_out: Mapping[str, str]  # the beads that are in no pair, with the reason
    from_hats: bool  # the shift of the top was read off the curves, not from the fits


def _from_fits(control: Fitted, other: Fitted, name: str, sharing: Sharing) -> Change | None:
    if not sharing.paired:
        before, after = (samples_of(side.budgets, name) for side in (control, other))
        return unpaired_change(before, after, sharing) if before and after else None
    pairs = {
        bead: pair
        for bead, budget in other.budgets.items()
        if bead in control.budgets and (pair := pair_of(control.budgets[bead], budget, name))
    }
    return paired_change(pairs, sharing) if pairs else None


def _from_hats(control: Fitted, other: Fitted, sharing: Sharing) -> Change | None:
    if not sharing.paired:
        before, after = (
            unlike_tops(
                {b: best for b, top in side.tops.items() if (best := top.axis or top.crown)}
            )
            for side in (control, other)
        )
        return unpaired_change(before, after, sharing) if before and after else None
    pairs = {}
    for bead in (bead for bead in other.tops if bead in control.tops):
        for one, two in zip(control.tops[bead], other.tops[bead], strict=True):
            if one and two and bead not in pairs:
                error, dof = math.hypot(one.error, two.error), min(one.dof, two.dof)
                change = Sample(two.value - one.value, error, dof, two.shifts)
                pairs[bead] = Pair(change, {source: -shift for source, shift in one.shifts.items()})
    return paired_change(pairs, sharing) if pairs else None


def _length(control: Fitted) -> tuple[float, float] | None:
    """The control's base pairs, and their relative error."""
    settings, fitted = control.condition.settings, control.population.summary.get("L")
    if control.bp:
        return control.bp, 0.0
    if fitted and fitted["mean"]:
        return fitted["mean"] / settings.parameters["rise"], fitted["total_error"] / fitted["mean"]
    if "L" in settings.given:
        return settings.parameters["L"] / settings.parameters["rise"], 0.0
    return None


def _in_turns_and_degrees(shift: Change, control: Fitted, other: Fitted) -> dict[str, Change]:
    """Without a length, a table of turns gives no twist, and one of sigma no turns."""
    settings, length = control.condition.settings, _length(control)
    fits = [*control.estimates.values(), *other.estimates.values()]
    sense = sense_of(control.estimates.values(), settings) or sense_of(fits, settings) or 1
    found = {}
    if length or any(data.turns is not None for data in control.condition.datasets):
        found["turn0"] = shift
    elif fits:
        # The shift is in the turns of a nominal length, which then drops out.
        length = float(fits[0].x[slot("L")]) / settings.parameters["rise"], 0.0
    if length:
        twist = shift.times(sense * 360 / (length[0] / 1000))
        errors = {**twist.systematic, "length": abs(twist.value) * length[1]}
        found["twist"] = twist._replace(systematic=errors)
    return found


def _left_out(control: Fitted, other: Fitted, used: set[str], from_hats: bool) -> dict[str, str]:
    reasons = {}
    for bead in dict.fromkeys([*control.condition.beads, *other.condition.beads]):
        for side in () if bead in used else (other, control):
            if bead in side.estimates or (from_hats and bead in side.tops):
                continue
            flaw = side.flaw(bead)
            flaw = "no top" if from_hats and flaw == "not fitted" else flaw
            reasons[bead] = f"{flaw} in {side.condition.name}"
        if bead not in used:
            reasons.setdefault(bead, "nothing measured in both")
    return reasons


def contrast(control: Fitted, other: Fitted, paired: bool) -> Contrast:
    """A single hat shows its top better by its whole shape than by the few points that fit."""
    recorded = any(
        d.reduction and d.reduction.force_tilt is not None for d in other.condition.datasets
    )
    sharing = Sharing(paired, control.condition.settings.fix, recorded and not paired)
    changes = {name: c for name in FITTED if (c := _from_fits(control, other, name, sharing))}
    shift, from_hats = changes.pop("turn0", None), False
    if shift is None or other.one_force:
        read = _from_hats(control, other, sharing)
        if read and (shift is None or read.half_width() < shift.half_width()):
            shift, from_hats = read, True
    if shift:
        changes |= _in_turns_and_degrees(shift, control, other)
    used = {bead for change in changes.values() for bead in change.each}
    left_out = _left_out(control, other, used, from_hats) if paired else {}
    return Contrast(paired, changes, left_out, from_hats)
