"""Tethers that do not respond to twist, from the start or from some point of the run on.

A nick in mid-run is a change point, after which each curve is flat. It is sought with the curves
of ordinary DNA, and then tested against a fit of the molecule's other points.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..curves.grouping import members
from ..curves.template import Match
from ..errors import DataError, Level, Notice, listed
from ..fitting.evaluation import chain_at, relative_to_length
from ..fitting.gathering import clock_times
from ..fitting.problem import ABSOLUTE, Points, Problem, per_molecule, slot
from ..fitting.start import build_problem
from ..fitting.steps import fit_problem
from ..measurements.dataset import Dataset, some_points
from ..settings import Settings
from ..settings.parameters import usual_range
from ..theory.buckling import buckling_tau, whole_curve
from ..theory.response import respond
from ..theory.rod import Chain
from ..theory.terms import Array, Index, Mask
from ..theory.torque import sigma_at
from .causes import as_preset

_MOST_POINTS = 100_000
_FORCES = (0.2, 6.5)  # pN; below there is no crown, and above nothing buckles
# In pN nm. Unwound DNA melts at about the first, and in low salt at the second. Overwound DNA
# changes its structure above the third. Either way it then stops shortening.
_MELTING, _EARLY_MELTING, _OVERWOUND = -10.5, -7.0, 30.0
_MELTS_FROM = 0.7  # pN
_TEMPLATES = np.array([[1], [0.7]])  # factors on the twist, for ordinary DNA and a softer one
_ORDINARY_D_ERROR = 20.0  # nm, about zero: DNA and RNA differ in its sign
_AMPLITUDES = (0.5, 2.0)  # of an intact molecule's response to twist, over a template's
_CLEAR_DROP = 0.004  # in z/L, below a curve's mean; twist-stretch coupling could hide a smaller one
_FLANK = 0.08  # in z/L; a crown falls by less
_LEAST_HAT = 0.25  # of the fall of ordinary DNA
_LEAST_NOISE = 1e-5  # in z/L; simulated curves may have none
_POOLED_DOF = 4  # that the molecule's usual noise counts for, in that of one curve
# In chi-square. The first two only choose what is tested; the last is four standard errors.
_SLIGHT, _SUSPECT, _SURE = 2.0, 4.0, 16.0
_FEWEST_DOF = 3
_MOST_ALIKE = 0.95  # a correlation between neighbours; a higher one cannot be estimated
# A fit to some of the curves foretells the others no better than this: C in nm, D in nm, turn0.
_LEAST_ERRORS = (8.0, 6.0, 0.5)


class Screened(NamedTuple):
    """The Datasets that are to be fitted, their Problem, and what was found."""

    datasets: Sequence[Dataset]
    problem: Problem
    notices: list[Notice]


class _Curves(NamedTuple):
    """Extensions by curve and then by time, in z/L."""

    place: Index  # among the Problem's points
    curve: Index
    time: Array
    sigma: Array  # from the top, and positive for overwinding
    seen: Array
    templates: Array  # [point, template]: the change that twist makes

    def take(self, which: Index | Mask | slice) -> "_Curves":
        return _Curves._make([column[which] for column in self])


class _Response(NamedTuple):
    """The share of the expected response that is seen, its error, and the evidence for none."""

    share: float
    error: float
    evidence: float


@np.errstate(all="ignore")
def _shortening(chain: Chain, force: Array, sigma: Array, melting: float) -> Array:
    """The change of z/L by twist, through buckling or up to where the helix gives way."""
    buckles = buckling_tau(chain, force) * chain.kT
    for torque, limited in ((melting, np.fmax), (_OVERWOUND, np.fmin)):
        ends = sigma_at(chain, force, np.full(len(force), torque / chain.kT))
        sigma = np.where(buckles < abs(torque), sigma, limited(sigma, ends))
    twisted, relaxed = whole_curve(chain, force, sigma).state, respond(chain, force, 0 * sigma)
    return np.asarray(np.nan_to_num(twisted.z - relaxed.z))


def _ordinary(problem: Problem) -> Chain:
    return problem.chain._replace(A=45, C=100, D=0, F=0, P=20, L=np.inf)


def _sigma(points: Points, top: Array | float, length: Array | float) -> Array:
    """In the file's own sense."""
    return np.asarray(points.sigma + 2 * np.pi * (points.turns - top) / (points.omega0 * length))


