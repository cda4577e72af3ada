"""The plan for each parameter: where it starts, whether it is fitted, and its prior.

`plan_of` reads what the settings ask for. Where they are silent on a molecule's own parameters,
`Molecule` decides from a first look at its data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..curves.grouping import group_points
from ..curves.symmetry import hat_centre
from ..curves.template import TemplateMatch, match_template
from ..errors import DataError, UsageError, suggest
from ..measurements.dataset import Dataset, twist_of
from ..settings import Settings, load_settings
from ..settings.parameters import PARAMETERS, PER_MOLECULE, Name, split_name
from ..settings.priors import Prior
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask
from .gathering import clock_times
from .problem import ABSOLUTE, Points

USUAL_LENGTH = 3000.0  # nm, of a tether in magnetic tweezers

_SHORTEST_TETHER = 10  # nm
_STRETCHING = 9.0  # pN, from where the stretch modulus shows
_SCALE_ERROR = 0.05  # of a table's z/L, whose L came from a fit or from the base pairs

_TOP_QUANTILE = 0.8  # the upper points of a hat curve lie near the untwisted chain
# These three are in z/L of the untwisted chain.
_LEAST_EXTENSION = 0.3  # its formula for a taut chain fails below
_SAME_EXTENSION = 0.02  # forces within this of the lowest or the highest count as that force
_LEAST_RISE = 0.03  # between the two, to give a length
_LARGE_OFFSET = 0.5  # of the greatest extension

_TWIST_STEPS = 200  # over the range of twists; those in one step count as equal
# Both are fractions of the run. Visits that are closer in time are one, and the returns must
# together tell as much of a drift as a single one after half the run.
_SHORTEST_RETURN = 0.1
_ENOUGH_RETURN = 0.5


def check_names(settings: Settings, molecules: Sequence[str]) -> None:
    """Raises UsageError for options that name no molecule of the data, or that cannot work."""
    for name in (*settings.parameters, *settings.fix, *settings.free, *settings.priors):
        molecule = split_name(name).molecule
        if molecule is not None and molecule not in molecules:
            raise UsageError(f"{name}: no molecule has that name. {suggest(molecule, molecules)}")
    if "omega0" in settings.free:
        raise UsageError(
            "omega0 cannot be fitted: it is the convention by which sigma was computed. "
            "Give it with --set omega0=VALUE."
        )
    if "rise" in settings.free:
        raise UsageError("rise cannot be fitted. Fit L, or give the rise with --set rise=VALUE.")
    if "P" in settings.free and not (settings.whole_curve or settings.infer.P):
        raise UsageError("P shows only past buckling. Add --whole-curve to fit it.")


@dataclass
class Plan:
    """What is to be done with one parameter."""

    value: float  # where it starts, or is held
    wanted: bool  # it is to be fitted, if the data allow
    given: bool  # the value is the user's
    decided: bool  # whether it is fitted is the user's choice
    prior: Prior | None = None

    def fit_unless_decided(self) -> None:
        """Has the parameter fitted, unless the user has chosen whether it is."""
        if not self.decided:
            self.wanted = True

    def fit_within(self, prior: Prior) -> None:
        """Has the parameter fitted, with this prior."""
        self.wanted = True
        self.prior = prior


def plan_of(name: Name, settings: Settings) -> Plan:
    """Returns what the settings ask for one parameter.

    What is said of one molecule comes before what is said of all, and --fix before a prior.
    """
    keys = (str(name), name.base)  # such as 'L[bead1]', and then 'L'
    value = next(settings.parameters[key] for key in keys if key in settings.parameters)
    given = any(key in settings.given for key in keys)
    for key in keys:
        if key in settings.fix:
            return Plan(value, wanted=False, given=given, decided=True)
        if key in settings.free or key in settings.priors:
            prior = _prior_of(keys, settings)
            if prior is None:
                return Plan(value, wanted=True, given=given, decided=True)
            return Plan(prior.value, wanted=True, given=True, decided=True, prior=prior)
    return Plan(value, wanted=PARAMETERS[name.base].fitted, given=given, decided=False)


def _prior_of(keys: Sequence[str], settings: Settings) -> Prior | None:
    """Returns the user's prior under the first of these keys that has one."""
    for key in keys:
        if key in settings.priors:
            return Prior(**settings.priors[key])
    return None


