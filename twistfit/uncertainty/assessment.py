"""All the errors of one fit, with its statistical errors widened where the data disagree.

Molecules disagree because beads differ, in force for one, and all the points of a bead share that
error. Observables disagree if extension, torque and C_eff each give another C.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from ..errors import DataError, Progress
from ..fitting.estimate import Estimate
from ..fitting.noise import RARE
from ..fitting.problem import FAMILIES, FAMILY_OF, TORQUE, Problem, slot
from ..rounding import with_error
from ..settings import Settings
from ..theory.terms import Array
from .allowances import refit
from .intervals import TAILS, Intervals, intervals
from .systematics import Systematic, systematics

SURE_DISAGREEMENT = (
    2.5  # standard errors between two values of C, which chance exceeds in one fit of 80
)

_A, _C = slot("A"), slot("C")
_LEAST_DISAGREEMENT = 1e-3  # of C; noise-free data differ by less, whatever their errors
_LEAST_VARIANCE_RATIO = 1.5  # a smaller excess is not worth a wider error, however sure it is
_LEAST_SHARE = 1e-3  # of the largest molecule's part in a variance; one with less has no say
# Two or three beads can differ by several errors and pass any test, so the benefit of the doubt
# goes only to those that agree better than noise makes them half of the time.
_CHANCE_OF_AGREEING_BEADS = 0.5


class FittedStiffness(NamedTuple):
    """A fitted stiffness, such as C, and its standard error, in nm."""

    value: float
    stderr: float

    def __str__(self) -> str:
        return f"{with_error(*self)} nm"


class Scatter(NamedTuple):
    """The scatter of the molecules about one shared parameter.

    Attributes:
        dof: one less than the number of molecules that bear on the parameter.
        chance: that noise alone parts them so far, by Cochran's Q.
        stderr: the parameter's standard error, judged by the scatter alone.
        noise: its standard error by the noise of the points alone.
        clustered: its cluster-robust standard error, which `paper` takes in place of `stderr`.
    """

    dof: int
    chance: float
    stderr: float
    noise: float
    clustered: float

    @property
    def is_significant(self) -> bool:
        """Whether the scatter is surely more than noise explains."""
        return self.chance < RARE and self.stderr**2 > _LEAST_VARIANCE_RATIO * self.noise**2


class Assessment(NamedTuple):
    """All the errors of one fit.

    Attributes:
        errors: the statistical ones, with all widening.
        shifts: the systematic ones, by source.
        scatters: of the molecules, by the slot of each shared parameter.
        widened_for_molecules: whether that scatter widened an error.
        C_by_observable: C from each kind of data alone, if there are several.
        observables_disagree: whether those values widened the error of C.
    """

    errors: Intervals
    shifts: dict[str, Systematic]
    scatters: dict[int, Scatter]
    widened_for_molecules: bool
    C_by_observable: dict[str, FittedStiffness]
    observables_disagree: bool


def assess(fit: Estimate, progress: Progress | None) -> Assessment:
    """Returns the statistical and systematic errors of a fit that already has its allowances."""
    unwidened = intervals(fit, progress)
    scatters = scatter_between_molecules(fit)
    errors = _widened_for_molecules(fit, unwidened, scatters)
    widened_for_molecules = errors is not unwidened

    C_by_observable = by_observable(fit)
    disagreement = _disagreement(fit.x[_C], C_by_observable)
    if disagreement:
        errors = errors.widened(_C, disagreement)
        if fit.problem.curve_scatter is not None:  # the heights then hold A less firmly
            errors = errors.widened(_A, _pull_on_A(fit))
    return Assessment(
        errors=errors,
        shifts=systematics(fit),
        scatters=scatters,
        widened_for_molecules=widened_for_molecules,
        C_by_observable=C_by_observable,
        observables_disagree=bool(disagreement),
    )


def scatter_between_molecules(fit: Estimate) -> dict[int, Scatter]:
    """Returns the molecules' scatter about each shared parameter that several bear on, by slot.

    It is found without refits, from each molecule's pull: how far its residuals move the parameter.
    """
    solution = fit.solution
    molecule = solution.points.molecule
    if molecule.min() == molecule.max():
        return {}
    molecules = _molecules_used(fit)
    shared_slots = solution.free.slots[: solution.free.shared].tolist()
    influences = solution.linear.influence().T
    scatters = {}
    for place, influence, shares in zip(
        shared_slots, influences, fit.variance_shares.T, strict=True
    ):
        pull = np.bincount(molecule, influence * solution.residual)
        pull_variance = np.bincount(molecule, shares)
        has_say = pull_variance > _LEAST_SHARE * pull_variance.max()
        if has_say.sum() < 2 or fit.assumed[place]:
            continue
        clustered = float(np.sqrt(pull @ pull * molecules / (molecules - 1)))
        scatters[place] = _random_effects(pull[has_say], pull_variance[has_say], clustered)
    return scatters


def _molecules_used(fit: Estimate) -> int:
    """Returns the number of molecules that have a used point."""
    return int(np.count_nonzero(np.bincount(fit.solution.points.molecule)))


def _random_effects(pull: Array, pull_variance: Array, clustered: float) -> Scatter:
    """Returns the scatter that these pulls show, given the variance that noise gives each.

    This is the estimate of DerSimonian and Laird, Control. Clin. Trials 7, 177 (1986).
    """
    dof = len(pull) - 1
    noise_variance = pull_variance.sum()
    share = pull_variance / noise_variance
    # The pulls sum to that of the priors, which is no difference between molecules.
    Q = float(((pull - share * pull.sum()) ** 2 / pull_variance).sum())
    between = (Q - dof) * (share @ share) / (1 - share @ share)  # over the variance from noise
    inflation = 1 + between if dof < Q else Q / dof
    return Scatter(
        dof=dof,
        chance=float(chdtrc(dof, Q)),
        stderr=float(np.sqrt(noise_variance * inflation)),
        noise=float(np.sqrt(noise_variance)),
        clustered=clustered,
    )


def _widened_for_molecules(
    fit: Estimate, errors: Intervals, scatters: dict[int, Scatter]
) -> Intervals:
    """Returns the intervals widened where the molecules scatter, or the same object if nowhere."""
    for place, scatter in scatters.items():
        if not fit.problem.settings.errors.small_samples:
            errors = _widened_if_beyond_doubt(fit, errors, place, scatter)
        elif scatter.chance < _CHANCE_OF_AGREEING_BEADS:
            errors = _widened_to_scatter(fit, errors, place, scatter)
    return errors


def _widened_if_beyond_doubt(
    fit: Estimate, errors: Intervals, place: int, scatter: Scatter
) -> Intervals:
    """Returns the intervals with a parameter's cluster-robust error, if that is surely larger."""
    dof = _molecules_used(fit) - 1
    ratio = (scatter.clustered / fit.stderr[place]) ** 2
    if dof < 2 or ratio <= _LEAST_VARIANCE_RATIO or chdtrc(dof, ratio * dof) >= RARE:
        return errors
    return errors.widened(place, float(fit.stderr[place] * np.sqrt(ratio - 1)))