def _senses(problem: Problem) -> Array:
    """Those that the curves show, even if the settings do not follow them."""
    shown = np.array([match.sense if match else 0 for match in problem.matches])
    return np.where(shown, shown, problem.senses)


def _times(problem: Problem) -> Array:
    """By the clock or the order of rows."""
    time = problem.points.time
    return time if time.any() else np.arange(len(time), dtype=float)


def _curves(problem: Problem) -> _Curves:
    points, time, x = problem.points, _times(problem), problem.start
    usable = (points.force > _FORCES[0]) & (points.force < _FORCES[1]) & ~points.outlier
    usable &= (points.kind <= ABSOLUTE) & bool(points.sigma.any() or points.turns.any())
    place = np.flatnonzero(usable & ~problem.settings.cuts.outside_forces(points.force))
    place = place[:: 1 + len(place) // _MOST_POINTS]
    place = place[np.lexsort((time[place], points.curve[place]))]
    points, tops = points.take(place), per_molecule(x, "turn0")
    tops = np.array([m.top if m else top for m, top in zip(problem.matches, tops, strict=True)])
    sigma = _sigma(points, tops[points.molecule], per_molecule(x, "L")[points.molecule])
    sigma *= _senses(problem)[points.molecule]
    force, scaled = np.tile(points.force, len(_TEMPLATES)), sigma * _TEMPLATES
    templates = _shortening(_ordinary(problem), force, scaled.ravel(), _MELTING)
    seen = relative_to_length(points, x, points.measured)
    return _Curves(place, points.curve, time[place], sigma, seen, templates.reshape(scaled.shape).T)


def _centred(values: Array, curve: Index) -> Array:
    """Less the mean of each curve. `curve` counts from 0, without gaps."""
    return np.asarray(values - (np.bincount(curve, values) / np.bincount(curve))[curve])


def _redundancy(noise: Array, curves: int) -> float:
    """How many neighbours count as one point. A shallow crown is smooth, and so is drift.

    Taking the mean from each of `curves` lowers the correlation, by Kendall's (1 + 3r) / n.
    One standard error of it is put down to chance.
    """
    alike = float(noise[1:] @ noise[:-1] / (noise @ noise + 1e-30))
    alike += (1 + 3 * alike) * curves / len(noise) - np.sqrt((1 - alike**2) / len(noise))
    alike = float(np.clip(alike, 0, _MOST_ALIKE))
    return (1 + alike) / (1 - alike)


def _response(
    problem: Problem, curves: _Curves, expected: Array, leeway: Sequence[Array] = ()
) -> _Response:
    """Each of `leeway` is how `expected` would change with one standard error of something."""
    curve = np.unique(curves.curve, return_inverse=True)[1]
    dof, least = np.bincount(curve) - 1, _LEAST_NOISE if leeway else _CLEAR_DROP
    if dof.sum() <= _FEWEST_DOF or _centred(expected, curve).min() > -least:
        return _Response(1.0, np.inf, 0.0)
    seen = _centred(curves.seen, curve)
    squares = np.bincount(curve, seen**2)
    variance = (squares + _POOLED_DOF * squares.sum() / dof.sum()) / (dof + _POOLED_DOF)
    weight = (variance + _LEAST_NOISE**2)[curve] ** -0.5
    blocks = float(np.median(problem.points.redundancy[curves.place]))
    shared = max(_redundancy(seen * weight, len(dof)), blocks)
    weight /= np.sqrt(shared)
    seen, expected = seen * weight, _centred(expected, curve) * weight
    size, miss = expected @ expected, seen - expected
    chi2 = miss @ miss
    if leeway:
        slopes = np.array([_centred(change, curve) * weight for change in leeway])
        pull = slopes @ miss
        chi2 -= pull @ np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), pull)
    # The noise is itself estimated, which a short curve does badly.
    evidence = dof.sum() / shared * np.log(max(chi2, 1e-30) / max(seen @ seen, 1e-30))
    return _Response(seen @ expected / size, size**-0.5, evidence)


