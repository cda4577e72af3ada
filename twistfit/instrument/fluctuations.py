"""The stiffness of a bead's well and its drag, from the Allan variance of its position.

Differences between disjoint pairs of block means are the coefficients of the Haar wavelet, and
are nearly independent. So each sum of their squares is a chi-square, and their likelihood gives
honest errors. All beads are fitted at once, by Fisher scoring.
"""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from . import robust

OCTAVES = 14
_FRAMES = 2.0 ** np.arange(OCTAVES)
_SLOWEST = 12  # relaxation times; longer blocks add little but drift
WORST_ERROR = 0.3  # a stiffness that is known less well counts as not measured
SHORTEST_REST = 8  # relaxation times
_CONTRADICTS = 3.5  # standard errors
_LONGEST_STEP = 0.7  # of the scoring, in a logarithm: a factor of two
_FULL_STEPS = 10
_LARGEST_EXCESS = 8  # an Allan variance that is so many times too large pulls no harder
_USUAL_DRAG = 1e-5  # pN s/nm, of a bead of 1 um
_USUAL_NOISE = 2.0  # nm, where no stuck bead shows it


def allan_sums(position: robust.Values, frame: Index) -> Array:
    """Of [bead, frame]: sums of half squared differences, and their counts, as [2, bead, octave].

    `frame` numbers the frames, of which the file may lack some.
    """
    # With the frames along the first axis, each sum of pairs runs over whole rows.
    total = np.full((frame[-1] + 1, len(position)), np.nan, np.float32)
    total[frame] = position.T
    lost = np.isnan(total)
    total[lost] = 0
    count, sums = (~lost).astype(np.float32), np.zeros((2, OCTAVES, len(position)))
    for octave in range(min(OCTAVES, len(total).bit_length() - 1)):
        even = len(total) // 2 * 2
        first, second = slice(0, even, 2), slice(1, even, 2)
        whole = np.minimum(count[first], count[second]) > 0.85 * 2**octave
        means = total / np.maximum(count, 1) if octave else total
        change = means[second] - means[first]
        change *= whole
        sums[:, octave] = np.einsum("ij,ij->j", change, change) / 2, whole.sum(0, np.int32)
        total, count = total[first] + total[second], count[first] + count[second]
    return sums.swapaxes(1, 2)


def allan_variance(relaxation: Array, interval: Array, exposure: Array, frames: Array) -> Array:
    """Over kT/kappa, for blocks of `frames`, each a mean over the camera's exposure.

    With no dead time: Lansdorp and Saleh, Rev. Sci. Instrum. 83, 025115 (2012), Eq. 17.
    """
    a, b = np.maximum(exposure / relaxation, 1e-5), interval / relaxation
    own = 2 * (a + np.expm1(-a)) / a**2
    next_one = np.exp(np.minimum(a - b, 0)) * (np.expm1(-a) / a) ** 2
    fading = -np.expm1(-b)

    def of_mean(m: Array) -> Array:
        variance: Array = (
            own / m + 2 * next_one * (m * fading + np.expm1(-m * b)) / (m * fading) ** 2
        )
        return variance

    return 2 * (of_mean(frames) - of_mean(2 * frames))


def wall_factor(extension: Array, radius: Array | float) -> Array:
    """Faxen's factor on the drag of a sphere that moves along a wall."""
    u = radius / (np.maximum(extension, 0) + radius)
    factor: Array = 1 / (1 - 9 * u / 16 + u**3 / 8 - 45 * u**4 / 256 - u**5 / 16)
    return factor


class Wells(NamedTuple):
    """By [bead, group]; `drag` by bead. Errors are relative, and infinite if nothing is known."""

    stiffness: Array  # pN/nm
    covariance: Array  # of the logarithms of the stiffnesses, [bead, group, group]
    relaxation: Array  # s
    drag: Array  # pN s/nm, far from the wall
    drag_error: Array
    noise: Array  # the variance of the tracking, by bead
    duration: Array  # s of rest
    deviance: Array  # of the shortest blocks: a chi-square for comparing two cameras

    @property
    def error(self) -> Array:
        """Of the stiffness."""
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        return np.where(np.isnan(self.stiffness), np.inf, np.sqrt(np.abs(variance)))

    @property
    def measurable(self) -> Mask:
        """In a shorter rest, a bead seems to diffuse freely, and any stiffness fits."""
        return (self.error < WORST_ERROR) & (self.duration > SHORTEST_REST * self.relaxation)


