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
_USUAL_NOISE = 2.0  # nm, where no stuck bead shows it


def allan_sums(position: robust.Values, frame: Index) -> Array:
    """Of [bead, frame]: sums of half squared differences, and their counts, as [2, bead, octave].

    `frame` numbers the frames, of which the file may lack some.
    """
    grid = np.full((len(position), frame[-1] + 1), np.nan, np.float32)
    grid[:, frame] = position
    known = grid == grid
    total, count = np.where(known, grid, 0), known.astype(np.float32)
    sums = np.zeros((2, len(position), OCTAVES))
    for octave in range(min(OCTAVES, grid.shape[1].bit_length() - 1)):
        even = total.shape[1] // 2 * 2
        first, second = slice(0, even, 2), slice(1, even, 2)
        whole = np.minimum(count[:, first], count[:, second]) > 0.85 * 2**octave
        means = total / np.maximum(count, 1)
        change = (means[:, second] - means[:, first]) * whole
        sums[:, :, octave] = np.einsum("ij,ij->i", change, change) / 2, whole.sum(axis=1)
        total, count = total[:, first] + total[:, second], count[:, first] + count[:, second]
    return sums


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
    deviance: Array  # by bead, of the shortest blocks: a chi-square for comparing two cameras

    @property
    def error(self) -> Array:
        """Of the stiffness."""
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        return np.where(np.isnan(self.stiffness), np.inf, np.sqrt(np.abs(variance)))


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


def fit_wells(sums: Array, wall: Array, camera: Camera, kT: float) -> Wells:
    """From `allan_sums` as [2, bead, group, octave]. A bead has one drag, times `wall`.

    So a well that is too fast for the camera borrows its drag from the bead's slower ones.
    """
    count, seen = sums[1], np.nan_to_num(robust.ratio(sums[0], sums[1]))
    present: Mask = (count[..., 1] >= 8) & (seen[..., 0] > 0)
    count = count * present[..., None]
    beads, groups = present.shape
    stiffness, relaxation = _start(seen, count, camera, kT)
    drag = robust.median(np.where(present, stiffness * relaxation / wall, np.nan))
    # The noise is fitted too, leaning on what the stuck beads show.
    usual = (_USUAL_NOISE if np.isnan(camera.noise) else camera.noise) ** 2
    leeway = (2 * usual if np.isnan(camera.noise) else usual / 2) + 0.25
    x = np.column_stack(
        [np.log(stiffness), np.log(np.nan_to_num(drag, nan=1e-5)), np.full(beads, usual)]
    )
    timing = camera.interval[:, None], camera.exposure[:, None], _FRAMES
    own = np.arange(groups)
    for attempt in range(40):
        relaxation = np.exp(np.clip(x[:, [groups]] - x[:, :groups], -25, 8)) * wall
        variance = (kT * np.exp(-x[:, :groups]))[..., None]
        motion, slower = (
            variance * np.maximum(allan_variance(relaxation[..., None] * f, *timing), 1e-9)
            for f in (1.0, 1.001)
        )
        if attempt in (0, 3):
            longest = np.maximum(_SLOWEST * relaxation / camera.interval, 8)
            weight = count * (longest[..., None] >= _FRAMES) / 2
        expected = motion + x[:, -1, None, None] / _FRAMES
        by_drag = (slower - motion) / np.log(1.001) / expected
        slopes = np.stack([-motion / expected - by_drag, by_drag, 1 / (_FRAMES * expected)], -1)
        weighted = slopes * weight[..., None]
        blocks = weighted.swapaxes(-1, -2) @ slopes
        pulls = np.einsum("bgoi,bgo->bgi", weighted, np.minimum(seen / expected - 1, 5))
        information = np.zeros((beads, groups + 2, groups + 2))
        information[:, own, own] = blocks[..., 0, 0]
        information[:, :groups, groups:] = blocks[..., 0, 1:]
        information[:, groups:, :groups] = blocks[..., 0, 1:].swapaxes(1, 2)
        information[:, groups:, groups:] = blocks[..., 1:, 1:].sum(axis=1)
        information += np.diag([*[1e-4] * (groups + 1), leeway**-2])
        score = np.column_stack([pulls[..., 0], pulls[..., 1:].sum(axis=1)])
        score[:, -1] += (usual - x[:, -1]) / leeway**2
        change = np.linalg.solve(information, score[..., None])[..., 0]
        change /= np.maximum(np.abs(change[:, :-1]).max(axis=1, keepdims=True) / 0.7, 1)
        x += change
        x[:, -1] = np.maximum(x[:, -1], 0)
        covariance = np.linalg.inv(information)
        errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        unsettled = (np.abs(change) > 0.02 * errors)[:, :-1].any(axis=1)
        if attempt >= 3 and not unsettled.any():
            break
    present &= ~(np.abs(change) > errors)[:, :-1].any(axis=1, keepdims=True)
    excess = np.maximum(seen / expected, 1e-9)[..., :4]
    return Wells(
        deviance=(count[..., :4] * (excess - 1 - np.log(excess))).sum(axis=(1, 2)),
        stiffness=np.where(present, np.exp(x[:, :groups]), np.nan),
        covariance=covariance[:, :groups, :groups],
        relaxation=np.where(present, relaxation, np.nan),
        drag=np.where(present.any(axis=1), np.exp(x[:, groups]), np.nan),
        drag_error=np.where(present.any(axis=1), errors[:, groups], np.inf),
    )


def resolved(wells: Wells, camera: Camera) -> Mask:
    """The beads that are slow enough, at some force, for stiffness and drag to be told apart."""
    slow: Mask = (wells.relaxation > camera.exposure / 4).any(axis=1) & (wells.drag_error < 0.2)
    return slow


def stokes_drag(radius: float, temperature: float) -> float:
    """In water, in pN s/nm, with Vogel's equation for its viscosity."""
    viscosity = 2.414e-11 * 10 ** (247.8 / (temperature - 140))  # pN s/nm^2
    return float(6 * np.pi * viscosity * radius)