def free_gamma(gamma: Plan, points: Points, settings: Settings) -> None:
    """Has gamma fitted, within half its value, if the forces show it and the user is silent on it.

    The stretch modulus varies with salt, and at high force a wrong one passes into A.
    """
    force = points.force[(points.kind == ABSOLUTE) & ~settings.cuts.outside_forces(points.force)]
    shows = (force > _STRETCHING).sum() >= 2 and np.isfinite(gamma.value)
    if shows and not (gamma.decided or gamma.given):
        gamma.fit_within(Prior(gamma.value, gamma.value / 2))


def usual_start(name: str, settings: Settings) -> float:
    """Returns the value of a parameter in the preset for this polymer, DNA or RNA."""
    return load_settings("rna" if settings.polymer == "RNA" else "lab").parameters[name]


class Molecule:
    """One molecule's own parameters: where they start, which are fitted, and their priors.

    L and z0 are planned at once. The others wait for `plan_offsets`, which needs the outliers.
    """

    def __init__(self, name: str, datasets: list[Dataset], settings: Settings) -> None:
        self.name = name
        self.datasets = datasets
        self.settings = settings
        self.plans = {base: plan_of(Name(base, name), settings) for base in PER_MOLECULE}
        self.heights = [data for data in datasets if data.observable == "extension_nm"]
        self.sequenced = False  # its length is from its base pairs
        self.match: TemplateMatch | None = None
        self._plan_length_and_z0()

    @property
    def has_length(self) -> bool:
        """Whether its length was measured or given."""
        return bool(self.heights or self.sequenced or self.plans["L"].given)

    @property
    def nominal_length(self) -> float:
        """The length in nm, or a usual one where a table of z/L does not tell it."""
        return self.plans["L"].value if self.has_length else USUAL_LENGTH

    def per_nm(self, data: Dataset) -> float:
        """Returns what 1 nm of z0 or drift adds to the values of one of its Datasets.

        A table of z/L was made from heights, and keeps their zero and their drift. Beside the
        molecule's own heights it is taken to be free of them, and so it is where an offset is
        given in nm but no length is.
        """
        if data.observable == "extension_nm":
            return 1.0
        if data.observable != "relative_extension" or not self.settings.errors.relative_zero:
            return 0.0
        offsets = (self.plans["z0"], self.plans["drift"])
        has_offset_in_nm = any(plan.value != 0 or plan.prior is not None for plan in offsets)
        if self.heights or (has_offset_in_nm and not self.has_length):
            return 0.0
        return 1 / self.nominal_length

    def exists(self) -> list[bool]:
        """Returns, for each per-molecule parameter, whether it acts on this molecule's data."""
        observables = {data.observable for data in self.datasets}
        acts = {
            name: not observables.isdisjoint(PARAMETERS[name].per_molecule_in)
            for name in PER_MOLECULE
        }
        acts["L"] |= any(data.turns is not None for data in self.datasets)  # it makes them sigma
        acts["z0"] = acts["drift"] = any(self.per_nm(data) for data in self.datasets)
        return list(acts.values())

    def _plan_length_and_z0(self) -> None:
        """Plans L and z0, which the heights tell apart only roughly."""
        settings, length, z0 = self.settings, self.plans["L"], self.plans["z0"]
        bp = next((data.bp for data in self.datasets if data.bp), None)
        # The paper's way of finding L, from the untwisted points alone, leaves no room for z0.
        may_infer_z0 = settings.infer.height and settings.length_from == "all"
        if bp:
            self._plan_length_from_base_pairs(bp, as_prior=may_infer_z0)
        has_start = length.given or bp is not None

        infers_z0 = may_infer_z0 and (length.prior is not None or not length.wanted)
        if infers_z0 and self.heights:
            z0.fit_unless_decided()
        if self.heights and z0.wanted and not z0.given:
            height, untwisted = self._heights_and_untwisted_chain()
            offset = _zero_of_height(height, untwisted, length.value if has_start else None)
            # A z0 that turns out undetermined is held at its start, so a small one stays at zero.
            if offset is not None:
                is_large = abs(offset) > _LARGE_OFFSET * abs(height.max() - offset)
                if infers_z0 or is_large:
                    z0.value = offset
        if not has_start:
            self._guess_length()

    def _plan_length_from_base_pairs(self, bp: float, as_prior: bool) -> None:
        """Starts L at the length of so many base pairs, unless the user's value is to stand.

        With `as_prior`, that length also becomes the prior of a fitted L that has none.
        """
        length = self.plans["L"]
        from_bp = self.settings.parameters["rise"] * bp
        gets_prior = as_prior and length.wanted and length.prior is None
        if gets_prior:
            length.prior = Prior(from_bp, self.settings.errors.rise * from_bp)
        if gets_prior or not length.given:
            length.value = from_bp
            self.sequenced = True

    def _guess_length(self) -> None:
        """Starts L at what the heights suggest. Raises DataError if a needed L cannot be had."""
        length = self.plans["L"]
        if self.heights and length.wanted:
            height, untwisted = self._heights_and_untwisted_chain()
            length.value = _near_top((height - self.plans["z0"].value) / untwisted)
            if length.value < _SHORTEST_TETHER:
                under_lab = "" if self.settings.infer.height else " with --config lab"
                raise DataError(
                    f"{self.name}: its extensions suggest a length of {length.value:.3g} nm, which "
                    "no tether has. Check their unit and sign. If they are not counted from the "
                    f"surface, give --bp N{under_lab}, or the surface with --fix z0=VALUE."
                )
            return
        in_turns = [data for data in self.datasets if data.turns is not None]
        if in_turns:
            raise DataError(
                f"{in_turns[0].source.path} gives turns, but not the length of {self.name}, so "
                "they cannot be converted to sigma. Give --bp N or --fix L=VALUE, or let L be "
                "fitted to extensions in nm (from another file with --same-molecule)."
            )

    def _heights_and_untwisted_chain(self) -> tuple[Array, Array]:
        """Returns the heights in nm, and the z/L that an untwisted chain has at their forces.

        Only forces in the range of the cuts count, unless there are none.
        """
        settings = self.settings
        force = np.concatenate([data.force_pN for data in self.heights])
        height = np.concatenate([data.value for data in self.heights])
        slack = np.sqrt(settings.kT / (4 * settings.parameters["A"] * force))
        untwisted = np.maximum(1 - slack, _LEAST_EXTENSION)
        in_range = ~settings.cuts.outside_forces(force)
        if not in_range.any():
            return height, untwisted
        return height[in_range], untwisted[in_range]

    def plan_offsets(self, sound: Mapping[Dataset, Mask], chain: Chain) -> None:
        """Finds the top of the hats, and plans turn0, torque0, drift and scale by what they show.

        `sound` has, for each Dataset, the points that are not suspected as outliers.
        """
        infer, plans = self.settings.infer, self.plans
        has_extension = any("extension" in data.observable for data in self.datasets)
        curves = [(data, sound[data]) for data in self.datasets]
        self.match = match_template(curves, chain, plans["L"].value, plans["turn0"].value)
        self._plan_turn0(float(chain.omega0), has_extension)
        # In torque alone, a zero of torque and a zero of turns look the same.
        if infer.torque and (has_extension or not plans["turn0"].wanted):
            plans["torque0"].fit_unless_decided()
        if infer.drift and _shows_drift([data for data in self.datasets if self.per_nm(data)]):
            plans["drift"].fit_unless_decided()
        scale = plans["scale"]
        if infer.scale and not (scale.decided or scale.given):
            scale.fit_within(Prior(scale.value, _SCALE_ERROR))

    def _plan_turn0(self, omega0: float, has_extension: bool) -> None:
        """Plans the zero of turns: by the template's top if it may, or else by a hat's centre."""
        turn0, length = self.plans["turn0"], self.plans["L"].value
        error_in_sigma = self.settings.errors.turn0
        if self.match and self.settings.infer.turns:
            if self.match.both_sides:
                turn0.fit_unless_decided()
            if error_in_sigma and not turn0.decided and has_extension:
                # One side of a hat, or a flat crown, shows the top less surely than the user knows.
                error_in_turns = error_in_sigma * turns_per_sigma(omega0, length)
                turn0.fit_within(Prior(self.match.top, error_in_turns))
            if turn0.wanted:
                turn0.value = self.match.top
        elif turn0.wanted and not turn0.given:
            for data in self.datasets:  # the last one that has a centre decides
                centre = hat_centre(data, length, omega0)
                if centre is not None:
                    turn0.value = centre


