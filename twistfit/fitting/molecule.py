"""One molecule's own parameters, and what its data say of them before any fit."""

from collections.abc import Mapping

import numpy as np

from ..curves.centre import hat_centre
from ..curves.grouping import group_points
from ..curves.template import Match, match_template
from ..errors import DataError
from ..measurements.dataset import Dataset, twist_of
from ..settings import Settings
from ..settings.parameters import OWN, PARAMETERS, Name
from ..settings.priors import Prior
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Mask
from .gathering import clock_times
from .plans import plan_of

USUAL_LENGTH = 3000.0  # nm, of a tether in magnetic tweezers
_SCALE_ERROR = 0.05  # of a table's z/L, whose L came from a fit or from the base pairs


def _crowns(own: list[Dataset], settings: Settings) -> tuple[Array, Array]:
    """The measured heights, and the z/L that an untwisted chain has at their forces."""
    absolute = [data for data in own if data.observable == "extension_nm"]
    force = np.concatenate([data.force_pN for data in absolute])
    height = np.concatenate([data.value for data in absolute])
    slack = np.sqrt(settings.kT / (4 * settings.parameters["A"] * force))
    inside = ~settings.cuts.outside_forces(force)
    chosen = inside if inside.any() else ~inside
    return height[chosen], np.maximum(1 - slack, 0.3)[chosen]


def _upper(values: Array) -> float:
    """The upper points of a hat curve lie near the untwisted chain."""
    return float(np.sort(values)[int(0.8 * len(values))])


def _offset_from_data(height: Array, chain: Array, length: float | None) -> float | None:
    """Heights may be counted from anywhere. Their rise with force gives a length to go by."""
    if length is None:
        order = np.argsort(chain, kind="stable")
        low, high = (order[np.abs(chain[order] - chain[order[end]]) < 0.02] for end in (0, -1))
        if chain[high[0]] - chain[low[-1]] < 0.03:
            return None
        tops = [part[height[part].argmax()] for part in (low, high)]
        length = float(np.diff(height[tops])[0] / np.diff(chain[tops])[0])
    return _upper(height - length * chain) if length > 0 else None


