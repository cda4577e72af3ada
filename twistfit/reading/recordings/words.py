"""Gives the channels of a recording their roles by the words in their names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .store import Channel, words_and_unit

_TIME = {"time", "timestamp", "timestamps"}
_MAGNET = {"magnet", "magnets", "mag", "motor", "stepper", "shift"}
_TURNS = {"turns", "turn", "rot", "rotation", "rotations", "angle", "magr"}
_HEIGHT = {"height", "pos", "position", "shift", "z", "distance", "translation"}
_BEAD = {"bead", "box", "b", "roi", "tether", "m"}
_REFERENCE = {"ref", "reference", "r"}
# With a number and no axis, as in 'Box 3', these name a bead's height.
_SURELY_A_BEAD = {"bead", "box", "tether", "ref", "reference"}
_AXES = {"x": "x", "y": "y", "z": "z", "zavg": "z", "height": "z", "extension": "z", "ext": "z"}
_FILLERS = {"pos", "position", "mean", "avg", "raw"}
_NUMBERING = {"id", "no", "nr", "number", "index"}
# A file with one of these is a table of results, past the stage of a recording.
_TABLE_WORDS = {"force", "pn", "torque", "sigma", "molecule"}
_NOT_A_POSITION = {"speed", "velocity", "rate", "target"}
# What trackers save besides. Emory's variances are of no use without the frames.
_VARIANCES = {"varx", "vary", "varz", "var"}
_EXTRAS = {"frame", "index", "tasklist", "date", "comment", "focus", "objective", "amplitude"}
_OTHER_EXTRAS = re.compile(r"a \d+|x value")  # Leiden's amplitudes, and LabVIEW's row counter

Axes = dict[str, Channel]  # of one bead, by "x", "y" and "z"


class BeadKey(NamedTuple):
    """How a file tells one bead from the others."""

    is_reference: bool
    tag: str  # its number or name


UNNUMBERED_BEAD = BeadKey(is_reference=False, tag="")


@dataclass
class ChannelLayout:
    """The channels that have a role. `beads` holds the x, y and z of each, as far as it has them.

    With a `bead` channel there is a row per bead and frame, and `beads` has one entry for all.
    """

    time: Channel | None = None
    magnet: Channel | None = None
    turns: Channel | None = None
    bead: Channel | None = None
    beads: dict[str, Axes] = field(default_factory=dict)
    marked_references: list[str] = field(default_factory=list)  # the beads that are called so
    ignored: list[Channel] = field(default_factory=list)  # known, and of no use here
    # Each channel whose role an earlier one already has, after that role.
    duplicates: list[tuple[str, Channel]] = field(default_factory=list)
    is_table: bool = False  # of results, and so no recording

    @property
    def shared(self) -> dict[str, Channel]:
        """The channels that are not a bead's position, by their role."""
        roles = {"time": self.time, "magnet": self.magnet, "turns": self.turns, "bead": self.bead}
        return {role: channel for role, channel in roles.items() if channel}

    @property
    def axes(self) -> str:
        """The axes to read, in their order: "zxy" if every bead has all three, else "z"."""
        return "zxy" if all(len(axes) == 3 for axes in self.beads.values()) else "z"

    @property
    def wanted(self) -> list[Channel]:
        """The channels to read: the shared ones, then every bead's z, then its x and its y."""
        positions = [axes[axis] for axis in self.axes for axes in self.beads.values()]
        return [*self.shared.values(), *positions]

    @property
    def known(self) -> list[Channel]:
        """The channels that are wanted, or known to be of no use."""
        return [*self.wanted, *self.ignored]

    def set_beads(self, axes_by_bead: Mapping[BeadKey, Axes]) -> None:
        """Names the beads that have a height, and orders them by number, with references last."""
        self.beads = {}
        self.marked_references = []
        for key in sorted(axes_by_bead, key=_bead_order):
            if "z" not in axes_by_bead[key]:
                continue
            name = _bead_name(key.tag)
            if name in self.beads:
                name = f"ref{key.tag}"
            self.beads[name] = axes_by_bead[key]
            if key.is_reference:
                self.marked_references.append(name)


def _bead_order(key: BeadKey) -> tuple[bool, int]:
    """Returns a sort key under which beads with names keep the order of the file."""
    return key.is_reference, int(key.tag) if key.tag.isdecimal() else 0


