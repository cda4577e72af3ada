"""Decides which channel is what: by the lab's description, a built-in one, or the channels' names.

Where none of these serves, the error shows a line of config to start from.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ...errors import DataError, UsageError, counted, listed
from ...settings.instrument import MOTOR_ROLES, Instrument
from .columns import Description, channels_at, described_layout, present_part, without_unknown_units
from .store import ArrayStore, Channel, Store
from .words import ChannelLayout, layout_from_names

# The text files of Delft, Munich and Utrecht have no header, and the frame's number in column 1.
DELFT = Description({"time": 2, "beads": 3})
DELFT_MOTORS = Description({"time": 2, "magnet": 3, "turns": 4})  # a force run has no turns
# The same labs' HDF5 files.
CALISTO = Description(
    {"time": "timestamp", "x": "{bead}/x_nm", "y": "{bead}/y_nm", "z": "{bead}/z_nm"}
)
CALISTO_MOTORS = Description(
    {"time": "stage/t_s", "magnet": "stage/mag_pos_mm", "turns": "stage/mag_rot_turn"},
    {"turns": "turns"},
)
# Four columns for each of three motors, each of which has a clock of its own.
MAGSCOPE_MOTORS = (
    Description({"time": 5, "magnet": 6}, {"time": "s"}),
    Description({"time": 9, "turns": 10}, {"time": "s", "turns": "turns"}),
)
_MAGSCOPE_TITLE = r"Objective ?\(nm\)\W+Linear ?\(mm\)\W+Rotary ?\(turns\)\W+for each"
_MAGSCOPE_1_HEADER = "^timestamp value_1"  # of the file that each motor writes


def places_beads(instrument: Instrument) -> bool:
    """Whether the config's `columns` say where the beads are."""
    return bool({"beads", "z"} & (instrument.columns or {}).keys())


def has_clock(store: Store, layout: ChannelLayout, instrument: Instrument) -> bool:
    """Whether the frames' times are known, from a channel or from a rate."""
    return bool(layout.time or instrument.frame_rate or store.rate)


def _by_group(channels: Iterable[Channel]) -> dict[str, list[Channel]]:
    groups: dict[str, list[Channel]] = {}
    for channel in channels:
        groups.setdefault(channel.group, []).append(channel)
    return groups


def _best_layout_from_names(channels: Sequence[Channel]) -> ChannelLayout:
    """Returns the layout with the most beads, of those of each group and that of all together."""
    candidates = [layout_from_names(group) for group in _by_group(channels).values()]
    if not candidates:
        return ChannelLayout()
    if len(candidates) > 1:
        candidates.append(layout_from_names(channels, with_groups=True))
    best = max(candidates, key=lambda layout: 0 if layout.duplicates else len(layout.beads))
    if best.beads:
        return best
    return max(candidates, key=lambda layout: (len(layout.beads), len(layout.shared)))


def _recognised(store: Store, channels: Sequence[Channel], instrument: Instrument) -> ChannelLayout:
    """Returns the layout that a built-in description or the channels' names give."""
    if channels_at(store, CALISTO.places["time"]):
        calisto = present_part(store, CALISTO)
        if "z" in calisto.places:
            return described_layout(store, calisto, "", ChannelLayout())
    if instrument.layout and not places_beads(instrument) and not store.has_header:
        # The lab's further columns come first, since Delft's beads end where those begin.
        columns = Description(instrument.columns or {})
        further = described_layout(store, columns, "columns", ChannelLayout())
        further.ignored = store.channels[:1]
        return described_layout(store, DELFT, "layout", further)
    return _best_layout_from_names(channels)


def layout_of(
    store: Store, instrument: Instrument, logs: Sequence[ChannelLayout] = ()
) -> ChannelLayout:
    """Returns whatever roles a file's channels have, apart from those of its embedded `logs`."""
    in_logs = {channel.column for log in logs for channel in log.known}
    channels = [channel for channel in store.channels if channel.column not in in_logs]
    layout = _recognised(store, channels, instrument)
    if instrument.columns:
        layout = described_layout(store, Description(instrument.columns), "columns", layout)
        layout = without_unknown_units(layout, instrument)
    return layout


