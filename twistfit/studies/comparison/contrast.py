"""How the conditions differ: which beads count, and the contrast of each parameter."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from ...fitting.problem import slot
from ...uncertainty.changes import Change, paired_change, unpaired_change, weighted_sum
from .budgets import (
    BEAD_SCATTER,
    FITTED,
    Sharing,
    is_measured_in_pair,
    paired_sample,
    unpaired_samples,
    with_usual_scatter,
)
from .fitted import Fitted
from .pairing import sense_of

CHANGES = (*FITTED, "twist")

# From the conditions that have a value to the weight of each, or to None if they are too few.
Weigh = Callable[[Collection[str]], Mapping[str, float] | None]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One condition against the control. `changes` are by the names in CHANGES.

    A ratio is a logarithm here.
    """

    paired: bool
    changes: Mapping[str, Change]
    left_out: Mapping[str, str]  # the beads that are in no pair, with the reason
    from_hats: bool  # the shift of the top was read off the curves, not from the fits


@dataclass(frozen=True)
class Series:
    """Some conditions, of which the first is the control, and whether their beads are paired."""

    conditions: Sequence[Fitted]
    paired: bool

    @property
    def sharing(self) -> Sharing:
        """Which errors the conditions share."""
        datasets = [data for own in self.conditions for data in own.condition.datasets]
        recorded = any(d.reduction and d.reduction.force_tilt is not None for d in datasets)
        settings = self.conditions[0].condition.settings
        return Sharing(self.paired, settings, own_laws=recorded and not self.paired)

    def changes(self, weigh: Weigh) -> tuple[dict[str, Change], bool]:
        """Returns the contrast of each parameter, and whether the top's is from the hats alone.

        A single hat shows its top better by its whole shape than by the few points that fit.
        """
        changes = {name: found for name in FITTED if (found := self.from_fits(name, weigh))}
        shift, from_hats = changes.pop("turn0", None), False
        if shift is None or any(own.one_force for own in self.conditions):
            read = self._from_hats(weigh)
            if read and (shift is None or read.half_width() < shift.half_width()):
                shift, from_hats = read, True
        if shift:
            changes |= self._in_turns_and_degrees(shift)
        return changes, from_hats

    def from_fits(self, name: str, weigh: Weigh) -> Change | None:
        """Returns the contrast of one fitted parameter, or None if too few fits measured it."""
        budgets = {own.name: own.budgets for own in self.conditions}
        if not self.paired:
            samples = {
                c: found for c in budgets if (found := unpaired_samples(budgets[c], name, c))
            }
            weights = weigh(samples) or {}
            weighted = [(weight, samples[c]) for c, weight in weights.items()]
            return unpaired_change(weighted, self.sharing) if weighted else None

        control, beads = self.conditions[0].name, {}
        for bead, first in budgets[control].items():
            measured = {
                condition: own[bead]
                for condition, own in budgets.items()
                if bead in own and is_measured_in_pair(first, own[bead], name)
            }
            if control in measured and (weights := weigh(measured) or {}):
                beads[bead] = paired_sample(measured, weights, name, control)
        return paired_change(beads, self.sharing) if beads else None

    def _from_hats(self, weigh: Weigh) -> Change | None:
        """Returns the contrast of the tops as the curves show them, or None without enough."""
        if not self.paired:
            samples = {}
            for own in self.conditions:
                tops = {b: best for b, top in own.tops.items() if (best := top.axis or top.crown)}
                if tops:
                    scatter = dict.fromkeys(tops, BEAD_SCATTER["turn0"])
                    samples[own.name] = with_usual_scatter(tops, scatter)
            weighted = [(weight, samples[c]) for c, weight in (weigh(samples) or {}).items()]
            return unpaired_change(weighted, self.sharing) if weighted else None

        beads = {}
        for bead in self.conditions[0].tops:
            readings = {own.name: own.tops[bead] for own in self.conditions if bead in own.tops}
            axes = {c: top.axis for c, top in readings.items() if top.axis}
            crowns = {c: top.crown for c, top in readings.items() if top.crown}
            tops = max(axes, crowns, key=len)  # only like readings may be subtracted
            if weights := weigh(tops):
                beads[bead] = weighted_sum([(weight, tops[c]) for c, weight in weights.items()])
        return paired_change(beads, self.sharing) if beads else None

    def _in_turns_and_degrees(self, shift: Change) -> dict[str, Change]:
        """Returns the shift of the top as `turn0` in turns, and as `twist` in degrees per kbp.

        Without a length, a table of turns gives no twist, and one of sigma no turns.
        """
        control = self.conditions[0]
        settings, length = control.condition.settings, control.base_pairs
        fits = [fit for own in self.conditions for fit in own.estimates.values()]
        sense = sense_of(control.estimates.values(), settings) or sense_of(fits, settings) or 1
        found = {}
        if length or any(data.turns is not None for data in control.condition.datasets):
            found["turn0"] = shift
        elif fits:
            # The shift is in the turns of a nominal length, which then drops out.
            length = float(fits[0].x[slot("L")]) / settings.parameters["rise"], 0.0
        if length:
            base_pairs, relative_error = length
            twist = shift.times(sense * 360 / (base_pairs / 1000))
            errors = {**twist.systematic, "length": abs(twist.value) * relative_error}
            found["twist"] = twist._replace(systematic=errors)
        return found


def difference(control: Fitted, other: Fitted) -> Weigh:
    """Returns the weights that subtract the control from another condition."""
    weights = {control.name: -1.0, other.name: 1.0}
    return lambda names: weights if weights.keys() <= {*names} else None


def _left_out(control: Fitted, other: Fitted, used: set[str], from_hats: bool) -> dict[str, str]:
    """Returns why each bead that is in no pair was left out."""
    reasons = {}
    for bead in dict.fromkeys([*control.condition.beads, *other.condition.beads]):
        if bead in used:
            continue
        reasons[bead] = "nothing measured in both"
        for side in (other, control):
            if bead not in side.estimates and not (from_hats and bead in side.tops):
                flaw = side.flaw(bead)
                flaw = "no top" if from_hats and flaw == "not fitted" else flaw
                reasons[bead] = f"{flaw} in {side.name}"
    return reasons


def contrast(control: Fitted, other: Fitted, paired: bool) -> Contrast:
    """Returns what changed from the control to another condition."""
    changes, from_hats = Series([control, other], paired).changes(difference(control, other))
    used = {bead for change in changes.values() for bead in change.each}
    left_out = _left_out(control, other, used, from_hats) if paired else {}
    return Contrast(paired, changes, left_out, from_hats)