class Camera(NamedTuple):
    """For each group, in s; and the tracking noise in nm, NaN if it is not known."""

    interval: Array
    exposure: Array
    noise: float


def _start(seen: Array, count: Array, camera: Camera, kT: float) -> tuple[Array, Array]:
    """The Allan variance peaks at 1.9 relaxation times, where it is 0.38 kT/kappa."""
    seen = np.where(count >= 4, seen, 0)
    peak = (np.diff(seen, append=0.0) <= 0).argmax(axis=-1)
    height = np.maximum(np.take_along_axis(seen, peak[..., None], -1)[..., 0], 1e-3)
    return 0.38 * kT / height, _FRAMES[peak] * camera.interval / 1.9


class _Scoring(NamedTuple):
    """One step of Fisher scoring, along [log stiffness of each group, log drag, noise]."""

    change: Array
    covariance: Array
    relaxation: Array
    excess: Array  # the Allan variance over the expected one


class Motion(NamedTuple):
    """Along one axis. A bead has one drag, times `wall` [bead, group]."""

    sums: Array  # from `allan_sums`, as [2, bead, group, octave]
    wall: Array
    camera: Camera
    kT: float

    @property
    def seen(self) -> Array:
        """The Allan variances."""
        return np.nan_to_num(robust.ratio(self.sums[0], self.sums[1]))

    @property
    def present(self) -> Mask:
        """By [bead, group]."""
        return (self.sums[1, ..., 1] >= 8) & (self.sums[0, ..., 0] > 0)

    @property
    def noise_prior(self) -> tuple[float, float]:
        """The variance of the tracking and its error, from the stuck beads if there are any."""
        unknown = np.isnan(self.camera.noise)
        usual = (_USUAL_NOISE if unknown else self.camera.noise) ** 2
        return usual, (2 * usual if unknown else usual / 2) + 0.25

    def relaxation(self, x: Array) -> Array:
        """In s."""
        return np.exp(np.clip(x[:, [-2]] - x[:, :-2], -25, 8)) * self.wall

    def weights(self, x: Array) -> Array:
        """Half the degrees of freedom of each Allan variance that is used."""
        longest = np.maximum(_SLOWEST * self.relaxation(x) / self.camera.interval, 8)
        return np.asarray(
            self.sums[1] * self.present[..., None] * (longest[..., None] >= _FRAMES) / 2
        )

    def scored(self, x: Array, weight: Array) -> _Scoring:
        """The step from `x` towards the largest likelihood."""
        (beads, groups), (usual, leeway) = self.wall.shape, self.noise_prior
        octaves = max(4, np.count_nonzero(weight.any(axis=(0, 1))))
        frames, weight, own = _FRAMES[:octaves], weight[..., :octaves], np.arange(groups)
        timing = self.camera.interval[:, None], self.camera.exposure[:, None], frames
        relaxation, variance = self.relaxation(x), self.kT * np.exp(-x[:, :groups, None])
        motion, slower = (
            variance * np.maximum(allan_variance(relaxation[..., None] * f, *timing), 1e-9)
            for f in (1.0, 1.001)
        )
        expected = motion + x[:, -1, None, None] / frames
        by_drag, excess = (
            (slower - motion) / np.log(1.001) / expected,
            self.seen[..., :octaves] / expected,
        )
        slopes = np.stack([-motion / expected - by_drag, by_drag, 1 / (frames * expected)], -1)
        weighted = slopes * weight[..., None]
        blocks = weighted.swapaxes(-1, -2) @ slopes
        pulls = np.einsum("bgoi,bgo->bgi", weighted, np.minimum(excess - 1, _LARGEST_EXCESS))
        information = np.zeros((beads, groups + 2, groups + 2))
        information[:, own, own] = blocks[..., 0, 0]
        information[:, :groups, groups:] = blocks[..., 0, 1:]
        information[:, groups:, :groups] = blocks[..., 0, 1:].swapaxes(1, 2)
        information[:, groups:, groups:] = blocks[..., 1:, 1:].sum(axis=1)
        information += np.diag([*[1e-4] * (groups + 1), leeway**-2])
        score = np.column_stack([pulls[..., 0], pulls[..., 1:].sum(axis=1)])
        score[:, -1] += (usual - x[:, -1]) / leeway**2
        covariance = np.linalg.inv(information)
        return _Scoring((covariance @ score[..., None])[..., 0], covariance, relaxation, excess)


