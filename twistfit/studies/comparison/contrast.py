"""How the conditions differ: which beads count, and the contrast of each parameter."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from ...fitting.problem import slot
from ...uncertainty.changes import Change, Sample, paired_change, unpaired_change, weighted_sum
from .budgets import (
    BEAD_SCATTER,
    FITTED,
    SharedErrors,
    is_measured_in_pair,
    paired_sample,
    unpaired_samples,
    with_usual_scatter,
)
from .fitted import FittedCondition
from .pairing import sense_of

CHANGES = (*FITTED, "twist")

# Given the names of the conditions that have a value, returns the weight of each in a contrast.
# It returns None if they are too few.
Weigh = Callable[[Collection[str]], Mapping[str, float] | None]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One condition against the control.

    Attributes:
        changes: by the names in CHANGES. A ratio is a logarithm here.
        left_out: the beads that are in no pair, with the reason.
        from_hats: the shift of the top was read off the curves, and is not from the fits.
    """

    paired: bool
    changes: Mapping[str, Change]
    left_out: Mapping[str, str]
    from_hats: bool


@dataclass(frozen=True)
class ConditionSet:
    """Some conditions, of which the first is the control, and whether their beads are paired.

    It gives linear contrasts over them, such as a difference or a slope.
    """

    conditions: Sequence[FittedCondition]
    paired: bool

    @property
    def control(self) -> FittedCondition:
        """The first of the conditions."""
        return self.conditions[0]

    @property
    def shared_errors(self) -> SharedErrors:
        """Which sources of error the conditions have in common."""
        datasets = [data for fitted in self.conditions for data in fitted.condition.datasets]
        law_was_measured = any(
            data.reduction and data.reduction.force_tilt is not None for data in datasets
        )
        separate_laws = law_was_measured and not self.paired
        return SharedErrors(self.paired, self.control.condition.settings, separate_laws)

    def changes(self, weigh: Weigh) -> tuple[dict[str, Change], bool]:
        """Returns the contrast of each parameter, and whether the top's is from the hats alone.

        A single hat shows its top better by its whole shape than by the few points that fit.
        """
        changes = {}
        for name in FITTED:
            if change := self.from_fits(name, weigh):
                changes[name] = change
        shift = changes.pop("turn0", None)
        from_hats = False
        if shift is None or any(fitted.one_force for fitted in self.conditions):
            of_hats = self._paired_tops(weigh) if self.paired else self._unpaired_tops(weigh)
            if of_hats and (shift is None or of_hats.half_width() < shift.half_width()):
                shift = of_hats
                from_hats = True
        if shift:
            changes |= self._in_turns_and_degrees(shift)
        return changes, from_hats

    def from_fits(self, name: str, weigh: Weigh) -> Change | None:
        """Returns the contrast of one fitted parameter, or None if too few fits measured it."""
        if not self.paired:
            samples = {
                fitted.name: unpaired_samples(fitted.budgets, name, fitted.name)
                for fitted in self.conditions
            }
            return self._contrast_of_means(samples, weigh)

        beads = {}
        for bead, in_control in self.control.budgets.items():
            measured = {}
            for fitted in self.conditions:
                budget = fitted.budgets.get(bead)
                if budget and is_measured_in_pair(in_control, budget, name):
                    measured[fitted.name] = budget
            if self.control.name in measured and (weights := weigh(measured)):
                beads[bead] = paired_sample(measured, weights, name, self.control.name)
        return paired_change(beads, self.shared_errors) if beads else None

    def _contrast_of_means(
        self, samples: Mapping[str, Mapping[str, Sample]], weigh: Weigh
    ) -> Change | None:
        """Returns the contrast of the conditions' means, or None if too few have any beads.

        `samples` are by condition, and then by bead.
        """
        weights = weigh([condition for condition, beads in samples.items() if beads])
        if not weights:
            return None
        weighted = [(weight, samples[condition]) for condition, weight in weights.items()]
        return unpaired_change(weighted, self.shared_errors)

    def _unpaired_tops(self, weigh: Weigh) -> Change | None:
        """Returns the contrast of the mean tops in turns, as the hats of unlike beads show them."""
        samples = {}
        for fitted in self.conditions:
            tops = {}
            for bead, top in fitted.tops.items():
                if reading := top.axis or top.crown:
                    tops[bead] = reading
            scatter = dict.fromkeys(tops, BEAD_SCATTER["turn0"])
            samples[fitted.name] = with_usual_scatter(tops, scatter)
        return self._contrast_of_means(samples, weigh)

    def _paired_tops(self, weigh: Weigh) -> Change | None:
        """Returns the mean of each bead's contrast of its tops in turns, as its hats show them."""
        beads = {}
        for bead in self.control.tops:
            tops = {c.name: c.tops[bead] for c in self.conditions if bead in c.tops}
            axes = {condition: top.axis for condition, top in tops.items() if top.axis}
            crowns = {condition: top.crown for condition, top in tops.items() if top.crown}
            # Only like readings may be subtracted.
            readings = axes if len(axes) >= len(crowns) else crowns
            if weights := weigh(readings):
                beads[bead] = weighted_sum(
                    [(weight, readings[condition]) for condition, weight in weights.items()]
                )
        return paired_change(beads, self.shared_errors) if beads else None

    def _in_turns_and_degrees(self, shift: Change) -> dict[str, Change]:
        """Returns the shift of the top as `turn0` in turns, and as `twist` in degrees per kbp.

        Without a length, a table of turns gives no twist, and one of sigma no turns.
        """
        control = self.control
        settings = control.condition.settings
        length = control.base_pairs
        fits = [fit for fitted in self.conditions for fit in fitted.estimates.values()]
        # The control's beads decide the sense if they can. If none can, overwinding is positive.
        sense = sense_of(control.estimates.values(), settings) or sense_of(fits, settings) or 1
        changes = {}
        if length or any(data.turns is not None for data in control.condition.datasets):
            changes["turn0"] = shift
        elif fits:
            # The shift is in the turns of a nominal length, which then drops out.
            length = float(fits[0].x[slot("L")]) / settings.parameters["rise"], 0.0
        if length:
            base_pairs, relative_error = length
            twist = shift.times(sense * 360 / (base_pairs / 1000))
            errors = {**twist.systematic, "length": abs(twist.value) * relative_error}
            changes["twist"] = twist._replace(systematic=errors)
        return changes