def _near_top(values: Array) -> float:
    """Returns the value that stands for the top of a hat curve: a high quantile of these."""
    return float(np.sort(values)[int(_TOP_QUANTILE * len(values))])


def _zero_of_height(height: Array, untwisted: Array, length: float | None) -> float | None:
    """Returns the height of the surface in nm, or None if the data do not suggest one.

    Heights may be counted from anywhere. `untwisted` is the z/L of an untwisted chain at each.
    """
    if length is None:
        length = _length_from_rise(height, untwisted)
    if length is None or not length > 0:
        return None
    return _near_top(height - length * untwisted)


def _length_from_rise(height: Array, untwisted: Array) -> float | None:
    """Returns the length in nm by which the top rises from the lowest force to the highest.

    It is None if those forces are too alike.
    """
    order = np.argsort(untwisted, kind="stable")
    ranked = untwisted[order]
    at_lowest = order[np.abs(ranked - ranked[0]) < _SAME_EXTENSION]
    at_highest = order[np.abs(ranked - ranked[-1]) < _SAME_EXTENSION]
    if untwisted[at_highest[0]] - untwisted[at_lowest[-1]] < _LEAST_RISE:
        return None
    low_top = at_lowest[height[at_lowest].argmax()]
    high_top = at_highest[height[at_highest].argmax()]
    return float((height[high_top] - height[low_top]) / (untwisted[high_top] - untwisted[low_top]))