def _widened_to_scatter(
    fit: Estimate, errors: Intervals, place: int, scatter: Scatter
) -> Intervals:
    """Returns the intervals with a parameter's widened to Student's interval of the molecules.

    A molecule's own parameters make up for how far it is from the shared value, so they widen too.
    """
    by_noise = stdtrit(fit.dof[place], TAILS) * scatter.noise
    by_scatter = stdtrit(scatter.dof, TAILS) * scatter.stderr
    extra_half_widths = np.sqrt(np.maximum(by_scatter**2 - by_noise**2, 0))
    extra_error = np.sqrt(max(scatter.stderr**2 - scatter.noise**2, 0))
    errors = errors.widened(place, extra_error, extra_half_widths)

    free = fit.solution.free
    column = free.slots.tolist().index(place)
    sensitivity = np.abs(fit.solution.linear.follow[free.own][:, column])
    sensitivity *= np.sqrt(scatter.dof)  # one molecule is so much further off than their mean
    own_slots = free.slots[free.shared :]
    return errors.widened(
        own_slots, sensitivity * extra_error, np.outer(sensitivity, extra_half_widths)
    )


def crown_only(settings: Settings) -> Settings:
    """Returns settings with the same cuts, but without the fit of the flanks."""
    return replace(
        settings,
        cuts=settings.active_cuts,
        whole_curve=False,
        infer=replace(settings.infer, P=False),
    )


