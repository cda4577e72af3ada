"""Which parameters a fit has, which of them it is asked to find, and where they start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, UsageError, suggest
from ..measurements.dataset import Dataset
from ..settings import Settings, load_settings
from ..settings.parameters import OWN, PARAMETERS, SHARED, Name, split_name, usual_range
from ..settings.priors import Prior
from ..theory.rod import Chain
from ..theory.terms import Array, Mask
from .gathering import by_name, calibrated, clock_times, gather, with_true_torque
from .glitches import suspects
from .hat import hat_centre
from .problem import ABSOLUTE, Points, Priors, Problem, per_molecule, slot
from .survey import Survey, survey
from .traps import with_levers

_STRETCHING = 9.0  # pN, from where the stretch modulus shows


def check_names(settings: Settings, molecules: Sequence[str]) -> None:
    """Refuses options that name no molecule of the data, or that cannot work."""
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
class _Plan:
    """What is to be done with one parameter."""

    value: float
    wanted: bool
    given: bool  # the value is the user's
    decided: bool  # whether it is fitted is the user's choice
    prior: Prior | None


def _plan(name: Name, settings: Settings) -> _Plan:
    """What is said of one molecule comes before what is said of all, and --fix before a prior."""
    keys = list(dict.fromkeys((str(name), name.base)))
    value = next(settings.parameters[key] for key in keys if key in settings.parameters)
    given = any(key in settings.given for key in keys)
    choice = next((k for k in keys if k in (*settings.fix, *settings.free, *settings.priors)), None)
    if choice is None:
        return _Plan(value, PARAMETERS[name.base].fitted, given, False, None)
    if choice in settings.fix:
        return _Plan(value, False, given, True, None)
    prior = next((Prior(**settings.priors[key]) for key in keys if key in settings.priors), None)
    return _Plan(prior.value if prior else value, True, given or bool(prior), True, prior)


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


class _Molecule:
    """One molecule's own parameters: where they start, which are fitted, and their priors."""

    def __init__(self, name: str, own: list[Dataset], settings: Settings) -> None:
        self.name, self.own, self.settings = name, own, settings
        self.plans = {base: _plan(Name(base, name), settings) for base in OWN}
        self.absolute = [data for data in own if data.observable == "extension_nm"]
        self.sequenced = False
        self.survey: Survey | None = None
        self._find_length_and_height()

    def _infer(self, base: str) -> None:
        """Fits a parameter that the user said nothing about."""
        self.plans[base].wanted |= not self.plans[base].decided

    def _find_length_and_height(self) -> None:
        settings, length, z0 = self.settings, self.plans["L"], self.plans["z0"]
        bp = next((data.bp for data in self.own if data.bp), None)
        from_bp = settings.parameters["rise"] * bp if bp else None
        if from_bp and not length.given:
            length.value, self.sequenced = from_bp, True
        if from_bp and settings.infer.height and length.wanted and length.prior is None:
            length.prior = Prior(from_bp, settings.errors.rise * from_bp)
            length.value, self.sequenced = from_bp, True
        known = settings.infer.height and (length.prior is not None or not length.wanted)
        if known:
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
                raise DataError(
                    f"{self.name}: its extensions suggest a length of {length.value:.3g} nm, which "
                    "no tether has. Check their unit and sign. If they are not counted from the "
                    "surface, give --bp N with --config lab, or the surface with --fix z0=VALUE."
                )
        elif in_turns := [data for data in self.own if data.turns is not None]:
            raise DataError(
                f"{in_turns[0].source.path} gives turns, and nothing in it tells the length of "
                f"{self.name}, so they cannot become sigma. Give --bp N or --fix L=VALUE, or let L "
                "be fitted to extensions in nm (from another file with --same-molecule)."
            )

    def look(self, sound: Mapping[Dataset, Mask], chain: Chain) -> None:
        """Finds the top, and decides on the offsets that the curves can determine."""
        infer, turn0 = self.settings.infer, self.plans["turn0"]
        own = [(data, sound[data]) for data in self.own]
        self.survey = survey(own, chain, self.plans["L"].value, turn0.value)
        if self.survey and self.survey.both_sides and infer.turns:
            self._infer("turn0")
        if self.survey and turn0.wanted and infer.turns:
            turn0.value = self.survey.top
        elif turn0.wanted and not turn0.given:
            tops = (
                hat_centre(data, self.plans["L"].value, float(chain.omega0)) for data in self.own
            )
            turn0.value = [turn0.value, *(top for top in tops if top is not None)][-1]
        has_extension = any("extension" in data.observable for data in self.own)
        if infer.torque and (has_extension or not turn0.wanted):
            self._infer("torque0")
        if infer.drift and _repeats_a_condition(self.absolute):
            self._infer("drift")

    def exists(self) -> list[bool]:
        """Which of its parameters act on its data."""
        kinds = {data.observable for data in self.own}
        in_turns = any(data.turns is not None for data in self.own)  # L turns them into sigma
        return [
            not kinds.isdisjoint(PARAMETERS[name].own_in) or (name == "L" and in_turns)
            for name in OWN
        ]


