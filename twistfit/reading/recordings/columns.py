"""Finds the channels that a description names, such as `columns` or `motor_columns` in a config.

A place is a column's number from 1, a header, a TDMS channel or an HDF5 path. A name is matched
whatever its case, with or without its group and its unit in brackets.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...errors import DataError, UsageError, counted, listed, suggest
from ...measurements.words import plain_micro
from ...settings.instrument import Instrument, Places
from .store import Channel, Store, is_known_unit, words_and_unit
from .words import UNNUMBERED_BEAD, Axes, BeadKey, ChannelLayout, bead_and_axis

_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^/]*[)\]]$")
# What may stand for {bead}: a number, or else any name. The first group of each marks a reference,
# unless it is CALISTO's 'm', for a molecule.
_BEAD_TAGS = (r"(m|r|ref)?([0-9]+)", r"((?=ref))?([^/]+)")


class Description(NamedTuple):
    """A layout in the terms of `columns` in a config, and the units that its files do not state."""

    places: Places
    units: Mapping[str, str] = {}  # by role


@lru_cache(maxsize=2**14)
def _normalised(path: str) -> str:
    """Returns a channel's path in lower case, without TDMS's quotes, spare blanks and slashes."""
    parts = plain_micro(path).lower().split("/")
    return "/".join(" ".join(part.strip("'").split()) for part in parts).strip("/")


def _spellings(store: Store) -> Iterator[list[tuple[str, Channel]]]:
    """Yields all channels with their spellings, for each way to spell one, the most exact first."""
    paths = [channel.path for channel in store.channels]
    names = [channel.name for channel in store.channels]
    for texts in (paths, names):
        yield list(zip(map(_normalised, texts), store.channels, strict=True))
    for texts in (paths, names):
        bare = [_UNIT_IN_BRACKETS.sub("", text) for text in texts]
        yield list(zip(map(_normalised, bare), store.channels, strict=True))


def channels_at(store: Store, place: int | str) -> list[Channel]:
    """Returns the channels that a column's number or a name may mean."""
    if isinstance(place, int):
        return store.channels[place - 1 : place]
    name = _normalised(place)
    for spellings in _spellings(store):
        matches = [channel for text, channel in spellings if text == name]
        if matches:
            return matches
    return []


def _channels_by_bead(store: Store, pattern: str) -> dict[BeadKey, Channel]:
    """Returns the channels whose names fit a pattern with {bead} in it."""
    before, _, after = map(re.escape, _normalised(pattern).partition("{bead}"))
    for tag_pattern in _BEAD_TAGS:
        for spellings in _spellings(store):
            channels: dict[BeadKey, Channel] = {}
            for text, channel in spellings:
                if match := re.fullmatch(before + tag_pattern + after, text):
                    tag = str(int(match[2])) if match[2].isdecimal() else match[2]
                    is_reference = match[1] not in (None, "m")
                    channels.setdefault(BeadKey(is_reference, tag), channel)
            if channels:
                return channels
    return {}


def _is_pattern(place: int | str) -> bool:
    """Whether a place stands for a channel of each bead."""
    return "{bead}" in str(place)


def _no_such_column(store: Store, config_key: str, place: int | str) -> UsageError:
    """Returns the error for a place that the file does not have."""
    if isinstance(place, int):
        advice = f"It has {counted(len(store.channels), 'column')}."
    elif store.has_header:
        advice = suggest(place, [channel.path for channel in store.channels])
    else:
        advice = "It has no header, so give the column's number."
    return UsageError(f"{store.path} has no column {place!r}, which {config_key} names. {advice}")


def _only_channel_at(store: Store, config_key: str, place: int | str) -> Channel:
    """Returns the channel at a place. Refuses a place that means none, or several."""
    channels = channels_at(store, place)
    if not channels:
        raise _no_such_column(store, config_key, place)
    if len(channels) > 1:
        raise UsageError(
            f"{store.path}: {config_key} = {place!r} may mean {listed(channels, 4)}. Give its "
            f"whole path, or its number, such as {channels[0].column + 1}."
        )
    return channels[0]


def _first_position(store: Store, start: int | str) -> Channel:
    """Returns the channel at which `beads` starts. The name of a matrix means its first column."""
    if isinstance(start, str):
        for channel in store.channels:
            if channel.group and _normalised(channel.group) == _normalised(start):
                return channel
    return _only_channel_at(store, "columns.beads", start)