def _gains(curves: _Curves) -> Array:
    """For each point: twice the log likelihood that its curve gains by being flat from there on."""
    starts = np.flatnonzero(np.diff(curves.curve, prepend=-1))
    sizes = np.diff(starts, append=len(curves.curve))
    curve = np.arange(len(starts)).repeat(sizes)
    seen = _centred(curves.seen, curve)
    shapes = curves.templates.T
    terms, squares = (
        np.array([shapes, shapes**2, shapes * seen]),
        np.bincount(curve, seen**2)[curve],
    )

    def left(sums: Array) -> Array:
        """Of the sum of squares, by the best template."""
        size = np.maximum(sums[1] - sums[0] ** 2 / sizes[curve], 1e-30)
        amplitude = np.clip(sums[2] / size, *_AMPLITUDES)
        return np.asarray(squares - (amplitude * (2 * sums[2] - amplitude * size)).max(0)).clip(0)

    before = terms.cumsum(axis=-1) - terms
    intact = left(np.add.reduceat(terms, starts, axis=-1)[..., curve])
    nicked = left(before - before[..., starts[curve]])
    least = np.minimum(intact[starts], np.minimum.reduceat(nicked, starts))
    usual = np.median((least / np.maximum(sizes - 2, 1))[sizes >= sizes.max() / 2])
    floor = _POOLED_DOF * (usual + _LEAST_NOISE**2)
    dof = sizes[curve] - 1 + _POOLED_DOF
    return np.asarray(dof * np.log((intact + floor) / (nicked + floor)))


def _change_points(curves: _Curves, timed: bool) -> Iterator[tuple[float, Index]]:
    """For each order in which they may have been measured: the best gain, and the flat points."""
    places = np.arange(len(curves.curve))
    for direction in (1,) if timed else (1, -1):
        own = curves.take(places[::direction])
        gains, first = _gains(own), np.diff(own.curve, prepend=-1) != 0
        # What each point adds, so that a sum up to the end of the run is the gain of a nick there.
        added = gains - np.where(np.roll(first, -1), 0, np.roll(gains, -1))
        # A table may have been sorted. Its curves are taken as they stand, backwards, and with the
        # flattest last, which is so free a choice that it must gain more.
        keys = [
            (own.curve, 0.0),
            (-own.curve, _SLIGHT),
            (gains[first][first.cumsum() - 1], _SUSPECT),
        ]
        for key, cost in [(own.time, 0.0)] if timed else keys:
            order = np.argsort(key, kind="stable")
            totals = added[order][::-1].cumsum()[::-1]
            # On the crown a nick hardly shows, so the earliest that is about as likely is taken.
            start = np.argmax(totals > totals.max() - _SLIGHT)
            yield (
                totals.max() - cost - _SLIGHT * (direction < 0),
                places[::direction][order[start:]],
            )


def _kept(datasets: Sequence[Dataset], keep: Mask) -> list[Dataset]:
    """`keep` runs along the Problem's points."""
    parts = np.split(keep, np.cumsum([len(data) for data in datasets]))
    return [
        d if own.all() else some_points(d, own)
        for d, own in zip(datasets, parts, strict=False)
        if own.any()
    ]


def _worth_a_refit(problem: Problem, flat: _Curves) -> bool:
    """Not if twist-stretch coupling explains the points, as it flattens a curve at high force."""
    coupled = _ordinary(problem)._replace(D=_ORDINARY_D_ERROR)
    tilted = _shortening(coupled, problem.points.force[flat.place], flat.sigma, _MELTING)
    expected = flat.templates[:, 0]
    return _response(problem, flat, expected, [tilted - expected]).evidence > _SUSPECT