def _parameters(wells: Wells) -> Array:
    logs = np.log(np.column_stack([wells.stiffness, wells.drag]))
    return np.column_stack([np.nan_to_num(logs, nan=np.log(_USUAL_DRAG)), wells.noise])


def _wells(motion: Motion, x: Array, step: _Scoring, present: Mask) -> Wells:
    excess, fitted = np.maximum(step.excess[..., :4], 1e-9), present.any(axis=1)
    count = motion.sums[1] * present[..., None]
    return Wells(
        stiffness=np.where(present, np.exp(x[:, :-2]), np.nan),
        covariance=step.covariance[:, :-2, :-2],
        relaxation=np.where(present, motion.relaxation(x), np.nan),
        drag=np.where(fitted, np.exp(x[:, -2]), np.nan),
        drag_error=np.where(fitted, np.sqrt(np.abs(step.covariance[:, -2, -2])), np.inf),
        noise=np.maximum(x[:, -1], 0),
        duration=2 * count[..., 0] * motion.camera.interval,
        deviance=(count[..., :4] * (excess - 1 - np.log(excess))).sum(axis=-1),
    )


def fit_wells(motion: Motion, start: Wells | None = None) -> Wells:
    """A well that is too fast for the camera gets its drag from the bead's slower ones."""
    present = motion.present
    if start is None:
        count = motion.sums[1] * present[..., None]
        stiffness, relaxation = _start(motion.seen, count, motion.camera, motion.kT)
        drag = robust.median(np.where(present, stiffness * relaxation / motion.wall, np.nan))
        noise = np.full(len(drag), motion.noise_prior[0])
        x = np.column_stack(
            [np.log(stiffness), np.log(np.nan_to_num(drag, nan=_USUAL_DRAG)), noise]
        )
    else:
        x = _parameters(start)
    settled = 0 if start else 3  # steps until the relaxation times can choose the blocks
    for attempt in range(40):
        if attempt in (0, settled):
            weight = motion.weights(x)
        step = motion.scored(x, weight)
        change = step.change.copy()
        change[:, :-1] = np.clip(change[:, :-1], -_LONGEST_STEP, _LONGEST_STEP)
        # Where a rest hardly shows the well, full steps may swing about the maximum for good.
        x += change * (1 if attempt < _FULL_STEPS else 0.4)
        x[:, -1] = np.maximum(x[:, -1], 0)
        errors = np.sqrt(np.abs(np.diagonal(step.covariance, axis1=1, axis2=2)))
        if attempt >= settled and not (np.abs(change) > 0.05 * errors)[:, :-1].any():
            break
    moving = np.abs(change) > errors
    return _wells(motion, x, step, present & ~moving[:, :-2] & ~moving[:, [-2]])


def debiased(motion: Motion, wells: Wells, expected: Array) -> Wells:
    """The one-step estimates from the `expected` stiffnesses, which come from a smooth law.

    In a rest of a few relaxation times, the most likely stiffness is too high on average, and its
    error is smallest when it is highest. One step of scoring is linear in the Allan variances, so
    it has neither fault. A well that contradicts the law keeps its own estimate.
    """
    own, present = _parameters(wells), np.isfinite(wells.stiffness)
    x = own.copy()
    x[:, :-2] = np.where(present & (expected > 0), np.log(np.abs(expected) + 1e-30), own[:, :-2])
    step = motion.scored(x, motion.weights(x))
    errors = np.sqrt(np.abs(np.diagonal(step.covariance, axis1=1, axis2=2)))[:, :-2]
    apart = np.maximum(np.abs(own - x), np.abs(step.change))[:, :-2]
    if (far := present & (apart > _CONTRADICTS * errors)).any():
        x[:, :-2] = np.where(far, own[:, :-2], x[:, :-2])
        step = motion.scored(x, motion.weights(x))
    x += np.clip(step.change, -_CONTRADICTS * WORST_ERROR, _CONTRADICTS * WORST_ERROR)
    return _wells(motion, x, step, present & (errors < WORST_ERROR))


def resolved(wells: Wells, camera: Camera) -> Mask:
    """The beads that are slow enough, at some force, for stiffness and drag to be told apart."""
    slow: Mask = (wells.relaxation > camera.exposure / 4).any(axis=1) & (wells.drag_error < 0.2)
    return slow


def stokes_drag(radius: float, temperature: float) -> float:
    """In water, in pN s/nm, with Vogel's equation for its viscosity."""
    viscosity = 2.414e-11 * 10 ** (247.8 / (temperature - 140))  # pN s/nm^2
    return float(6 * np.pi * viscosity * radius)