def _bead_name(tag: str) -> str:
    """Returns 'bead3' for the number 3, and a name as it is."""
    if not tag:
        return "bead0"
    return f"bead{tag}" if tag.isdigit() else tag


def bead_and_axis(words: list[str]) -> tuple[str, str] | None:
    """Returns the bead's number (or "") and the axis that these words name, or else None."""
    numbers = [word for word in words if word.isdigit()]
    others = [word for word in words if word not in (*numbers, *_BEAD, *_REFERENCE, *_FILLERS)]
    if len(numbers) > 1 or len(others) > 1:
        return None
    if others and others[0] in _AXES:
        axis = _AXES[others[0]]
    elif not others and numbers and _SURELY_A_BEAD.intersection(words):
        axis = "z"
    else:
        return None
    number = str(int(numbers[0])) if numbers else ""
    return number, axis


def _names_turns(words: set[str], channel: Channel) -> bool:
    """Whether a channel with these words holds the magnets' rotation."""
    return bool(words & _TURNS) or words == {"mag", "r"} or channel.unit == "turns"


def _names_magnet_height(words: set[str]) -> bool:
    """Whether a channel with these words holds the magnets' height."""
    if words & {"magz", "zmag"}:
        return True
    return bool(words & _MAGNET) and (bool(words & _HEIGHT) or words <= _MAGNET)


def _is_extra(words: list[str]) -> bool:
    """Whether a channel with these words is known to be of no use."""
    if _EXTRAS.intersection(words) or _VARIANCES.intersection(words):
        return True
    return bool(_OTHER_EXTRAS.fullmatch(" ".join(words)))


def _camera_clock(clocks: Sequence[Channel]) -> Channel | None:
    """Returns the first clock that is called nothing but 'time' or the like, or else the first."""
    return min(clocks, key=lambda clock: len(words_and_unit(clock.name)[0]) > 1, default=None)


def _set_motor(layout: ChannelLayout, role: str, channel: Channel) -> None:
    """Gives the role "magnet" or "turns" to a channel, unless an earlier one has it."""
    if role in layout.shared:
        layout.duplicates.append((role, channel))
    else:
        setattr(layout, role, channel)


def _check_bead_channel(layout: ChannelLayout, beads: Mapping[BeadKey, Axes]) -> None:
    """Drops a channel of bead names unless there is one set of positions for it to name."""
    has_one_set = list(beads) == [UNNUMBERED_BEAD]
    if layout.bead is None or (has_one_set and layout.axes == "zxy"):
        return
    # A column of beads beside one of heights is an ordinary table.
    if words_and_unit(layout.bead.name)[0] == ["bead"]:
        layout.is_table = True
    if not has_one_set:
        layout.bead = None


def layout_from_names(channels: Iterable[Channel], with_groups: bool = False) -> ChannelLayout:
    """Returns the roles that the channels' names show, or `with_groups` their whole paths."""
    layout = ChannelLayout()
    beads: dict[BeadKey, Axes] = {}
    clocks: list[Channel] = []
    for channel in channels:
        in_order = words_and_unit(channel.path if with_groups else channel.name)[0]
        words = set(in_order)
        if words & _TABLE_WORDS or channel.unit == "pN":
            layout.is_table = True
        elif words - _NUMBERING in ({"bead"}, {"beadid"}):
            layout.bead = layout.bead or channel
        elif words & _NOT_A_POSITION:
            layout.ignored.append(channel)
        elif words & _TIME or words_and_unit(channel.name)[0] == ["t"]:
            clocks.append(channel)
        elif _names_turns(words, channel):
            _set_motor(layout, "turns", channel)
        elif _names_magnet_height(words):
            _set_motor(layout, "magnet", channel)
        elif position := bead_and_axis(in_order):
            number, axis = position
            axes = beads.setdefault(BeadKey(bool(words & _REFERENCE), number), {})
            if axis in axes:
                layout.duplicates.append((axis, channel))
            elif channel.unit is None and in_order[0] == "box":
                # Cornell's boxes are in um, and do not say so.
                axes[axis] = channel._replace(unit="um")
            else:
                axes[axis] = channel
        elif _is_extra(in_order):
            layout.ignored.append(channel)
    layout.time = _camera_clock(clocks)
    layout.ignored += [clock for clock in clocks if clock is not layout.time]
    layout.set_beads(beads)
    _check_bead_channel(layout, beads)
    return layout
