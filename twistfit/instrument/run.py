"""Takes in the recordings of a run one at a time, and reduces the frames of each to its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError, Notice, Progress, listed
from ..reading.recordings.recording import DROPPED_GAP, LoadedRecording
from ..settings.instrument import Instrument
from ..theory.terms import Array, Index, Mask
from . import robust
from .drift import ReferenceHeights, subtract_drift
from .fluctuations import OCTAVES, allan_sums
from .heights import StepHeights, creep, step_heights
from .losses import blank_repeats, usable_steps
from .references import find_roles, restlessness, steady_references
from .step_table import StepTable, joined_tables
from .steps import MagnetStep, find_steps
from .timing import interpolate_motors, synchronised, trimmed

_ALIGNED = 0.03  # turns; further from a quarter turn, the field mixes the camera's axes
_PARKED = 0.25  # turns; an encoder may jitter by less
_FEWEST_RESTING = 16  # frames, for an Allan variance
_LONGEST_DROP = 64  # frames; a longer gap counts as this many, or a pause could fill the memory
_WILDEST = 5000.0  # nm in a second; even lambda DNA at no force lets its bead move less
_TYPICAL_TETHER = 0.6  # the quantile of the beads' motion; above the median, since some are stuck
_SHOWN_FROM = 5_000_000  # frames times beads; fewer are done before a bar could be seen
_STAGES = 3


class Trace(NamedTuple):
    """One bead's height in every frame, less the drift, for a figure."""

    bead: str
    time: Array  # s from the first frame
    height: Array  # nm
    used: Mask  # the frame is in a step, and no glitch
    magnet: Array | None  # mm
    turns: Array | None


@dataclass(eq=False)
class RunPart:
    """What there is to say of one recording of a run."""

    path: str
    sha256: str
    frames: int
    skipped_rows: int
    interval: float  # s between frames
    references: list[str]
    stuck: list[str]  # and no reference
    drift_removed: bool
    creep: tuple[float, float]  # the drift in nm that is left over the run, and its error
    lateral_noise: float  # of the tracking, in nm; NaN if it is not known
    has_lateral: bool  # x and y were tracked
    has_magnet: bool  # the magnets' height is known
    endings: dict[str, str]  # by bead, for those that stuck or were lost
    understood: list[str]
    notices: list[Notice]


@dataclass(eq=False)
class Run:
    """One or several recordings of the same beads. Reference beads are not among `beads`."""

    instrument: Instrument
    beads: list[str] = field(default_factory=list)
    parts: list[RunPart] = field(default_factory=list)
    trace: Trace | None = None
    unwanted: set[str] = field(default_factory=set)  # they help to calibrate, but draw no warning
    joined: bool = False  # to tables of the same beads, which may be at other turns
    _tables: list[tuple[list[str], StepTable]] = field(default_factory=list)  # after their beads
    reference_heights: ReferenceHeights = field(default_factory=dict)

    def add(
        self,
        recording: LoadedRecording,
        named_references: Sequence[str],
        traced: Sequence[str] | None,
        progress: Progress | None,
    ) -> None:
        """Reduces a recording to its steps, and adds them. Its positions are changed on the way.

        Unless `traced` is None, the frames of the first bead that it names, or else of the first
        tether, are kept as `trace`.
        """

        def report(stage: int) -> None:
            if progress and recording.z.size > _SHOWN_FROM:
                progress("Reducing (stages)", stage, _STAGES)

        report(0)
        recording.z *= np.float32(self.instrument.z_factor)
        blank_repeats(recording)
        motion = restlessness(recording)
        _check_length_unit(recording, motion)
        roles = find_roles(recording, named_references, motion)
        tethers = roles.tethers
        some_tethers = robust.sample(tethers)
        abrupt = interpolate_motors(recording, some_tethers)
        steps = find_steps(recording, some_tethers, self.instrument.settling)
        references = steady_references(recording, steps, roles)
        drift = subtract_drift(recording, references, tethers, self.reference_heights)
        steps = synchronised(recording, steps, some_tethers, abrupt)
        steps = trimmed(recording, steps, some_tethers)
        report(1)

        names = [recording.beads[bead] for bead in tethers]
        shown = next((name for name in traced or () if name in names), names[0])
        with_glitches = recording.z[recording.beads.index(shown)].astype(float)
        heights = step_heights(recording, steps, drift.added_noise)
        usable, endings = usable_steps(recording, steps, heights)
        report(2)

        if traced is not None and self.trace is None:
            self.trace = _trace(recording, shown, with_glitches, steps, usable)
        self._tables.append((names, self._table_of(recording, steps, heights, usable, tethers)))
        report(3)
        self.beads += [name for name in names if name not in self.beads]
        in_use = {*references, *tethers}
        part = RunPart(
            path=recording.path,
            sha256=recording.sha256,
            frames=len(recording.time),
            skipped_rows=recording.skipped_rows,
            interval=recording.interval,
            references=[recording.beads[bead] for bead in references],
            stuck=[name for bead, name in enumerate(recording.beads) if bead not in in_use],
            drift_removed=drift.removed,
            creep=creep(recording, steps, heights, usable),
            lateral_noise=drift.lateral_noise,
            has_lateral=bool(recording.lateral),
            has_magnet=recording.magnet is not None,
            endings={recording.beads[bead]: endings[bead] for bead in tethers if bead in endings},
            understood=recording.understood,
            notices=recording.notices,
        )
        self.parts.append(part)

    def _table_of(
        self,
        recording: LoadedRecording,
        steps: list[MagnetStep],
        heights: StepHeights,
        usable: Mask,
        tethers: list[int],
    ) -> StepTable:
        """Returns the next recording's steps for its `tethers`, in time after those so far."""
        time_so_far = max((table.time[-1] for _, table in self._tables), default=0.0)
        time = np.array([recording.time[step.frames].mean() for step in steps])
        swing = heights.spread[tethers]
        return StepTable(
            magnet=np.array([step.magnet for step in steps]),
            turns=np.array([step.turns for step in steps]),
            time=time - recording.time[0] + time_so_far,
            row=recording.row[[step.frames.start for step in steps]],
            part=np.full(len(steps), len(self.parts)),
            interval=np.full(len(steps), recording.interval),
            turning=np.array([step.turning for step in steps]),
            ramp=np.array([step.ramp for step in steps]),
            height=np.where(usable, heights.value, np.nan)[tethers],
            error=heights.error[tethers],
            frames=(heights.frames * usable)[tethers],
            spread=heights.z_spread[tethers],
            low=heights.low[tethers],
            swing=swing if recording.lateral else np.full_like(swing, np.nan),
            allan=(_allan_sums_by_step(recording, steps) * usable)[..., tethers, :],
        )

    def table(self) -> StepTable:
        """Returns all steps, one recording after another."""
        return joined_tables(self._tables, self.beads)

    @property
    def parked_turns(self) -> float | None:
        """The turn count at which the magnets stood throughout, or None if they turned."""
        turns = np.concatenate([table.turns for _, table in self._tables])
        return float(np.median(turns)) if np.ptp(turns) < _PARKED and not self.joined else None

    @property
    def wanted(self) -> Mask:
        """Whether the user asked for each bead."""
        return np.array([bead not in self.unwanted for bead in self.beads])

    @property
    def label(self) -> str:
        """The recordings' paths, for a message."""
        return listed((part.path for part in self.parts), 3)