def checked_layout(
    store: Store, instrument: Instrument, logs: Sequence[ChannelLayout]
) -> ChannelLayout:
    """Returns the layout of a recording. Refuses a file whose beads or time cannot be found."""
    layout = layout_of(store, instrument, logs)
    if not store.channels:
        raise DataError(f"{store.path} holds no arrays of numbers. Name the file with the beads.")
    is_timed = has_clock(store, layout, instrument)
    if not (layout.beads and is_timed) and (layout.is_table or len(store.channels) == 1):
        raise DataError(
            f"{store.path} is not a recording: it has {_listing(store.channels)}. A table of "
            "force and extension goes straight to 'twistfit fit', and one column of positions to "
            "'twistfit calibrate --rate HZ'."
        )
    if not layout.beads:
        raise UsageError(f"{store.path} is not recognised as a recording. {advice(store, layout)}")
    if not is_timed:
        raise UsageError(
            f"{store.path} has no clock: it has {_listing(store.channels)}. Under [instrument] in "
            "a config, name it in columns, as in time = 1, or give the camera's rate in Hz, as in "
            "frame_rate = 60."
        )
    _check_no_duplicates(store, layout)
    if isinstance(store, ArrayStore):
        _check_lengths(store, layout)
    return layout


def _check_no_duplicates(store: Store, layout: ChannelLayout) -> None:
    """Refuses a layout in which two channels claim one role."""
    if not layout.duplicates:
        return
    role, first = layout.duplicates[0]
    cure = f"{role} = {first.in_config}" if role in MOTOR_ROLES else 'z = "Z{bead}"'
    channels = listed((channel for _, channel in layout.duplicates), 4)
    raise DataError(
        f"{store.path}: {channels} would mean the same as an earlier column. Say which to use "
        f"under [instrument], as in columns = {{ {cure} }}."
    )


def _check_lengths(store: ArrayStore, layout: ChannelLayout) -> None:
    """Refuses a clock or a motor that was sampled at another rate than every bead."""
    heights = [axes["z"] for axes in layout.beads.values()]
    for channel in layout.shared.values():
        if not any(store.shares_rows(channel, height) for height in heights):
            raise DataError(
                f"{store.path}: {channel} has {store.length_of(channel):,} values, and "
                f"{heights[0]} has {store.length_of(heights[0]):,}. If the motors have a "
                "clock of their own, name their channels with motor_columns under [instrument]."
            )


def _has_motors(description: Description) -> bool:
    """Whether a description places the magnets' height or turns."""
    return bool(description.places.keys() - {"time"})


def _camera_has_other_clock(
    logs: Sequence[ChannelLayout], groups: Mapping[str, ChannelLayout], instrument: Instrument
) -> bool:
    """Whether a file has a clock besides those of `logs`. If not, theirs is the camera's too."""
    clocks = {group.time for group in groups.values() if group.time}
    other_clocks = clocks - {log.time for log in logs}
    return bool(other_clocks) or "time" in (instrument.columns or ())


def embedded_logs(store: Store, instrument: Instrument) -> list[ChannelLayout]:
    """Returns the motors' channels in a binary recording, where they have a clock of their own."""
    if not isinstance(store, ArrayStore) or {"magnet", "turns"} <= set(instrument.columns or ()):
        return []
    groups = {name: layout_from_names(group) for name, group in _by_group(store.channels).items()}

    places = (instrument.motor_columns or {}).items()
    by_name = Description({role: place for role, place in places if isinstance(place, str)})
    if _has_motors(present_part(store, by_name)):
        log = described_layout(store, by_name, "motor_columns", ChannelLayout())
        group = groups[log.wanted[-1].group]
        if log.time is None and not group.beads:
            with_group_clock = replace(log, time=group.time)
            if _camera_has_other_clock([with_group_clock], groups, instrument):
                return [with_group_clock]
        return [log]

    calisto = present_part(store, CALISTO_MOTORS)
    if "time" in calisto.places and _has_motors(calisto):
        return [described_layout(store, calisto, "", ChannelLayout())]

    if any(group.beads and group.magnet and group.turns for group in groups.values()):
        return []
    logs = [
        group
        for group in groups.values()
        if group.time and (group.magnet or group.turns) and not group.beads
    ]
    return logs if _camera_has_other_clock(logs, groups, instrument) else []


def is_log(store: Store, instrument: Instrument) -> bool:
    """Whether a file shows by its header that it is a motor log."""
    if re.search(f"{_MAGSCOPE_TITLE}|{_MAGSCOPE_1_HEADER}", store.preamble):
        return True
    return bool(log_layouts(store, instrument, is_surely_log=False))


