"""What is kept of recordings once their frames are gone: a few numbers per bead and step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError, Notice, listed
from ..reading.recordings.recording import LoadedRecording
from ..reading.recordings.text import Progress
from ..settings.instrument import Instrument
from ..theory.terms import Array, Index, Mask
from . import robust
from .drift import Levels, subtract_drift
from .fluctuations import OCTAVES, allan_sums
from .heights import creep, step_heights
from .losses import blank_repeats, usable_steps
from .polling import interpolate_motors
from .references import find_roles, restlessness, steady_references
from .steps import Step, find_steps
from .timing import synchronised, trimmed

_ALIGNED = 0.03  # turns; further from a quarter turn, the field mixes the camera's axes
_PARKED = 0.25  # turns; an encoder may jitter by less
_FEWEST_RESTING = 16  # frames
_WILDEST = 5000.0  # nm in a second; even lambda DNA at no force lets its bead move less
_SHOWN_FROM = 5_000_000  # frames times beads; fewer are done before a bar could be seen


@dataclass(frozen=True, eq=False)
class StepTable:
    """The last axis of every array runs over the steps. Those with more have one for beads."""

    magnet: Array
    turns: Array
    time: Array
    row: Index
    part: Index  # which recording it is from
    interval: Array  # between its frames
    turning: Mask
    ramp: Mask
    height: Array  # NaN where the bead gave none
    error: Array
    frames: Array
    spread: Array  # the standard deviation of the height
    low: Array  # the height of the lowest frames
    swing: Array  # the standard deviation sideways; NaN without x and y
    allan: Array  # [axis at whole turns, sums or counts, octave, bead, step]


class Trace(NamedTuple):
    """One bead's height in every frame, less the drift, for a figure."""

    bead: str
    time: Array
    height: Array
    used: Mask
    magnet: Array | None
    turns: Array | None


@dataclass(eq=False)
class Part:
    """What there is to say of one recording."""

    path: str
    sha256: str
    frames: int
    skipped: int
    interval: float
    references: list[str]
    stuck: list[str]  # and no reference
    drift_removed: bool
    creep: tuple[float, float]  # the drift in nm that is left over the run, and its error
    noise: float  # lateral, in nm
    lateral: bool
    has_magnet: bool
    endings: dict[str, str]
    understood: list[str]
    notices: list[Notice]