def _repeats_a_condition(own: list[Dataset]) -> bool:
    """Whether equal forces and twists lie as far apart in time as one pair over half the run."""
    if (times := clock_times(own)) is None or any(
        d.reduction and d.reduction.drift_removed for d in own
    ):
        return False
    time = np.concatenate(times)
    twist = np.concatenate(
        [
            np.zeros(len(d)) if (t := d.sigma if d.turns is None else d.turns) is None else t
            for d in own
        ]
    )
    force = np.round(np.log(np.concatenate([data.force_pN for data in own])) * 200)
    step = np.round(twist / (np.ptp(twist) or 1) * 200)
    cell = np.unique(force * 1e6 + step - step.min(), return_inverse=True)[1]
    time = (time - time.min()) / np.ptp(time)
    first, last = np.ones(cell.max() + 1), np.zeros(cell.max() + 1)
    np.minimum.at(first, cell, time)
    np.maximum.at(last, cell, time)
    apart = (last - first)[last - first > 0.1]
    return bool(apart @ apart > 0.25)


def _senses(molecules: Sequence[_Molecule], settings: Settings) -> dict[str, int]:
    """A molecule that shows no melted side follows the others, if they agree."""
    if settings.reverse_turns != "auto":
        return {molecule.name: -1 if settings.reverse_turns else 1 for molecule in molecules}
    shown = {m.name: m.survey.sense for m in molecules if m.survey and m.survey.sense}
    usual = -1 if set(shown.values()) == {-1} else 1
    return {molecule.name: shown.get(molecule.name, usual) for molecule in molecules}


def _fallbacks(
    shared: dict[str, _Plan], molecules: Sequence[_Molecule], settings: Settings
) -> list[str]:
    """Gives a prior to A where z0 may imitate it, and to D where turn0 may."""
    names = []
    for name, offset, inferred, error in (
        ("A", "z0", settings.infer.height, settings.errors.A),
        ("D", "turn0", settings.infer.turns, settings.errors.D_prior),
    ):
        plan = shared[name]
        if (
            inferred
            and error
            and not plan.decided
            and any(m.plans[offset].wanted for m in molecules)
        ):
            # A start that the user made up is no knowledge.
            usual = usual_range(name, settings.polymer)
            value = (
                plan.value if usual.low < plan.value < usual.high else usual_start(name, settings)
            )
            plan.prior = Prior(value, error)
            names.append(name)
    return names


def _free_gamma(gamma: _Plan, points: Points, settings: Settings) -> None:
    """The stretch modulus varies with salt, and at high force a wrong one passes into A."""
    force = points.force[(points.kind == ABSOLUTE) & ~settings.cuts.outside_forces(points.force)]
    reached = (force > _STRETCHING).sum() >= 2 and np.isfinite(gamma.value)
    if settings.infer.gamma and reached and not (gamma.decided or gamma.given):
        gamma.wanted, gamma.prior = True, Prior(gamma.value, gamma.value / 2)


def usual_start(name: str, settings: Settings) -> float:
    """The preset's own value of a parameter."""
    return load_settings("rna" if settings.polymer == "RNA" else "lab").parameters[name]


def build_problem(datasets: Sequence[Dataset], settings: Settings) -> Problem:
    """P is never `wanted` here: the flanks give it, in a step of their own."""
    datasets = [calibrated(data, settings.z_factor) for data in datasets]
    molecules = [_Molecule(name, own, settings) for name, own in by_name(datasets).items()]
    points = gather(datasets, {molecule.name: 1 for molecule in molecules}, settings)
    wild = np.logical_or(*suspects(points)) if settings.infer.glitches else points.wild
    sound = dict(
        zip(datasets, np.split(~wild, np.cumsum([len(d) for d in datasets])), strict=False)
    )
    chain = settings.chain()
    for molecule in molecules:
        molecule.look(sound, chain)
    senses = _senses(molecules, settings)
    if -1 in senses.values():
        datasets = [with_true_torque(d) if senses[d.name] < 0 else d for d in datasets]
        points = gather(datasets, senses, settings)

    if any(molecule.plans["force0"].wanted for molecule in molecules):
        z0, length = (np.array([m.plans[name].value for m in molecules]) for name in ("z0", "L"))
        asked = np.array([molecule.plans["force0"].wanted for molecule in molecules])
        points = with_levers(points, chain, z0, length, asked)

    shared = {name: _plan(Name(name), settings) for name in SHARED}
    shared["P"].wanted = False
    _free_gamma(shared["gamma"], points, settings)
    fallbacks = _fallbacks(shared, molecules, settings)
    plans = [*shared.values(), *(plan for m in molecules for plan in m.plans.values())]
    exists = np.array([True] * len(SHARED) + [flag for m in molecules for flag in m.exists()])
    if not per_molecule(exists, "L").any():
        exists[slot("L")] = True  # it still enters the finite-length term
    sequenced, fallback = np.zeros((2, len(exists)), dtype=bool)
    per_molecule(sequenced, "L")[:] = [molecule.sequenced for molecule in molecules]
    fallback[[slot(name) for name in fallbacks]] = True
    if shared["gamma"].wanted and not np.isfinite(shared["gamma"].value):
        raise UsageError("gamma cannot start a fit from inf. Add --set gamma=1100.")
    centres, errors = np.array([plan.prior or (0, np.inf) for plan in plans]).T
    return Problem(
        settings=settings,
        chain=chain,
        datasets=tuple(datasets),
        molecules=tuple(senses),
        points=points._replace(wild=wild),
        start=np.array([plan.value for plan in plans]),
        exists=exists,
        wanted=np.array([plan.wanted for plan in plans]) & exists,
        sequenced=sequenced,
        priors=Priors(centres, exists / errors),
        fallback=fallback,
        surveys=tuple(molecule.survey for molecule in molecules),
    )