def _against_the_rest(problem: Problem, rest: Sequence[Dataset], flat: _Curves) -> _Response | None:
    """None if the molecule's other points do not show ordinary DNA."""
    # A method that does not find the zeros foretells a curve too poorly.
    settings = problem.settings
    settings = settings if settings.infer.turns else as_preset(settings, "lab")
    try:
        fit = fit_problem(build_problem(rest, settings))
    except DataError:
        return None
    if (
        slot("C") not in fit.fitted
        or fit.x[slot("C")] < usual_range("C", problem.settings.polymer).low
    ):
        return None
    points, match = problem.points.take(flat.place), fit.problem.matches[0]
    length, top = fit.x[slot("L")], fit.x[slot("turn0")]
    chain = chain_at(fit.problem, fit.x, length, points.omega0)
    C, D, turn0 = np.fmax(fit.stderr[[slot("C"), slot("D"), slot("turn0")]], _LEAST_ERRORS)
    onset = sigma_at(chain, points.force, buckling_tau(chain, points.force))

    def response(sense: float) -> _Response:
        expected, softer, tilted, moved = (
            _shortening(rod, points.force, sense * _sigma(points, at, length), _EARLY_MELTING)
            for rod, at in (
                (chain, top),
                (chain._replace(C=0.9 * chain.C), top),
                (chain._replace(D=chain.D + D), top),
                (chain, top + turn0),
            )
        )
        # The response goes as the square of C, so it falls to nothing at half its first slope.
        by_C = (softer - expected) * C / (0.1 * chain.C) / 2
        leeway = np.array([by_C, tilted - expected, moved - expected])
        whole = _response(problem, flat, expected, [*leeway])
        # A wrong force moves the onset of buckling, so a flank may be missing from an intact curve.
        own = sense * _sigma(points, top, length) < onset
        if own.sum() <= _FEWEST_DOF:
            return whole
        crown = _response(problem, flat.take(own), expected[own], [*leeway[:, own]])
        return crown if crown.evidence < -_SLIGHT else whole

    # Flat curves may also be the melted side of a molecule that is turned the other way.
    senses = [match.sense] if match and match.sense else [1, -1]
    return min(map(response, senses), key=lambda found: found.evidence)


def _against_ordinary_DNA(problem: Problem, curves: _Curves) -> bool:
    """Whether these points surely show under half, and about none, of its response to twist.

    Whether unwound DNA buckles or melts depends on the salt, so only the lesser fall is expected.
    """
    force = problem.points.force[curves.place]
    least = _shortening(_ordinary(problem), force, curves.sigma, _EARLY_MELTING)
    share, error, _ = _response(problem, curves, least)
    return share < 0.1 + 2 * error and abs(share) + 3 * error < 0.5


def _never_coils(curves: _Curves, match: Match | None) -> bool:
    """Whether no curve falls as a hat does. On a crown alone, the template match must say so."""
    if match and match.both_sides:
        return False  # there is a crown, though a molecule as soft as this may not buckle
    falls = [
        (np.ptp(curves.seen[own]), np.ptp(curves.templates[own, 0]))
        for own in members(curves.curve)
    ]
    coiled = [seen > _LEAST_HAT * expected for seen, expected in falls if expected > _FLANK]
    return not any(coiled) if coiled else not match


def _melting_hint(problem: Problem, flat: _Curves) -> str:
    """Melted DNA is flat too, and nothing may have shown which side melts."""
    points = problem.points.take(flat.place)
    shown = any(
        (match := problem.matches[m]) and match.sense for m in set(points.molecule.tolist())
    )
    force = points.force[flat.templates[:, 0] < -_CLEAR_DROP]
    if shown or problem.settings.reverse_turns is True or (force < _MELTS_FROM).any():
        return ""
    return " Underwound DNA is flat too: if positive turns underwind, use --reverse-turns."


