"""Finds the stiffness of a bead's well and its drag, from the Allan variance of its position.

Differences between disjoint pairs of block means are the coefficients of the Haar wavelet, and
are nearly independent. So each sum of their squares is a chi-square, and their likelihood gives
honest errors. All beads are fitted at once, by Fisher scoring.

A *group* is the rests at one height of the magnets in one recording. A bead has a well for each
group, but only one drag and one tracking noise. An *octave* is a block's length: 1, 2, 4... frames.
"""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from . import robust

OCTAVES = 14
_BLOCK_FRAMES = 2.0 ** np.arange(OCTAVES)
_WHOLE_BLOCK = 0.85  # of its frames; a block that has lost more is left out
_FEWEST_PAIRS = 8  # of two-frame blocks, for a well to be fitted
_SLOWEST = 12  # relaxation times; longer blocks add little but drift
_SHORT_OCTAVES = 4  # these are always fitted, and show the camera's blur

_WORST_ERROR = 0.3  # a stiffness that is known less well counts as not measured
SHORTEST_REST = 8  # relaxation times
_WORST_DRAG_ERROR = 0.2
_FASTEST_WELL = 4  # relaxation times in one exposure; a faster well shows only stiffness times drag
_CONTRADICTS = 3.5  # standard errors

_USUAL_DRAG = 1e-5  # pN s/nm, of a bead of 1 um
_USUAL_NOISE = 2.0  # nm, where no stuck bead shows it
_LEAST_NOISE_ERROR = 0.25  # nm^2
# Where the Allan variance of a well has its peak, in relaxation times, and its height in kT/kappa.
_PEAK_TIME = 1.9
_PEAK_HEIGHT = 0.38
_FEWEST_FOR_PEAK = 4  # pairs of blocks

# A bead's parameters are the log stiffness of each group, the log drag, and the noise's variance.
_STIFFNESSES = slice(None, -2)
_DRAG = -2
_NOISE = -1
_LOGARITHMS = slice(None, -1)

_MOST_STEPS = 40  # of the scoring
_ROUGH_STEPS = 3  # from a first guess, until the relaxation times can choose the blocks
_LONGEST_STEP = 0.7  # in a logarithm: a factor of two
# Where a rest hardly shows the well, full steps may swing about the maximum for good.
_FULL_STEPS = 10
_DAMPING = 0.4
_CONVERGED = 0.05  # standard errors
_LARGEST_EXCESS = 8  # an Allan variance that is so many times too large pulls no harder
_RIDGE = 1e-4  # on the information of a logarithm, so that a well without data has a finite error
_NUDGE = 1.001  # of the relaxation time, for a finite difference


def allan_sums(position: robust.Values, frame: Index) -> Array:
    """Returns sums of half squared differences in nm^2, and their counts, as [2, bead, octave].

    Their ratio is the Allan variance of `position` [bead, frame]. `frame` numbers the frames, of
    which the file may lack some.
    """
    # With the frames along the first axis, each sum of pairs runs over whole rows.
    total = np.full((frame[-1] + 1, len(position)), np.nan, np.float32)
    total[frame] = position.T
    lost = np.isnan(total)
    total[lost] = 0
    count = (~lost).astype(np.float32)
    sums = np.zeros((2, OCTAVES, len(position)))
    for octave in range(min(OCTAVES, len(total).bit_length() - 1)):
        even = len(total) // 2 * 2
        first, second = slice(0, even, 2), slice(1, even, 2)
        both_whole = np.minimum(count[first], count[second]) > _WHOLE_BLOCK * 2**octave
        means = total / np.maximum(count, 1) if octave else total
        change = means[second] - means[first]
        change *= both_whole
        sums[0, octave] = np.einsum("ij,ij->j", change, change) / 2
        sums[1, octave] = both_whole.sum(0, np.int32)
        # Each pair becomes a block of the next octave.
        total = total[first] + total[second]
        count = count[first] + count[second]
    return sums.swapaxes(1, 2)


def allan_variance(relaxation: Array, interval: Array, exposure: Array, frames: Array) -> Array:
    """Returns a harmonic well's Allan variance over kT/kappa, for blocks of so many `frames`.

    A frame is a mean over the `exposure`, and all three times are in s. With no dead time this is
    Eq. 17 of Lansdorp and Saleh, Rev. Sci. Instrum. 83, 025115 (2012).
    """
    a = np.maximum(exposure / relaxation, 1e-5)  # below this, rounding spoils the next line
    b = interval / relaxation
    frame_variance = 2 * (a + np.expm1(-a)) / a**2
    next_covariance = np.exp(np.minimum(a - b, 0)) * (np.expm1(-a) / a) ** 2
    fading = -np.expm1(-b)  # the share of the covariance that each further frame loses

    def variance_of_mean(m: Array) -> Array:
        between = 2 * next_covariance * (m * fading + np.expm1(-m * b)) / (m * fading) ** 2
        return np.asarray(frame_variance / m + between)

    return 2 * (variance_of_mean(frames) - variance_of_mean(2 * frames))