def difference(control: FittedCondition, other: FittedCondition) -> Weigh:
    """Returns the `Weigh` that subtracts the control from another condition."""

    def weigh(names: Collection[str]) -> dict[str, float] | None:
        if control.name in names and other.name in names:
            return {control.name: -1.0, other.name: 1.0}
        return None

    return weigh


def _why_left_out(
    bead: str, control: FittedCondition, other: FittedCondition, from_hats: bool
) -> str:
    """Returns why a bead is in no pair, as in 'missing in drug'."""
    for fitted in (control, other):
        if bead in fitted.estimates or (from_hats and bead in fitted.tops):
            continue
        flaw = fitted.flaw(bead)
        if from_hats and flaw == "not fitted":
            flaw = "no top"
        return f"{flaw} in {fitted.name}"
    return "nothing measured in both"


def contrast(control: FittedCondition, other: FittedCondition, paired: bool) -> Contrast:
    """Returns what changed from the control to another condition."""
    changes, from_hats = ConditionSet([control, other], paired).changes(difference(control, other))
    left_out = {}
    if paired:
        in_pairs = {bead for change in changes.values() for bead in change.by_bead}
        for bead in dict.fromkeys([*control.condition.beads, *other.condition.beads]):
            if bead not in in_pairs:
                left_out[bead] = _why_left_out(bead, control, other, from_hats)
    return Contrast(paired, changes, left_out, from_hats)
