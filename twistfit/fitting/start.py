"""From Datasets and Settings to a Problem: its points, its parameters, and where they start."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..curves.jitter import steadied
from ..errors import UsageError
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import SHARED, Name, usual_range
from ..settings.priors import Prior
from ..theory.rod import Chain
from ..theory.terms import Array, Mask
from .curve_effects import MODEL_ERROR
from .gathering import calibrated, datasets_by_molecule, flatten, with_true_torque
from .plans import Molecule, Plan, free_gamma, plan_of, usual_start
from .problem import Points, Priors, Problem, per_molecule, slot
from .traps import with_compliances


def build_problem(datasets: Sequence[Dataset], settings: Settings) -> Problem:
    """Returns the problem of fitting these Datasets under these settings.

    P is never `wanted` in it: the flanks give P, in a step of their own.
    """
    chain = settings.chain()
    datasets = [calibrated(data, settings.z_factor) for data in datasets]
    datasets, force_jitter = _with_steady_forces(datasets, settings)
    by_molecule = {
        name: Molecule(name, its, settings) for name, its in datasets_by_molecule(datasets).items()
    }
    molecules = list(by_molecule.values())
    datasets, points = _after_a_first_look(datasets, by_molecule, chain, settings)

    fits_force0 = np.array([molecule.plans["force0"].wanted for molecule in molecules])
    if fits_force0.any():
        z0 = np.array([molecule.plans["z0"].value for molecule in molecules])
        length = np.array([molecule.plans["L"].value for molecule in molecules])
        points = with_compliances(points, chain, z0, length, fits_force0)

    shared = _shared_plans(points, settings, fits_force0=bool(fits_force0.any()))
    fallback_slots = _add_fallback_priors(shared, molecules, settings)
    plans = list(shared.values())  # along the parameter vector
    for molecule in molecules:
        plans += molecule.plans.values()

    exists = _existing_parameters(molecules)
    sequenced = np.zeros(len(plans), dtype=bool)
    per_molecule(sequenced, "L")[:] = [molecule.sequenced for molecule in molecules]
    fallback = np.zeros(len(plans), dtype=bool)
    fallback[fallback_slots] = True
    return Problem(
        settings=settings,
        chain=chain,
        datasets=tuple(datasets),
        molecules=tuple(by_molecule),
        points=points,
        start=np.array([plan.value for plan in plans]),
        exists=exists,
        wanted=np.array([plan.wanted for plan in plans]) & exists,
        sequenced=sequenced,
        priors=_priors(plans, exists),
        fallback=fallback,
        matches=tuple(molecule.match for molecule in molecules),
        curve_scatter=_curve_scatter(datasets, by_molecule, settings),
        length_unknown=not any(molecule.has_length for molecule in molecules),
        force_jitter=force_jitter,
    )


def _with_steady_forces(
    datasets: Sequence[Dataset], settings: Settings
) -> tuple[list[Dataset], float]:
    """Returns the Datasets with jittering forces at their curve's median, and the largest jitter.

    That is done only where each curve has an error of its own in the force.
    """
    if not settings.errors.curve_force:
        return list(datasets), 0.0
    steady = [steadied(data) for data in datasets]
    return [data for data, _ in steady], max(jitter for _, jitter in steady)


def _after_a_first_look(
    datasets: Sequence[Dataset], molecules: Mapping[str, Molecule], chain: Chain, settings: Settings
) -> tuple[list[Dataset], Points]:
    """Returns the Datasets and their points, with suspects marked and the sense of turns settled.

    On the way, each molecule plans its offsets from the points that are not suspected.
    """
    per_nm = [molecules[data.name].per_nm(data) for data in datasets]
    points = flatten(datasets, dict.fromkeys(molecules, 1), per_nm, settings)
    outliers = points.outlier
    if settings.infer.glitches:
        proven, doubtful = points.suspects()
        outliers = proven | doubtful

    dataset_ends = np.cumsum([len(data) for data in datasets])
    sound = dict(zip(datasets, np.split(~outliers, dataset_ends[:-1]), strict=True))
    for molecule in molecules.values():
        molecule.plan_offsets(sound, chain)

    senses = _senses(molecules, settings)
    if -1 in senses.values():
        datasets = [with_true_torque(data) if senses[data.name] < 0 else data for data in datasets]
        points = flatten(datasets, senses, per_nm, settings)
    return list(datasets), points._replace(outlier=outliers)


def _senses(molecules: Mapping[str, Molecule], settings: Settings) -> dict[str, int]:
    """Returns, for each molecule, -1 if its file counts underwinding as positive, else 1.

    The side that melts shows which it is. A molecule without one follows the others, if they agree.
    """
    if settings.reverse_turns != "auto":
        return dict.fromkeys(molecules, -1 if settings.reverse_turns else 1)
    shown = {
        name: molecule.match.sense
        for name, molecule in molecules.items()
        if molecule.match and molecule.match.sense
    }
    default = -1 if set(shown.values()) == {-1} else 1
    return {name: shown.get(name, default) for name in molecules}


def _shared_plans(points: Points, settings: Settings, fits_force0: bool) -> dict[str, Plan]:
    """Returns the plan of each shared parameter, by name."""
    plans = {name: plan_of(Name(name), settings) for name in SHARED}
    plans["P"].wanted = False
    gamma = plans["gamma"]
    if settings.infer.gamma or fits_force0:  # force0 would make up for a wrong gamma
        free_gamma(gamma, points, settings)
    if gamma.wanted and not np.isfinite(gamma.value):
        raise UsageError("gamma cannot start a fit from inf. Add --set gamma=1100.")
    return plans


def _add_fallback_priors(
    shared: dict[str, Plan], molecules: Sequence[Molecule], settings: Settings
) -> list[int]:
    """Gives a prior to A where z0 may imitate it and to D where turn0 may; returns their slots."""
    slots = []
    for name, offset, infers_offset, error in (
        ("A", "z0", settings.infer.height, settings.errors.A),
        ("D", "turn0", settings.infer.turns, settings.errors.D_prior),
    ):
        plan = shared[name]
        fits_offset = any(molecule.plans[offset].wanted for molecule in molecules)
        if infers_offset and fits_offset and error and not plan.decided:
            # A start that the user made up is no knowledge.
            usual = usual_range(name, settings.polymer)
            is_usual = usual.low < plan.value < usual.high
            plan.prior = Prior(plan.value if is_usual else usual_start(name, settings), error)
            slots.append(slot(name))
    return slots


def _existing_parameters(molecules: Sequence[Molecule]) -> Mask:
    """Returns `Problem.exists`: which parameters act on the data."""
    flags = [True] * len(SHARED)
    for molecule in molecules:
        flags += molecule.exists()
    exists = np.array(flags)
    if not per_molecule(exists, "L").any():
        exists[slot("L")] = True  # it still enters the finite-length term
    return exists


def _priors(plans: Sequence[Plan], exists: Mask) -> Priors:
    """Returns the priors of these plans, with no weight for a parameter that does not exist."""
    no_prior = Prior(0, np.inf)
    values, errors = np.array([no_prior if plan.prior is None else plan.prior for plan in plans]).T
    return Priors(values, exists / errors)


def _curve_scatter(
    datasets: Sequence[Dataset], molecules: Mapping[str, Molecule], settings: Settings
) -> Array | None:
    """Returns `Problem.curve_scatter`, or None unless the settings ask for a mixed model."""
    errors = settings.errors
    if errors.curve_height or errors.curve_force or errors.curve_torque:
        scatter = np.array([_scatter_of(data, molecules[data.name], settings) for data in datasets])
        if scatter.any():
            return scatter
    return without_scatter(len(datasets), settings)


def _scatter_of(
    data: Dataset, molecule: Molecule, settings: Settings
) -> tuple[float, float, float, float]:
    """Returns where the scatter of a Dataset's curves starts: offset, force, tilt and curvature."""
    errors = settings.errors
    force = errors.curve_force
    if force and data.reduction and "errors.curve_force" not in settings.stated:
        force = data.reduction.force_scatter
    if data.observable == "torque_pNnm":
        return errors.curve_torque, force, 0.0, 0.0
    if data.observable == "ceff_nm":
        return 0.0, force, 0.0, 0.0
    per_nm = 1.0 if data.observable == "extension_nm" else 1 / molecule.nominal_length
    return errors.curve_height * per_nm, force, errors.curve_tilt * per_nm, errors.curve_C


def without_scatter(datasets: int, settings: Settings) -> Array | None:
    """Returns the `Problem.curve_scatter` of so many Datasets with only the model's error."""
    return np.zeros((datasets, MODEL_ERROR)) if settings.errors.low_force else None