def wall_factor(extension: Array, radius: Array | float) -> Array:
    """Returns Faxen's factor on the drag of a sphere that moves along a wall, at this gap in nm."""
    u = radius / (np.maximum(extension, 0) + radius)
    factor: Array = 1 / (1 - 9 * u / 16 + u**3 / 8 - 45 * u**4 / 256 - u**5 / 16)
    return factor


def stokes_drag(radius: float, temperature: float) -> float:
    """Returns the drag in pN s/nm of a sphere of `radius` nm, in water at `temperature` K."""
    viscosity = 2.414e-11 * 10 ** (247.8 / (temperature - 140))  # Vogel's equation, in pN s/nm^2
    return float(6 * np.pi * viscosity * radius)


class Camera(NamedTuple):
    """How the positions were sampled."""

    interval: Array  # s, by group
    exposure: Array  # s, by group
    noise: float  # of the tracking, in nm; NaN if it is not known


class Wells(NamedTuple):
    """The harmonic wells that were fitted along one axis, by [bead, group].

    Errors are relative, and infinite if nothing is known.
    """

    stiffness: Array  # pN/nm
    covariance: Array  # of the logarithms of the stiffnesses, [bead, group, group]
    relaxation: Array  # s
    drag: Array  # by bead, in pN s/nm, far from the wall
    drag_error: Array
    noise: Array  # by bead, the variance of the tracking in nm^2
    duration: Array  # s of rest
    deviance: Array  # of the shortest blocks: a chi-square for comparing two cameras

    @property
    def error(self) -> Array:
        """The relative error of each stiffness."""
        return np.where(np.isnan(self.stiffness), np.inf, _standard_errors(self.covariance))

    @property
    def measurable(self) -> Mask:
        """Whether each stiffness is known well enough, from a rest that is long enough.

        In a shorter rest, a bead seems to diffuse freely, and any stiffness fits.
        """
        return (self.error < _WORST_ERROR) & (self.duration > SHORTEST_REST * self.relaxation)


class Motion(NamedTuple):
    """The beads' fluctuations along one axis, and all that is needed to model them."""

    sums: Array  # from `allan_sums`, as [2, bead, group, octave]
    wall: Array  # the factor on each bead's drag, by [bead, group]
    camera: Camera
    kT: float  # pN nm

    @property
    def pairs(self) -> Array:
        """The number of pairs of blocks, by [bead, group, octave]."""
        return np.asarray(self.sums[1])

    @property
    def variances(self) -> Array:
        """The measured Allan variances in nm^2, by [bead, group, octave]; zero without data."""
        return np.nan_to_num(robust.ratio(self.sums[0], self.pairs))

    @property
    def present(self) -> Mask:
        """Whether each [bead, group] has enough frames to fit, and moves at all."""
        return (self.pairs[..., 1] >= _FEWEST_PAIRS) & (self.sums[0, ..., 0] > 0)


class _ScoringStep(NamedTuple):
    """One step of Fisher scoring, for each bead's parameters."""

    change: Array
    covariance: Array
    excess: Array  # the measured Allan variance over the expected one, before the step


def _standard_errors(covariance: Array) -> Array:
    """Returns the roots of the diagonal of each bead's covariance."""
    return np.asarray(np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))))


def _noise_prior(camera: Camera) -> tuple[float, float]:
    """Returns the tracking noise's variance and its error in nm^2, from any stuck beads."""
    if np.isnan(camera.noise):
        return _USUAL_NOISE**2, 2 * _USUAL_NOISE**2 + _LEAST_NOISE_ERROR
    return camera.noise**2, camera.noise**2 / 2 + _LEAST_NOISE_ERROR


def _relaxation(motion: Motion, parameters: Array) -> Array:
    """Returns the relaxation time of each [bead, group] in s, which is drag over stiffness."""
    log_time = parameters[:, [_DRAG]] - parameters[:, _STIFFNESSES]
    return np.exp(np.clip(log_time, -25, 8)) * motion.wall  # the limits keep a wild step finite