@dataclass(eq=False)
class Run:
    """One or several recordings of the same beads. Reference beads are not among `beads`."""

    instrument: Instrument
    beads: list[str] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    trace: Trace | None = None
    unwanted: set[str] = field(default_factory=set)  # they help to calibrate, but draw no warning
    joined: bool = False  # to tables of the same beads, which may be at other turns
    _tables: list[tuple[list[str], StepTable]] = field(default_factory=list)
    _levels: Levels = field(default_factory=dict)

    def add(
        self,
        recording: LoadedRecording,
        named: Sequence[str],
        traced: Sequence[str] | None,
        progress: Progress | None,
    ) -> None:
        """Uses the recording up. `named` are references; the first of `traced` keeps its frames."""

        def done(stage: int) -> None:
            if progress and recording.z.size > _SHOWN_FROM:
                progress("Reducing (stages)", stage, 3)

        done(0)
        recording.z *= np.float32(self.instrument.z_factor)
        blank_repeats(recording)
        motion = restlessness(recording)
        _check_scale(recording, motion)
        roles = find_roles(recording, named, motion)
        others, some = roles.tethers, robust.sample(roles.tethers)
        abrupt = interpolate_motors(recording, some)
        steps = find_steps(recording, some, self.instrument.settling)
        references = steady_references(recording, steps, roles)
        drift = subtract_drift(recording, references, others, self._levels)
        steps = trimmed(recording, synchronised(recording, steps, some, abrupt), some)
        done(1)
        names = [recording.beads[bead] for bead in others]
        shown = next((n for n in [*(traced or ()), *names] if n in names), names[0])
        raw = recording.z[recording.beads.index(shown)].astype(float)
        heights = step_heights(recording, steps, drift.added_noise)
        usable, endings = usable_steps(recording, steps, heights)
        done(2)
        if traced is not None and self.trace is None:
            self.trace = _trace(recording, shown, raw, steps, usable)
        start = max((table.time[-1] for _, table in self._tables), default=0.0)
        table = StepTable(
            magnet=np.array([step.magnet for step in steps]),
            turns=np.array([step.turns for step in steps]),
            time=np.array([recording.time[s.frames].mean() for s in steps])
            - recording.time[0]
            + start,
            row=recording.row[[step.frames.start for step in steps]],
            part=np.full(len(steps), len(self.parts)),
            interval=np.full(len(steps), recording.interval),
            turning=np.array([step.turning for step in steps]),
            ramp=np.array([step.ramp for step in steps]),
            height=np.where(usable, heights.value, np.nan)[others],
            error=heights.error[others],
            frames=(heights.frames * usable)[others],
            spread=heights.z_spread[others],
            low=heights.low[others],
            swing=heights.spread[others] * (1 if recording.lateral else np.nan),
            allan=(_allan(recording, steps) * usable)[..., others, :],
        )
        done(3)
        self._tables.append((names, table))
        self.beads += [name for name in names if name not in self.beads]
        self.parts.append(
            Part(
                path=recording.path,
                sha256=recording.sha256,
                frames=len(recording.time),
                skipped=recording.skipped_rows,
                interval=recording.interval,
                references=[recording.beads[bead] for bead in references],
                stuck=[n for b, n in enumerate(recording.beads) if b not in {*references, *others}],
                drift_removed=drift.removed,
                creep=creep(recording, steps, heights, usable),
                noise=drift.lateral_noise,
                lateral=bool(recording.lateral),
                has_magnet=recording.magnet is not None,
                endings={recording.beads[bead]: endings[bead] for bead in others if endings[bead]},
                understood=recording.understood,
                notices=recording.notices,
            )
        )

    @property
    def reference_heights(self) -> dict[str, float]:
        """Where each reference bead lies at zero drift."""
        return {name: level for (name, axis), level in self._levels.items() if axis == 0}

    def table(self) -> StepTable:
        """All steps, one recording after another."""

        def widened(name: str, names: list[str], table: StepTable) -> robust.Values:
            values: robust.Values = getattr(table, name)
            if values.ndim == 1 or names == self.beads:
                return values
            shape = (*values.shape[:-2], len(self.beads), values.shape[-1])
            wide = np.full(shape, 0.0 if name in ("frames", "allan") else np.nan)
            wide[..., [self.beads.index(bead) for bead in names], :] = values
            return wide

        return StepTable(**{
            f.name: np.concatenate([widened(f.name, *one) for one in self._tables], axis=-1)
            for f in fields(StepTable)
        })  # fmt: skip

    @property
    def parked(self) -> float | None:
        """The turn count at which the magnets stood throughout, if they never turned."""
        turns = np.concatenate([table.turns for _, table in self._tables])
        return float(np.median(turns)) if np.ptp(turns) < _PARKED and not self.joined else None

    @property
    def wanted(self) -> Mask:
        """By bead."""
        return np.array([bead not in self.unwanted for bead in self.beads])

    @property
    def label(self) -> str:
        """For messages."""
        return listed((part.path for part in self.parts), 3)


def _check_scale(recording: LoadedRecording, motion: Array) -> None:
    if np.isnan(motion).all():
        raise DataError(f"{recording.path}: no bead has any position. Check the tracking.")
    if (lively := float(robust.quantiles(motion, 0.6)[0])) > _WILDEST:
        cure = "Check length_unit under [instrument], or the header."
        # The motion is that of x and y, if there are any. With z sound, they have another unit.
        in_height = restlessness(replace(recording, x=None, y=None))
        if recording.lateral and not robust.quantiles(in_height, 0.6)[0] > _WILDEST:
            cure = (
                "Their heights look sound, so x and y may be in pixels. Give a pixel's size in the "
                'sample under [instrument], as in pixel_size = "65nm".'
            )
        raise DataError(
            f"{recording.path}: the beads would move by {lively / 1000:.3g} um within a second, "
            f"which no tether allows. {cure}"
        )


def _allan(recording: LoadedRecording, steps: list[Step]) -> robust.Values:
    """The field turns with the magnets, so a quarter turn exchanges the axes."""
    sums = np.zeros((2, 2, OCTAVES, len(recording.beads), len(steps)), np.float32)
    interval = recording.interval
    for number, step in enumerate(steps):
        quarters = round(4 * step.turns)
        resting = not step.turning and step.frames.stop - step.frames.start >= _FEWEST_RESTING
        if resting and abs(step.turns - quarters / 4) < _ALIGNED:
            gaps = np.diff(recording.time[step.frames]) / interval
            frame = np.r_[0, np.cumsum(np.where(gaps < 1.75, 1, np.minimum(gaps.round(), 64)))]
            for axis, positions in enumerate(recording.lateral):
                own = allan_sums(positions[:, step.frames], frame.astype(np.intp))
                sums[(axis + quarters) % 2, ..., number] = own.swapaxes(1, 2)
    return sums


def _trace(
    recording: LoadedRecording, name: str, raw: Array, steps: list[Step], usable: Mask
) -> Trace:
    bead, used = recording.beads.index(name), np.zeros(len(raw), bool)
    for step, kept in zip(steps, usable[bead], strict=True):
        used[step.frames] = kept
    used &= np.isfinite(recording.z[bead])
    time = recording.time - recording.time[0]
    return Trace(name, time, raw, used, recording.magnet, recording.turns)
