"""From Datasets and Settings to a Problem: its points, its parameters, and where they start."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..curves.jitter import steadied
from ..errors import UsageError
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import SHARED, Name, usual_range
from ..settings.priors import Prior
from ..theory.terms import Array
from .curve_effects import MODEL_ERROR
from .gathering import by_name, calibrated, flatten, with_true_torque
from .molecule import Molecule
from .plans import Plan, free_gamma, plan_of, usual_start
from .problem import Priors, Problem, per_molecule, slot
from .traps import with_compliances


def _senses(molecules: Sequence[Molecule], settings: Settings) -> dict[str, int]:
    """A molecule that shows no melted side follows the others, if they agree."""
    if settings.reverse_turns != "auto":
        return {molecule.name: -1 if settings.reverse_turns else 1 for molecule in molecules}
    shown = {m.name: m.match.sense for m in molecules if m.match and m.match.sense}
    usual = -1 if set(shown.values()) == {-1} else 1
    return {molecule.name: shown.get(molecule.name, usual) for molecule in molecules}


def _fallbacks(
    shared: dict[str, Plan], molecules: Sequence[Molecule], settings: Settings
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


def _curve_scatter(
    datasets: Sequence[Dataset], molecules: Mapping[str, Molecule], settings: Settings
) -> Array | None:
    """Returns `Problem.curve_scatter`, or None unless the settings ask for a mixed model."""
    errors, rows = settings.errors, []
    if not (errors.curve_height or errors.curve_force or errors.curve_torque):
        return without_scatter(len(datasets), settings)
    for data in datasets:
        length = molecules[data.name].nominal_length
        per_nm = {"extension_nm": 1.0, "relative_extension": 1 / length}.get(data.observable, 0.0)
        offset = errors.curve_height * per_nm
        if data.observable == "torque_pNnm":
            offset = errors.curve_torque
        force = errors.curve_force
        if force and data.reduction and "errors.curve_force" not in settings.stated:
            force = data.reduction.force_scatter
        rows.append((offset, force, errors.curve_tilt * per_nm, errors.curve_C if per_nm else 0.0))
    return np.array(rows) if np.any(rows) else without_scatter(len(datasets), settings)


def without_scatter(datasets: int, settings: Settings) -> Array | None:
    """Returns the `Problem.curve_scatter` of curves whose only effect is the model's error."""
    return np.zeros((datasets, MODEL_ERROR)) if settings.errors.low_force else None


def build_problem(datasets: Sequence[Dataset], settings: Settings) -> Problem:
    """P is never `wanted` here: the flanks give it, in a step of their own."""
    datasets = [calibrated(data, settings.z_factor) for data in datasets]
    steady = [steadied(data) if settings.errors.curve_force else (data, 0.0) for data in datasets]
    datasets = [data for data, _ in steady]
    molecules = [Molecule(name, own, settings) for name, own in by_name(datasets).items()]
    owner = {molecule.name: molecule for molecule in molecules}
    per_nm = [owner[data.name].per_nm(data) for data in datasets]
    points = flatten(datasets, dict.fromkeys(owner, 1), per_nm, settings)
    outliers = np.logical_or(*points.suspects()) if settings.infer.glitches else points.outlier
    sound = dict(
        zip(datasets, np.split(~outliers, np.cumsum([len(d) for d in datasets])), strict=False)
    )
    chain = settings.chain()
    for molecule in molecules:
        molecule.look(sound, chain)
    senses = _senses(molecules, settings)
    if -1 in senses.values():
        datasets = [with_true_torque(d) if senses[d.name] < 0 else d for d in datasets]
        points = flatten(datasets, senses, per_nm, settings)

    asked = np.array([molecule.plans["force0"].wanted for molecule in molecules])
    if asked.any():
        z0, length = (np.array([m.plans[name].value for m in molecules]) for name in ("z0", "L"))
        points = with_compliances(points, chain, z0, length, asked)

    shared = {name: plan_of(Name(name), settings) for name in SHARED}
    shared["P"].wanted = False
    if settings.infer.gamma or asked.any():  # force0 would make up for a wrong gamma
        free_gamma(shared["gamma"], points, settings)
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
        points=points._replace(outlier=outliers),
        start=np.array([plan.value for plan in plans]),
        exists=exists,
        wanted=np.array([plan.wanted for plan in plans]) & exists,
        sequenced=sequenced,
        priors=Priors(centres, exists / errors),
        fallback=fallback,
        matches=tuple(molecule.match for molecule in molecules),
        curve_scatter=_curve_scatter(datasets, owner, settings),
        length_unknown=not any(molecule.has_length for molecule in molecules),
        force_jitter=max(jitter for _, jitter in steady),
    )