def _weights(motion: Motion, parameters: Array) -> Array:
    """Returns half the degrees of freedom of each Allan variance, or zero if it is not used."""
    longest = _SLOWEST * _relaxation(motion, parameters) / motion.camera.interval
    longest = np.maximum(longest, _BLOCK_FRAMES[_SHORT_OCTAVES - 1])
    is_short_enough = longest[..., None] >= _BLOCK_FRAMES
    return np.asarray(motion.pairs * motion.present[..., None] * is_short_enough / 2)


def _expected_variances(motion: Motion, parameters: Array, octaves: int) -> tuple[Array, Array]:
    """Returns the expected Allan variances [bead, group, octave], and their logarithm's slopes.

    The slopes are along a last axis: by the group's log stiffness, the log drag, and the noise.
    """
    frames = _BLOCK_FRAMES[:octaves]
    interval, exposure = motion.camera.interval[:, None], motion.camera.exposure[:, None]
    relaxation = _relaxation(motion, parameters)[..., None]
    equipartition = motion.kT * np.exp(-parameters[:, _STIFFNESSES, None])

    def thermal_at(relaxation: Array) -> Array:
        shape = np.maximum(allan_variance(relaxation, interval, exposure, frames), 1e-9)
        return np.asarray(equipartition * shape)

    thermal = thermal_at(relaxation)
    expected = thermal + parameters[:, _NOISE, None, None] / frames
    by_drag = (thermal_at(relaxation * _NUDGE) - thermal) / np.log(_NUDGE) / expected
    by_stiffness = -thermal / expected - by_drag
    by_noise = 1 / (frames * expected)
    return expected, np.stack([by_stiffness, by_drag, by_noise], -1)


def _information(by_group: Array) -> Array:
    """Returns each bead's Fisher information, from the 3 by 3 matrix of each of its groups.

    A stiffness belongs to one group, while the drag and the noise belong to all.
    """
    beads, groups = by_group.shape[:2]
    each = np.arange(groups)
    information = np.zeros((beads, groups + 2, groups + 2))
    information[:, each, each] = by_group[..., 0, 0]
    information[:, :groups, groups:] = by_group[..., 0, 1:]
    information[:, groups:, :groups] = by_group[..., 0, 1:].swapaxes(1, 2)
    information[:, groups:, groups:] = by_group[..., 1:, 1:].sum(axis=1)
    return information


def _scoring_step(motion: Motion, parameters: Array, weight: Array) -> _ScoringStep:
    """Returns the step of Fisher scoring from `parameters` towards the largest likelihood."""
    octaves = max(_SHORT_OCTAVES, int(np.count_nonzero(weight.any(axis=(0, 1)))))
    expected, slopes = _expected_variances(motion, parameters, octaves)
    excess = motion.variances[..., :octaves] / expected
    weighted = slopes * weight[..., :octaves, None]
    information = _information(weighted.swapaxes(-1, -2) @ slopes)
    by_group = np.einsum("bgoi,bgo->bgi", weighted, np.minimum(excess - 1, _LARGEST_EXCESS))
    score = np.column_stack([by_group[..., 0], by_group[..., 1:].sum(axis=1)])

    usual_noise, noise_error = _noise_prior(motion.camera)
    prior_information = np.full(parameters.shape[1], _RIDGE)
    prior_information[_NOISE] = noise_error**-2
    information += np.diag(prior_information)
    score[:, _NOISE] += (usual_noise - parameters[:, _NOISE]) / noise_error**2
    covariance = np.linalg.inv(information)
    return _ScoringStep((covariance @ score[..., None])[..., 0], covariance, excess)


def _first_guess(motion: Motion) -> Array:
    """Returns each bead's parameters, from the first peak of its Allan variance in each group."""
    present = motion.present
    enough = motion.pairs * present[..., None] >= _FEWEST_FOR_PEAK
    variances = np.where(enough, motion.variances, 0)
    peak = (np.diff(variances, append=0.0) <= 0).argmax(axis=-1)
    height = np.maximum(np.take_along_axis(variances, peak[..., None], -1)[..., 0], 1e-3)
    stiffness = _PEAK_HEIGHT * motion.kT / height
    relaxation = _BLOCK_FRAMES[peak] * motion.camera.interval / _PEAK_TIME
    drag = robust.median(np.where(present, stiffness * relaxation / motion.wall, np.nan))
    drag = np.nan_to_num(drag, nan=_USUAL_DRAG)
    noise = np.full(len(drag), _noise_prior(motion.camera)[0])
    return np.column_stack([np.log(stiffness), np.log(drag), noise])