def log_layouts(store: Store, instrument: Instrument, is_surely_log: bool) -> list[ChannelLayout]:
    """Returns a layout for each clock of a motor log, and none if the file has no motors.

    Columns are taken by their numbers only if the file `is_surely_log`, since any file has those.
    """
    if re.search(_MAGSCOPE_TITLE, store.preamble) and not instrument.motor_columns:
        return [
            described_layout(store, motor, "MagScope's layout", ChannelLayout())
            for motor in MAGSCOPE_MOTORS
        ]
    layout = layout_from_names(store.channels)
    if instrument.motor_columns:
        # Each motor may write a file of its own, so a name need not be in this one.
        present = present_part(store, Description(instrument.motor_columns))
        is_named = any(isinstance(place, str) for place in present.places.values())
        if _has_motors(present) and (is_surely_log or is_named):
            places = dict(present.places)
            if "time" in instrument.motor_columns:  # but every file needs the clock
                places["time"] = instrument.motor_columns["time"]
            layout = described_layout(store, Description(places), "motor_columns", layout)
            layout = without_unknown_units(layout, instrument)
    elif is_surely_log and not store.has_header and len(store.channels) >= 3:
        frame_numbers = ChannelLayout(ignored=store.channels[:1])
        layout = described_layout(store, present_part(store, DELFT_MOTORS), "", frame_numbers)
    if (layout.magnet or layout.turns) and (is_surely_log or not layout.beads):
        return [replace(layout, bead=None, beads={})]
    return []


def _listing(channels: Sequence[Channel]) -> str:
    """Returns the channels' names for a message, or their count if they have none."""
    if not any(channel.name for channel in channels):
        return counted(len(channels), "column")

    def is_later_column_of_matrix(channel: Channel) -> bool:
        return channel.name.isdigit() and channel.name != "1"

    # The many columns of a matrix would hide all else, so they come last.
    return listed(sorted(channels, key=is_later_column_of_matrix), 12)


def _guessed_motors(channels: Sequence[Channel], layout: ChannelLayout) -> str:
    """Returns TOML for time, magnet and turns: as in `layout`, or else the next free channel."""
    known = {channel.column for channel in layout.known}
    free = (channel for channel in channels if channel.column not in known)
    entries = []
    for role in MOTOR_ROLES:
        channel = layout.shared.get(role) or next(free, None)
        if channel:
            entries.append(f"{role} = {channel.in_config}")
    return ", ".join(entries)


def _numbered_patterns(channels: Sequence[Channel]) -> list[str]:
    """Returns the paths that hold a number, with {bead} in its place, the most common first."""
    counts = Counter(re.sub(r"\d+", "{bead}", channel.path, count=1) for channel in channels)
    return [pattern for pattern, _ in counts.most_common() if "{bead}" in pattern]


def _guessed_axes(patterns: Sequence[str]) -> str:
    """Returns TOML for x, y and z if each letter starts or ends a pattern's word, else for z."""
    axes = {}
    for axis in "xyz":
        with_letter = [p for p in patterns if re.search(f"(?i)(?<![a-z]){axis}|{axis}(?![a-z])", p)]
        if with_letter:
            axes[axis] = with_letter[0]
    if len(set(axes.values())) < 3:
        axes = {"z": axes.get("z", patterns[0])}
    return ", ".join(f"{axis} = {Channel(0, pattern).in_config}" for axis, pattern in axes.items())


def advice(store: Store, layout: ChannelLayout) -> str:
    """Returns text that lists an unrecognised file's columns, with a guess at its `columns`."""
    patterns = _numbered_patterns(store.channels) if store.has_header else []
    if patterns:
        beads = _guessed_axes(patterns)
        others = [channel for channel in store.channels if not re.search(r"\d", channel.path)]
    else:
        # After time, magnet and turns, the first column that leaves whole threes.
        beads = f"beads = {4 + len(store.channels) % 3}"
        others = store.channels
    motors = _guessed_motors(others, layout)
    line = f"columns = {{ {motors}, {beads} }}" if motors else f"columns = {{ {beads} }}"
    if store.has_header:
        return (
            f"It has {_listing(store.channels)}. Say which is which under [instrument] in a "
            f"--config. This line is a guess, to be corrected: {line}"
        )
    return (
        f"It has no header over its {counted(len(store.channels), 'column')}. If they are frame, "
        'time, then x, y and z of each bead, write layout = "delft" under [instrument] in a '
        f"--config. Otherwise give their numbers there, with a line of this form: {line}"
    )


def log_advice(stores: Sequence[Store]) -> str:
    """Returns text that lists an unrecognised log's columns, with a guess at `motor_columns`."""
    by_name = {channel.in_config: channel for store in stores for channel in store.channels}
    channels = list(by_name.values())
    # MagScope writes a file for each motor, with the position first.
    positions = [channel for channel in channels if channel.name == "value_1"]
    motors = _guessed_motors(positions or channels, layout_from_names(channels))
    return (
        f"It has {_listing(channels)}. Say which is which under [instrument], "
        f"with a line of this form: motor_columns = {{ {motors} }}"
    )