def _nicked_notice(problem: Problem, molecules: list[int], flat: _Curves) -> Notice:
    alone = len(problem.molecules) == 1
    return Notice(
        "nicked",
        f"The extension of {listed(problem.molecules[m] for m in molecules)} does not respond to "
        "twist, as with a nicked tether, so "
        + ("it cannot give C." if alone else "C is wrong. Leave it out, or use --each.")
        + _melting_hint(problem, flat),
    )


def _where(problem: Problem, flat: _Curves) -> tuple[str, str]:
    """The forces of these points, and the row of the first."""
    first = int(flat.place[flat.time.argmin()])
    number = problem.points.dataset[first]
    data = problem.datasets[number]
    row = data.row[first - sum(map(len, problem.datasets[:number]))]
    force = problem.points.force[flat.place]
    forces = [f"{np.median(force[flat.curve == curve]):.3g}" for curve in np.unique(flat.curve)]
    return f"{listed(dict.fromkeys(forces), 5)} pN", f"row {row} of {data.source.path}"


def _in_mid_run(
    problem: Problem, datasets: Sequence[Dataset], molecule: int, curves: _Curves
) -> tuple[Notice, Mask | None] | None:
    """What there is to say of a nick, and the points to leave out, if the rest can stand alone."""
    name, points = problem.molecules[molecule], problem.points
    own = [data for data in datasets if data.name == name]
    timed = all(d.observable == "extension_nm" for d in own) and clock_times(own) is not None
    gain, after = max(_change_points(curves, timed), key=lambda found: found[0])
    if gain < _SUSPECT:
        return None
    chosen = np.isin(np.arange(len(curves.place)), after)
    flat, mine = curves.take(chosen), points.molecule == molecule
    if not _worth_a_refit(problem, flat):
        return None
    if timed:
        lost = mine & (_times(problem) > curves.time[~chosen].max(initial=-np.inf))
    else:
        lost = np.isin(points.curve, flat.curve)
    rest = _kept(datasets, mine & ~lost)
    response = _against_the_rest(problem, rest, flat) if rest else None
    if response is None:
        # A softer molecule buckles later, which leaves a longer crown to be taken for flat.
        if not _against_ordinary_DNA(problem, flat._replace(sigma=flat.sigma * _TEMPLATES.min())):
            return None
    elif response.evidence < _SURE or response.share > 0.15 + 2 * response.error:
        return None
    forces, row = _where(problem, flat)
    if timed and response and problem.settings.infer.glitches:
        message = (
            f"{name} stops responding to twist at about {row}, as when a tether is nicked. It is "
            f"used up to there, which leaves out {lost.sum()} of its {mine.sum()} points."
        )
        return Notice("bead-lost", message, Level.REMARK), lost
    message = (
        f"The extension of {name} does not respond to twist at {forces}, from {row} on, as when a "
        "tether is nicked during the run. That distorts A and C."
    )
    cure = "Leave those points out of the file, or choose the others with --force-range or --where."
    return Notice("nicked", message, cure=cure + _melting_hint(problem, flat)), None


def screen_for_nicks(datasets: Sequence[Dataset], settings: Settings) -> Screened:
    """Names nicked tethers. If glitches are left out, one with a clock is used up to its nick."""
    problem = build_problem(datasets, settings)
    curves, keep = _curves(problem), np.ones(problem.points.size, bool)
    owner = problem.points.molecule[curves.place]
    whole, notices = list[int](), list[Notice]()
    for molecule in np.unique(owner).tolist():
        own, match = curves.take(owner == molecule), problem.matches[molecule]
        if _never_coils(own, match) and _against_ordinary_DNA(problem, own):
            whole.append(molecule)
        elif not (match and match.tent) and (nick := _in_mid_run(problem, datasets, molecule, own)):
            notices.append(nick[0])
            keep &= True if nick[1] is None else ~nick[1]
    if whole:
        notices.insert(0, _nicked_notice(problem, whole, curves.take(np.isin(owner, whole))))
    if keep.all():
        return Screened(datasets, problem, notices)
    datasets = _kept(datasets, keep)
    return Screened(datasets, build_problem(datasets, settings), notices)