def _parameters_of(wells: Wells) -> Array:
    """Returns the parameters of fitted wells, with a harmless number for any that is missing."""
    logarithms = np.log(np.column_stack([wells.stiffness, wells.drag]))
    return np.column_stack([np.nan_to_num(logarithms, nan=np.log(_USUAL_DRAG)), wells.noise])


def _wells_of(motion: Motion, parameters: Array, step: _ScoringStep, fitted: Mask) -> Wells:
    """Returns the wells after a last `step`. Those [bead, group] that are not `fitted` are NaN."""
    has_drag = fitted.any(axis=1)
    pairs = motion.pairs * fitted[..., None]
    excess = np.maximum(step.excess[..., :_SHORT_OCTAVES], 1e-9)
    return Wells(
        stiffness=np.where(fitted, np.exp(parameters[:, _STIFFNESSES]), np.nan),
        covariance=step.covariance[:, _STIFFNESSES, _STIFFNESSES],
        relaxation=np.where(fitted, _relaxation(motion, parameters), np.nan),
        drag=np.where(has_drag, np.exp(parameters[:, _DRAG]), np.nan),
        drag_error=np.where(has_drag, _standard_errors(step.covariance)[:, _DRAG], np.inf),
        noise=np.maximum(parameters[:, _NOISE], 0),
        duration=2 * pairs[..., 0] * motion.camera.interval,
        deviance=(pairs[..., :_SHORT_OCTAVES] * (excess - 1 - np.log(excess))).sum(axis=-1),
    )


def fit_wells(motion: Motion, start: Wells | None = None) -> Wells:
    """Returns the most likely wells, by Fisher scoring from `start` or else from a first guess.

    A well that is too fast for the camera gets its drag from the bead's slower ones.
    """
    parameters = _first_guess(motion) if start is None else _parameters_of(start)
    rough_steps = _ROUGH_STEPS if start is None else 0
    for iteration in range(_MOST_STEPS):
        if iteration in (0, rough_steps):
            weight = _weights(motion, parameters)
        step = _scoring_step(motion, parameters, weight)
        change = step.change.copy()
        change[:, _LOGARITHMS] = np.clip(change[:, _LOGARITHMS], -_LONGEST_STEP, _LONGEST_STEP)
        parameters += change if iteration < _FULL_STEPS else change * _DAMPING
        parameters[:, _NOISE] = np.maximum(parameters[:, _NOISE], 0)
        errors = _standard_errors(step.covariance)
        still_changes = (np.abs(change) > _CONVERGED * errors)[:, _LOGARITHMS].any()
        if iteration >= rough_steps and not still_changes:
            break
    diverges = np.abs(change) > errors
    fitted = motion.present & ~diverges[:, _STIFFNESSES] & ~diverges[:, [_DRAG]]
    return _wells_of(motion, parameters, step, fitted)


def debiased(motion: Motion, wells: Wells, expected: Array) -> Wells:
    """Returns the wells that one step of scoring gives, from a smooth law's `expected` stiffnesses.

    In a rest of a few relaxation times, the most likely stiffness is too high on average, and its
    error is smallest when it is highest. One step of scoring is linear in the Allan variances, so
    it has neither fault. A well that contradicts the law keeps its own estimate.
    """
    most_likely = _parameters_of(wells)
    fitted = np.isfinite(wells.stiffness)
    own = most_likely[:, _STIFFNESSES]
    by_law = np.where(fitted & (expected > 0), np.log(np.abs(expected) + 1e-30), own)
    parameters = most_likely.copy()
    parameters[:, _STIFFNESSES] = by_law
    step = _scoring_step(motion, parameters, _weights(motion, parameters))
    errors = _standard_errors(step.covariance)[:, _STIFFNESSES]
    from_law = np.maximum(np.abs(own - by_law), np.abs(step.change[:, _STIFFNESSES]))
    contradicts = fitted & (from_law > _CONTRADICTS * errors)
    if contradicts.any():
        parameters[:, _STIFFNESSES] = np.where(contradicts, own, by_law)
        step = _scoring_step(motion, parameters, _weights(motion, parameters))
    longest = _CONTRADICTS * _WORST_ERROR
    parameters += np.clip(step.change, -longest, longest)
    return _wells_of(motion, parameters, step, fitted & (errors < _WORST_ERROR))


def drag_is_resolved(wells: Wells, camera: Camera) -> Mask:
    """Whether each bead is slow enough, at some force, for stiffness and drag to be told apart."""
    is_slow = (wells.relaxation > camera.exposure / _FASTEST_WELL).any(axis=1)
    return np.asarray(is_slow & (wells.drag_error < _WORST_DRAG_ERROR))
