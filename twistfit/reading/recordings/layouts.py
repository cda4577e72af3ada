"""Which channel is what: by the lab's description, by a built-in one, or by the channels' names."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from ...errors import DataError, UsageError, counted, listed, suggest
from ...measurements.words import plain_micro
from ...settings.instrument import MOTOR_ROLES, Instrument, Places
from .store import ArrayStore, Channel, Store, is_unit, words_and_unit
from .words import Axes, Layout, bead_axis, by_words


class Description(NamedTuple):
    """A layout in the terms of `columns` in a config, and the units that its files do not state."""

    places: Places
    units: Mapping[str, str] = {}


DELFT = Description({"time": 2, "beads": 3})
DELFT_MOTORS = Description({"time": 2, "magnet": 3, "turns": 4})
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


@lru_cache(maxsize=2**14)
def _plain(text: str) -> str:
    parts = plain_micro(text).lower().split("/")
    return "/".join(" ".join(part.strip("'").split()) for part in parts).strip("/")


def _spellings(store: Store) -> Iterator[list[tuple[str, Channel]]]:
    """What each channel may be called, the most exact way first."""
    for bare in (False, True):
        for texts in ([c.path for c in store.channels], [c.name for c in store.channels]):
            texts = [re.sub(r"\s*[(\[][^/]*[)\]]$", "", t) for t in texts] if bare else texts
            yield list(zip(map(_plain, texts), store.channels, strict=True))


def _at(store: Store, place: int | str) -> list[Channel]:
    """The channels that a number or a name may mean."""
    if isinstance(place, int):
        return store.channels[place - 1 : place]
    found = ([c for text, c in texts if text == _plain(place)] for texts in _spellings(store))
    return next(filter(None, found), [])


def _matching(store: Store, pattern: str) -> dict[tuple[bool, str], Channel]:
    """By whether the bead is a reference, and by its number or name."""
    before, _, after = map(re.escape, _plain(pattern).partition("{bead}"))
    for tag in (r"(m|r|ref)?([0-9]+)", r"((?=ref))?([^/]+)"):
        for texts in _spellings(store):
            found: dict[tuple[bool, str], Channel] = {}
            for text, one in texts:
                if match := re.fullmatch(before + tag + after, text):
                    name = str(int(match[2])) if match[2].isdecimal() else match[2]
                    found.setdefault((match[1] not in (None, "m"), name), one)
            if found:
                return found
    return {}


def _missing(store: Store, key: str, place: int | str) -> UsageError:
    if isinstance(place, int):
        advice = f"It has {counted(len(store.channels), 'column')}."
    elif store.has_header:
        advice = suggest(place, [one.path for one in store.channels])
    else:
        advice = "It has no header, so give the column's number."
    return UsageError(f"{store.path} has no column {place!r}, which {key} names. {advice}")


def _one(store: Store, key: str, place: int | str) -> Channel:
    if not (found := _at(store, place)):
        raise _missing(store, key, place)
    if found[1:]:
        raise UsageError(
            f"{store.path}: {key} = {place!r} may mean {listed(found, 4)}. Give its whole path, "
            f"or its number, such as {found[0].place + 1}."
        )
    return found[0]


def _in_threes(store: Store, start: int | str, taken: Iterable[Channel]) -> list[Axes]:
    """x, y and z of each bead, up to the end or to a column that is something else."""
    matrix = [
        one for one in store.channels if one.group and _plain(one.group) == _plain(f"{start}")
    ]
    first = matrix[0] if matrix and isinstance(start, str) else None
    first = first or _one(store, "columns.beads", start)
    ends = {one.place for one in taken}
    own = list(
        takewhile(
            lambda one: one.place not in ends and one.group == first.group,
            store.channels[first.place :],
        )
    )
    if len(own) % 3 == 1 and not store.beside(own[-1], first):
        own.pop()  # a remark, or nothing after a last delimiter
    if len(own) % 3 or not own:
        raise DataError(
            f"{store.path} has {counted(first.place + len(own), 'column')}, which fits no number "
            f"of beads: from column {first.place + 1} on, each bead should have x, y and z. "
            "Correct columns under [instrument]. If it is a table, name its columns with --column."
        )
    for at, one in enumerate(own):
        said = bead_axis(words := words_and_unit(one.name)[0])
        if said and said[1] in words and said[1] != "xyz"[at % 3]:
            raise UsageError(
                f"{store.path}: columns.beads would take {one} for the {'xyz'[at % 3]} of a bead. "
                'Correct it, or name the columns, as in z = "Z{bead}".'
            )
    return [dict(zip("xyz", own[at : at + 3], strict=True)) for at in range(0, len(own), 3)]


def _described(store: Store, description: Description, key: str, base: Layout) -> Layout:
    """`base` with the roles that are described. It keeps the others, where the column is free."""
    places, units = description
    roles = {
        role: _one(store, f"{key}.{role}", place)
        for role, place in places.items()
        if role != "beads" and "{bead}" not in str(place)
    }
    beads: dict[tuple[bool, str], Axes] = {}
    if "beads" in places:
        threes = _in_threes(store, places["beads"], [*roles.values(), *base.shared.values()])
        beads = {(False, str(number)): axes for number, axes in enumerate(threes)}
    for axis in (axis for axis in "zxy" if axis in places):
        found = (
            {(False, ""): roles.pop(axis)} if axis in roles else _matching(store, f"{places[axis]}")
        )
        if not found:
            raise _missing(store, f"{key}.{axis}", places[axis])
        for bead, one in found.items():
            beads.setdefault(bead, {})[axis] = one
    used = {one.place for axes in (roles, *beads.values()) for one in axes.values()}
    shared = {role: one for role, one in base.shared.items() if one.place not in used}
    if beads:
        shared.pop("bead", None)
    shared |= {role: one._replace(unit=one.unit or units.get(role)) for role, one in roles.items()}
    layout = replace(base, **{role: shared.get(role) for role in (*MOTOR_ROLES, "bead")})  # type: ignore[arg-type]
    if beads:
        layout.name_beads(beads)
    else:
        layout.beads = {n: axes for n, axes in base.beads.items() if axes["z"].place not in used}
    settled = {*roles, *("xyz" if beads else ())}
    layout.twice = [(r, c) for r, c in base.twice if r not in settled and c.place not in used]
    return layout


def _present(store: Store, description: Description) -> Description:
    """Without the roles whose columns this file does not have."""
    places = {
        role: place
        for role, place in description.places.items()
        if (_matching(store, f"{place}") if "{bead}" in f"{place}" else _at(store, place))
    }
    return description._replace(places=places)


def _groups(channels: Iterable[Channel]) -> list[list[Channel]]:
    groups: dict[str, list[Channel]] = {}
    for one in channels:
        groups.setdefault(one.group, []).append(one)
    return list(groups.values())


def _recognised(store: Store, channels: Sequence[Channel], instrument: Instrument) -> Layout:
    """As far as it goes without `columns`."""
    if _at(store, CALISTO.places["time"]) and "z" in (own := _present(store, CALISTO)).places:
        return _described(store, own, "", Layout())
    ways = [by_words(group) for group in _groups(channels)]
    ways += [by_words(channels, with_groups=True)] if len(ways) > 1 else []
    layout = max(ways, key=lambda way: not way.twice and len(way.beads), default=Layout())
    if not layout.beads:
        layout = max(ways, key=lambda way: (len(way.beads), len(way.shared)), default=Layout())
    placed = {"beads", "z"} & (instrument.columns or {}).keys()
    if instrument.layout and not (placed or store.has_header):
        taken = _described(store, Description(instrument.columns or {}), "columns", Layout())
        return _described(store, DELFT, "layout", replace(taken, asides=store.channels[:1]))
    return layout


def _with_config_units(layout: Layout, instrument: Instrument) -> Layout:
    """Brackets in the name of a column that the lab describes need not hold a unit."""

    def freed(one: Channel, unit: object) -> Channel:
        return one._replace(unit=None) if unit and not is_unit(one.unit) else one

    beads = {
        name: {axis: freed(one, instrument.length_unit) for axis, one in axes.items()}
        for name, axes in layout.beads.items()
    }
    time = layout.time and freed(layout.time, instrument.time_unit)
    turns = layout.turns and freed(layout.turns, instrument.turn_unit)
    return replace(layout, time=time, turns=turns, beads=beads)


def inner_logs(store: Store, instrument: Instrument) -> list[Layout]:
    """The motors' channels of a binary file, where they have a clock of their own."""
    if not isinstance(store, ArrayStore) or {"magnet", "turns"} <= {*(instrument.columns or ())}:
        return []
    ways = {group[0].group: by_words(group) for group in _groups(store.channels)}

    def with_own_clocks(logs: list[Layout]) -> bool:
        """Where the file has no other clock, theirs is the camera's too."""
        others = {way.time for way in ways.values()} - {None, *(log.time for log in logs)}
        return bool(others) or "time" in (instrument.columns or ())

    named = {r: p for r, p in (instrument.motor_columns or {}).items() if isinstance(p, str)}
    if _present(store, Description(named)).places.keys() - {"time"}:
        log = _described(store, Description(named), "motor_columns", Layout())
        beside = ways[log.wanted[-1].group]
        timed = replace(log, time=log.time or (None if beside.beads else beside.time))
        return [timed if with_own_clocks([timed]) else log]
    if len((own := _present(store, CALISTO_MOTORS)).places) > 1 and "time" in own.places:
        return [_described(store, own, "", Layout())]
    if any(way.beads and way.magnet and way.turns for way in ways.values()):
        return []
    logs = [w for w in ways.values() if w.time and (w.magnet or w.turns) and not w.beads]
    return logs if with_own_clocks(logs) else []