def fitted_C(fit: Estimate) -> FittedStiffness:
    """Returns a fit's C and its standard error."""
    return FittedStiffness(float(fit.x[_C]), float(fit.stderr[_C]))


def by_observable(fit: Estimate, torque_factor: float = 1.0) -> dict[str, FittedStiffness]:
    """Returns C from each kind of data alone, by its name; nothing if there is only one kind.

    Torque and C_eff borrow A and L from the extension. All torques are first multiplied by
    `torque_factor`.
    """
    problem = fit.problem.with_settings(crown_only(fit.problem.settings))
    families = np.flatnonzero(np.bincount(FAMILY_OF[fit.solution.points.kind])).tolist()
    if len(families) < 2 or _C not in fit.fitted:
        return {}
    problem = _with_scaled_torque(problem, torque_factor)
    values = {}
    borrowed_x = fit.x
    for family in families:  # the extension comes first
        is_extension = FAMILIES[family] == "extension"
        part = problem.with_points(FAMILY_OF[problem.points.kind] == family)
        if not is_extension:
            part = part.holding(~(part.mask_of("C") | part.mask_of("torque0")), borrowed_x)
        alone = _refit_for_C(part, fit.x)
        if alone is None:
            continue
        values[FAMILIES[family]] = fitted_C(alone)
        if is_extension:
            borrowed_x = alone.x
    return values


def _with_scaled_torque(problem: Problem, torque_factor: float) -> Problem:
    """Returns the problem with each torque, and its error bar, multiplied by a factor."""
    points = problem.points
    factor = np.where(points.kind == TORQUE, torque_factor, 1)
    scaled = points._replace(
        measured=points.measured * factor,
        spread=points.spread * np.where(points.has_error, factor, 1),
    )
    return replace(problem, points=scaled)


def _refit_for_C(problem: Problem, start: Array) -> Estimate | None:
    """Returns the fit of a problem, or None if that fails or does not determine C."""
    try:
        fit = refit(problem, start)
    except DataError:
        return None
    return fit if fit.converged and _C in fit.fitted else None


def _disagreement(joint: float, by_name: dict[str, FittedStiffness]) -> float:
    """Returns the rms of the observables' C about the joint C, or 0 if their errors explain it."""
    values = list(by_name.values())
    are_apart = any(
        one.value - other.value
        > max(SURE_DISAGREEMENT * np.hypot(one.stderr, other.stderr), _LEAST_DISAGREEMENT * joint)
        for one in values
        for other in values
    )
    if not are_apart:
        return 0.0
    return float(np.sqrt(np.mean([(C.value - joint) ** 2 for C in values])))


def _pull_on_A(fit: Estimate) -> float:
    """Returns how far, in nm, the other observables moved A from what the extension alone gives."""
    problem = fit.problem.with_settings(crown_only(fit.problem.settings))
    is_extension = problem.points.kind < TORQUE
    if not is_extension.any():
        return 0.0
    alone = _refit_for_C(problem.with_points(is_extension), fit.x)
    if alone is None or _A not in alone.fitted:
        return 0.0
    return float(abs(alone.x[_A] - fit.x[_A]))