def _beads_in_threes(store: Store, start: int | str, others: Iterable[Channel]) -> list[Axes]:
    """Returns x, y and z of each bead from `start` on, up to the end or to one of the `others`."""
    first = _first_position(store, start)
    other_columns = {channel.column for channel in others}
    positions = []
    for channel in store.channels[first.column :]:
        if channel.column in other_columns or channel.group != first.group:
            break
        positions.append(channel)
    if len(positions) % 3 == 1 and not store.shares_rows(positions[-1], first):
        positions.pop()  # a remark, or nothing after a last delimiter
    if len(positions) % 3 or not positions:
        raise DataError(
            f"{store.path} has {counted(first.column + len(positions), 'column')}, which fits no "
            f"number of beads: from column {first.column + 1} on, each bead should have x, y and "
            "z. Correct columns under [instrument]. If it is a table, name its columns with "
            "--column."
        )
    for at, channel in enumerate(positions):
        _check_axis(store, channel, "xyz"[at % 3])
    starts = range(0, len(positions), 3)
    return [dict(zip("xyz", positions[at : at + 3], strict=True)) for at in starts]


def _check_axis(store: Store, channel: Channel, axis: str) -> None:
    """Refuses a channel whose name spells out another axis than its place gives it."""
    words = words_and_unit(channel.name)[0]
    position = bead_and_axis(words)
    if position is None:
        return
    _, named_axis = position
    if named_axis in words and named_axis != axis:
        raise UsageError(
            f"{store.path}: columns.beads would take {channel} for the {axis} of a bead. "
            'Correct it, or name the columns, as in z = "Z{bead}".'
        )


def _beads_by_axis(
    store: Store, places: Places, config_key: str, single: Mapping[str, Channel]
) -> dict[BeadKey, Axes]:
    """Returns the beads that `x`, `y` and `z` place, by a pattern or by one `single` channel."""
    beads: dict[BeadKey, Axes] = {}
    for axis in "zxy":
        if axis in single:
            beads.setdefault(UNNUMBERED_BEAD, {})[axis] = single[axis]
        elif axis in places:
            channels = _channels_by_bead(store, str(places[axis]))
            if not channels:
                raise _no_such_column(store, f"{config_key}.{axis}", places[axis])
            for bead, channel in channels.items():
                beads.setdefault(bead, {})[axis] = channel
    return beads


def described_layout(
    store: Store, description: Description, config_key: str, base: ChannelLayout
) -> ChannelLayout:
    """Returns `base` with the roles that a description gives. `config_key` names that in errors.

    A role that is not described stays as it is in `base`, unless its channel now has another.
    """
    places, units = description
    single = {
        role: _only_channel_at(store, f"{config_key}.{role}", place)
        for role, place in places.items()
        if role != "beads" and not _is_pattern(place)
    }
    if "beads" in places:
        threes = _beads_in_threes(store, places["beads"], [*single.values(), *base.shared.values()])
        beads = {BeadKey(False, str(number)): axes for number, axes in enumerate(threes)}
    else:
        beads = _beads_by_axis(store, places, config_key, single)
    used = {channel.column for channel in single.values()}
    used |= {channel.column for axes in beads.values() for channel in axes.values()}

    shared = {role: channel for role, channel in base.shared.items() if channel.column not in used}
    if beads:
        shared.pop("bead", None)
    for role, channel in single.items():
        shared[role] = channel._replace(unit=channel.unit or units.get(role))
    layout = replace(
        base,
        time=shared.get("time"),
        magnet=shared.get("magnet"),
        turns=shared.get("turns"),
        bead=shared.get("bead"),
    )
    described_roles = set(single)
    if beads:
        layout.set_beads(beads)
        described_roles.update("xyz")
    else:
        layout.beads = {
            name: axes for name, axes in base.beads.items() if axes["z"].column not in used
        }
    layout.duplicates = [
        (role, channel)
        for role, channel in base.duplicates
        if role not in described_roles and channel.column not in used
    ]
    return layout


def present_part(store: Store, description: Description) -> Description:
    """Returns a description without the roles whose channels this file does not have."""

    def is_present(place: int | str) -> bool:
        if _is_pattern(place):
            return bool(_channels_by_bead(store, str(place)))
        return bool(channels_at(store, place))

    places = {role: place for role, place in description.places.items() if is_present(place)}
    return description._replace(places=places)


def without_unknown_units(layout: ChannelLayout, instrument: Instrument) -> ChannelLayout:
    """Returns a layout without the unknown units for which the config states one.

    Brackets in the name of a column that the lab describes need not hold a unit.
    """

    def cleared(channel: Channel, config_unit: str | None) -> Channel:
        if config_unit and not is_known_unit(channel.unit):
            return channel._replace(unit=None)
        return channel

    beads = {
        name: {axis: cleared(channel, instrument.length_unit) for axis, channel in axes.items()}
        for name, axes in layout.beads.items()
    }
    time = cleared(layout.time, instrument.time_unit) if layout.time else None
    turns = cleared(layout.turns, instrument.turn_unit) if layout.turns else None
    return replace(layout, time=time, turns=turns, beads=beads)