def layout_of(store: Store, instrument: Instrument, logs: Sequence[Layout] = ()) -> Layout:
    """Whatever the file shows of a recording. The channels of `logs` are spoken for."""
    taken = {one.place for log in logs for one in (*log.wanted, *log.asides)}
    layout = _recognised(store, [c for c in store.channels if c.place not in taken], instrument)
    if instrument.columns:
        layout = _described(store, Description(instrument.columns), "columns", layout)
        layout = _with_config_units(layout, instrument)
    return layout


def checked_layout(store: Store, instrument: Instrument, logs: Sequence[Layout]) -> Layout:
    """Refuses a file in which the beads or the time cannot be found."""
    layout = layout_of(store, instrument, logs)
    if not store.channels:
        raise DataError(f"{store.path} holds no arrays of numbers. Name the file with the beads.")
    timed = layout.time or instrument.frame_rate or store.rate
    if not (layout.beads and timed) and (layout.reduced or len(store.channels) == 1):
        raise DataError(
            f"{store.path} is not a recording: it has {_listing(store.channels)}. A table of "
            "force and extension goes straight to 'twistfit fit', and one column of positions to "
            "'twistfit calibrate --rate HZ'."
        )
    if not layout.beads:
        raise UsageError(f"{store.path} is not recognised as a recording. {advice(store, layout)}")
    if not timed:
        raise UsageError(
            f"{store.path} has no clock: it has {_listing(store.channels)}. Under [instrument] in "
            "a config, name it in columns, as in time = 1, or give the camera's rate in Hz, as in "
            "frame_rate = 60."
        )
    for role, one in layout.twice[:1]:
        cure = f"{role} = {one.key}" if role in MOTOR_ROLES else 'z = "Z{bead}"'
        raise DataError(
            f"{store.path}: {listed((one for _, one in layout.twice), 4)} would mean the same as "
            f"an earlier column. Say which to use under [instrument], as in columns = {{ {cure} }}."
        )
    heights = [axes["z"] for axes in layout.beads.values()]
    for one in layout.shared.values():
        if isinstance(store, ArrayStore) and not any(store.beside(one, z) for z in heights):
            raise DataError(
                f"{store.path}: {one} has {store.series[one.place].length:,} values, and "
                f"{heights[0]} has {store.series[heights[0].place].length:,}. If the motors have a "
                "clock of their own, name their channels with motor_columns under [instrument]."
            )
    return layout