class Molecule:
    """One molecule's own parameters: where they start, which are fitted, and their priors."""

    def __init__(self, name: str, own: list[Dataset], settings: Settings) -> None:
        self.name, self.own, self.settings = name, own, settings
        self.plans = {base: plan_of(Name(base, name), settings) for base in OWN}
        self.absolute = [data for data in own if data.observable == "extension_nm"]
        self.sequenced = False
        self.match: Match | None = None
        self._find_length_and_height()

    @property
    def has_length(self) -> bool:
        """Whether its length was measured or given."""
        return bool(self.absolute or self.sequenced or self.plans["L"].given)

    @property
    def nominal_length(self) -> float:
        """The length, or a usual one where a table of z/L does not tell it."""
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
        in_nm = any(self.plans[name].value or self.plans[name].prior for name in ("z0", "drift"))
        if self.absolute or (in_nm and not self.has_length):
            return 0.0
        return 1 / self.nominal_length

    def _infer(self, base: str) -> None:
        """Fits a parameter that the user said nothing about."""
        self.plans[base].wanted |= not self.plans[base].decided

    def _find_length_and_height(self) -> None:
        settings, length, z0 = self.settings, self.plans["L"], self.plans["z0"]
        bp = next((data.bp for data in self.own if data.bp), None)
        from_bp = settings.parameters["rise"] * bp if bp else None
        if from_bp and not length.given:
            length.value, self.sequenced = from_bp, True
        # The paper's way of finding L, from the untwisted points alone, leaves no room for z0.
        infers = settings.infer.height and settings.length_from == "all"
        if from_bp and infers and length.wanted and length.prior is None:
            length.prior = Prior(from_bp, settings.errors.rise * from_bp)
            length.value, self.sequenced = from_bp, True
        known = infers and (length.prior is not None or not length.wanted)
        if known and self.absolute:
            self._infer("z0")
        if self.absolute and z0.wanted and not z0.given:
            height, chain = _crowns(self.own, settings)
            offset = _offset_from_data(height, chain, length.value if length.given or bp else None)
            # A z0 that turns out undetermined is held at its start, so a small one stays at zero.
            if offset is not None and (known or abs(offset) > 0.5 * abs(height.max() - offset)):
                z0.value = offset
        if not (length.given or bp):
            self._guess_length()

    def _guess_length(self) -> None:
        length = self.plans["L"]
        if self.absolute and length.wanted:
            height, chain = _crowns(self.own, self.settings)
            length.value = _upper((height - self.plans["z0"].value) / chain)
            if length.value < 10:
                under_lab = " with --config lab" * (not self.settings.infer.height)
                raise DataError(
                    f"{self.name}: its extensions suggest a length of {length.value:.3g} nm, which "
                    "no tether has. Check their unit and sign. If they are not counted from the "
                    f"surface, give --bp N{under_lab}, or the surface with --fix z0=VALUE."
                )
        elif in_turns := [data for data in self.own if data.turns is not None]:
            raise DataError(
                f"{in_turns[0].source.path} gives turns, but not the length of {self.name}, so "
                "they cannot be converted to sigma. Give --bp N or --fix L=VALUE, or let L be "
                "fitted to extensions in nm (from another file with --same-molecule)."
            )

    def look(self, sound: Mapping[Dataset, Mask], chain: Chain) -> None:
        """Finds the top, and decides on the offsets that the curves can determine."""
        infer, errors, turn0 = self.settings.infer, self.settings.errors, self.plans["turn0"]
        has_extension = any("extension" in data.observable for data in self.own)
        own = [(data, sound[data]) for data in self.own]
        self.match = match_template(own, chain, self.plans["L"].value, turn0.value)
        if self.match and self.match.both_sides and infer.turns:
            self._infer("turn0")
        if self.match and infer.turns and errors.turn0 and not turn0.decided and has_extension:
            # One side of a hat, or a flat crown, shows the top less surely than the user knows it.
            per_sigma = turns_per_sigma(float(chain.omega0), self.plans["L"].value)
            turn0.wanted, turn0.prior = True, Prior(self.match.top, errors.turn0 * per_sigma)
        if self.match and turn0.wanted and infer.turns:
            turn0.value = self.match.top
        elif turn0.wanted and not turn0.given:
            tops = (
                hat_centre(data, self.plans["L"].value, float(chain.omega0)) for data in self.own
            )
            turn0.value = [turn0.value, *(top for top in tops if top is not None)][-1]
        if infer.torque and (has_extension or not turn0.wanted):
            self._infer("torque0")
        if infer.drift and _repeats_a_condition([d for d in self.own if self.per_nm(d)]):
            self._infer("drift")
        scale = self.plans["scale"]
        if infer.scale and not (scale.decided or scale.given):
            scale.wanted, scale.prior = True, Prior(scale.value, _SCALE_ERROR)

    def exists(self) -> list[bool]:
        """Which of its parameters act on its data."""
        kinds = {data.observable for data in self.own}
        acts = {name: not kinds.isdisjoint(PARAMETERS[name].own_in) for name in OWN}
        acts["L"] |= any(data.turns is not None for data in self.own)  # it turns them into sigma
        acts["z0"] = acts["drift"] = any(self.per_nm(data) for data in self.own)
        return list(acts.values())


def _repeats_a_condition(own: list[Dataset]) -> bool:
    """Whether equal forces and twists lie as far apart in time as one pair over half the run."""
    if (times := clock_times(own)) is None or any(
        d.reduction and d.reduction.drift_removed for d in own
    ):
        return False
    time = np.concatenate(times)
    twist = np.concatenate([np.zeros(len(d)) if (t := twist_of(d)) is None else t for d in own])
    force = np.concatenate([data.force_pN for data in own])
    setting = group_points(force, twist).setting
    step = np.round(twist / (np.ptp(twist) or 1) * 200)
    cell = np.unique(setting * 1e6 + step - step.min(), return_inverse=True)[1]
    time = (time - time.min()) / np.ptp(time)
    first, last = np.ones(cell.max() + 1), np.zeros(cell.max() + 1)
    np.minimum.at(first, cell, time)
    np.maximum.at(last, cell, time)
    apart = (last - first)[last - first > 0.1]
    return bool(apart @ apart > 0.25)