def _shows_drift(datasets: list[Dataset]) -> bool:
    """Whether a run returns to the same force and twist, late or often enough to fit a drift."""
    times = clock_times(datasets)
    if times is None or any(data.reduction and data.reduction.drift_removed for data in datasets):
        return False
    time = np.concatenate(times)
    time = (time - time.min()) / np.ptp(time)
    condition = _conditions(datasets)
    first_visit = np.ones(condition.max() + 1)
    last_visit = np.zeros(condition.max() + 1)
    np.minimum.at(first_visit, condition, time)
    np.maximum.at(last_visit, condition, time)
    spans = last_visit - first_visit
    returns = spans[spans > _SHORTEST_RETURN]
    return bool(returns @ returns > _ENOUGH_RETURN**2)


def _conditions(datasets: list[Dataset]) -> Index:
    """Returns a number for each point, which those at the same force and twist share."""
    twists = []
    for data in datasets:
        twist = twist_of(data)
        twists.append(np.zeros(len(data)) if twist is None else twist)
    twist = np.concatenate(twists)
    force = np.concatenate([data.force_pN for data in datasets])
    setting = group_points(force, twist).setting
    twist_range = np.ptp(twist) if np.ptp(twist) > 0 else 1
    step = np.round(twist / twist_range * _TWIST_STEPS)
    pair = setting * 1e6 + step - step.min()  # both in one number
    return np.unique(pair, return_inverse=True)[1]