def is_log(store: Store, instrument: Instrument) -> bool:
    """Whether a file says of itself that it is a motor log."""
    by_magscope = re.search(f"{_MAGSCOPE_TITLE}|^timestamp value_1", store.preamble)
    return bool(by_magscope or log_layouts(store, instrument, surely=False))


def log_layouts(store: Store, instrument: Instrument, surely: bool) -> list[Layout]:
    """One for each clock of a motor log. If it `surely` is one, it needs no header to say so."""
    if re.search(_MAGSCOPE_TITLE, store.preamble) and not instrument.motor_columns:
        return [_described(store, own, "MagScope's layout", Layout()) for own in MAGSCOPE_MOTORS]
    layout = by_words(store.channels)
    if instrument.motor_columns:
        # Each motor may write a file of its own, so a name need not be in this one.
        own = _present(store, Description(instrument.motor_columns))
        if own.places.keys() - {"time"} and (surely or str in map(type, own.places.values())):
            if "time" in instrument.motor_columns:
                own = own._replace(places={**own.places, "time": instrument.motor_columns["time"]})
            layout = _with_config_units(_described(store, own, "motor_columns", layout), instrument)
    elif surely and not store.has_header and len(store.channels) >= 3:
        asides = Layout(asides=store.channels[:1])
        layout = _described(store, _present(store, DELFT_MOTORS), "", asides)
    has_motors = (layout.magnet or layout.turns) and (surely or not layout.beads)
    return [replace(layout, bead=None, beads={})] if has_motors else []