def _check_length_unit(recording: LoadedRecording, motion: Array) -> None:
    """Refuses a recording whose beads have no positions, or move further than a tether allows."""
    if np.isnan(motion).all():
        raise DataError(f"{recording.path}: no bead has any position. Check the tracking.")
    typical = float(robust.quantile(motion, _TYPICAL_TETHER))
    if not typical > _WILDEST:
        return
    # The motion is that of x and y, if there are any. With z sound, they have another unit.
    in_height = restlessness(replace(recording, x=None, y=None))
    if recording.lateral and not robust.quantile(in_height, _TYPICAL_TETHER) > _WILDEST:
        cure = (
            "Their heights look sound, so x and y may be in pixels. Give a pixel's size in the "
            'sample under [instrument], as in pixel_size = "65nm".'
        )
    else:
        cure = "Check length_unit under [instrument], or the header."
    raise DataError(
        f"{recording.path}: the beads would move by {typical / 1000:.3g} um within a second, "
        f"which no tether allows. {cure}"
    )


def _camera_frames(time: Array, interval: float) -> Index:
    """Returns the camera's count of each frame from 0, which skips those that were dropped."""
    gaps = np.diff(time) / interval
    advance = np.where(gaps < DROPPED_GAP, 1, np.minimum(gaps.round(), _LONGEST_DROP))
    return np.asarray(np.r_[0, np.cumsum(advance)].astype(np.intp))


def _allan_sums_by_step(recording: LoadedRecording, steps: list[MagnetStep]) -> robust.Values:
    """Returns `StepTable.allan`, which is zero unless the field rests along x or y.

    The field turns with the magnets, so a quarter turn exchanges the axes.
    """
    sums = np.zeros((2, 2, OCTAVES, len(recording.beads), len(steps)), np.float32)
    interval = recording.interval
    for number, step in enumerate(steps):
        quarters = round(4 * step.turns)
        is_aligned = abs(step.turns - quarters / 4) < _ALIGNED
        if step.turning or step.size < _FEWEST_RESTING or not is_aligned:
            continue
        frame = _camera_frames(recording.time[step.frames], interval)
        for axis, positions in enumerate(recording.lateral):
            of_step = allan_sums(positions[:, step.frames], frame)
            sums[(axis + quarters) % 2, ..., number] = of_step.swapaxes(1, 2)
    return sums


def _trace(
    recording: LoadedRecording, name: str, height: Array, steps: list[MagnetStep], usable: Mask
) -> Trace:
    """Returns the trace of one bead, whose `height` still has its glitches."""
    bead = recording.beads.index(name)
    used = np.zeros(len(height), bool)
    for step, is_usable in zip(steps, usable[bead], strict=True):
        used[step.frames] = is_usable
    used &= np.isfinite(recording.z[bead])
    time = recording.time - recording.time[0]
    return Trace(name, time, height, used, recording.magnet, recording.turns)