def _listing(channels: Sequence[Channel]) -> str:
    if not any(one.name for one in channels):
        return counted(len(channels), "column")
    # The many columns of a matrix would hide all else.
    return listed(sorted(channels, key=lambda one: one.name.isdigit() and one.name != "1"), 12)


def _guess(channels: Sequence[Channel], layout: Layout, roles: Sequence[str]) -> str:
    """The roles that are known, and for the others the first columns that are left."""
    known = {one.place for one in (*layout.wanted, *layout.asides)}
    left = (one for one in channels if one.place not in known)
    found = {role: layout.shared.get(role) or next(left, None) for role in roles}
    return ", ".join(f"{role} = {one.key}" for role, one in found.items() if one)


def advice(store: Store, layout: Layout) -> str:
    """Lists the columns of a file that was not recognised, and shows how to describe them."""
    masked = Counter(re.sub(r"\d+", "{bead}", one.path, count=1) for one in store.channels)
    patterns = [name for name in masked if "{bead}" in name and store.has_header]
    if patterns:
        patterns.sort(key=lambda name: -masked[name])
        axes = {
            axis: name
            for axis in "xyz"
            for name in patterns[::-1]
            if re.search(f"(?i)(?<![a-z]){axis}|{axis}(?![a-z])", name)
        }
        axes = axes if len({*axes.values()}) == 3 else {"z": axes.get("z", patterns[0])}
        beads = ", ".join(f"{axis} = {Channel(0, name).key}" for axis, name in axes.items())
        others = [one for one in store.channels if not re.search(r"\d", one.path)]
    else:
        beads, others = f"beads = {4 + len(store.channels) % 3}", store.channels
    guess = _guess(others, layout, MOTOR_ROLES)
    line = f"columns = {{ {', '.join(filter(None, [guess, beads]))} }}"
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
    """The same for the files of a motor log. MagScope writes one for each motor."""
    channels = list({one.key: one for store in stores for one in store.channels}.values())
    layout = by_words(channels)
    firsts = [one for one in channels if one.name == "value_1"]
    return (
        f"It has {_listing(channels)}. Say which is which under [instrument], "
        "with a line of this form: "
        f"motor_columns = {{ {_guess(firsts or channels, layout, MOTOR_ROLES)} }}"
    )
