"""What the words in the names of a recording's channels mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from .store import Channel, words_and_unit

_MAGNET = {"magnet", "magnets", "mag", "motor", "stepper", "shift"}
_TURNS = {"turns", "turn", "rot", "rotation", "rotations", "angle", "magr"}
_HEIGHT = {"height", "pos", "position", "shift", "z", "distance", "translation"}
_BEAD = {"bead", "box", "b", "roi", "tether", "m"}
_REFERENCE = {"ref", "reference", "r"}
_AXES = {"x": "x", "y": "y", "z": "z", "zavg": "z", "height": "z", "extension": "z", "ext": "z"}
_FILLERS = {"pos", "position", "mean", "avg", "raw"}
_NUMBERING = {"id", "no", "nr", "number", "index"}
# A table with one of these is past the stage of a recording.
_REDUCED = {"force", "pn", "torque", "sigma", "molecule"}
_NOT_A_PLACE = {"speed", "velocity", "rate", "target"}
# What trackers save besides.
_ASIDES = {"frame", "index", "tasklist", "date", "comment", "focus", "objective", "amplitude",
           "varx", "vary", "varz", "var"}  # fmt: skip
_OTHER_ASIDES = re.compile(r"a \d+|x value")  # Leiden's amplitudes, and LabVIEW's row counter

Axes = dict[str, Channel]


@dataclass
class Layout:
    """The channels that have a role. `beads` holds the x, y and z of each, as far as it has them.

    With a `bead` channel there is a row per bead and frame, and `beads` has one entry for all.
    """

    time: Channel | None = None
    magnet: Channel | None = None
    turns: Channel | None = None
    bead: Channel | None = None
    beads: dict[str, Axes] = field(default_factory=dict)
    marked: list[str] = field(default_factory=list)  # the beads that are called references
    asides: list[Channel] = field(default_factory=list)  # known, and of no use here
    twice: list[tuple[str, Channel]] = field(default_factory=list)  # a role's second claimants
    reduced: bool = False

    @property
    def shared(self) -> dict[str, Channel]:
        """Those that are no positions, by their role."""
        roles = {"time": self.time, "magnet": self.magnet, "turns": self.turns, "bead": self.bead}
        return {role: one for role, one in roles.items() if one}

    @property
    def axes(self) -> str:
        """The lateral ones count if every bead has both."""
        return "zxy" if all(len(own) == 3 for own in self.beads.values()) else "z"

    @property
    def wanted(self) -> list[Channel]:
        """The shared ones, then every bead's z, then its x and its y."""
        positions = [own[axis] for axis in self.axes for own in self.beads.values()]
        return [*self.shared.values(), *positions]

    def name_beads(self, found: Mapping[tuple[bool, str], Axes]) -> None:
        """From each bead's axes, by whether it is a reference and by its number or name."""
        self.beads, self.marked = {}, []
        for is_reference, tag in sorted(found, key=lambda key: (key[0], _number(key[1]))):
            if "z" in (axes := found[is_reference, tag]):
                name = f"bead{tag or 0}" if tag.isdigit() or not tag else tag
                name = f"ref{tag}" if name in self.beads else name
                self.beads[name] = axes
                self.marked += [name] * is_reference


def _number(tag: str) -> int:
    return int(tag) if tag.isdecimal() else 0


def bead_axis(words: list[str]) -> tuple[str, str] | None:
    """A bead's number, which may be empty, and the axis."""
    numbers = [word for word in words if word.isdigit()]
    rest = [word for word in words if word not in (*numbers, *_BEAD, *_REFERENCE, *_FILLERS)]
    if len(numbers) > 1 or len(rest) > 1 or (rest and rest[0] not in _AXES):
        return None
    if not rest and not (numbers and set(words) & {"bead", "box", "tether", "ref", "reference"}):
        return None
    return str(int(numbers[0])) if numbers else "", _AXES[rest[0]] if rest else "z"


def _clock(clocks: Sequence[Channel]) -> Channel | None:
    """Of several, the one that is called nothing else is the camera's."""
    return min(clocks, key=lambda one: len(words_and_unit(one.name)[0]) > 1, default=None)


def by_words(channels: Iterable[Channel], with_groups: bool = False) -> Layout:
    """Gives a role to each channel whose name, or with its group whose path, has one."""
    found, beads, clocks = Layout(), dict[tuple[bool, str], Axes](), list[Channel]()
    for one in channels:
        words = words_and_unit(one.path if with_groups else one.name)[0]
        present = set(words)
        if present & _REDUCED or one.unit == "pN":
            found.reduced = True
        elif present - _NUMBERING in ({"bead"}, {"beadid"}):
            found.bead = found.bead or one
        elif present & _NOT_A_PLACE:
            found.asides.append(one)
        elif present & {"time", "timestamp", "timestamps"} or words_and_unit(one.name)[0] == ["t"]:
            clocks.append(one)
        elif present & _TURNS or present == {"mag", "r"} or one.unit == "turns":
            found.twice += [("turns", one)] * bool(found.turns)
            found.turns = found.turns or one
        elif present & {"magz", "zmag"} or (
            present & _MAGNET and (present & _HEIGHT or present <= _MAGNET)
        ):
            found.twice += [("magnet", one)] * bool(found.magnet)
            found.magnet = found.magnet or one
        elif bead := bead_axis(words):
            axes = beads.setdefault((bool(present & _REFERENCE), bead[0]), {})
            found.twice += [(bead[1], one)] * (bead[1] in axes)
            # Cornell's boxes are in um, and do not say so.
            unit = "um" if one.unit is None and words[0] == "box" else one.unit
            axes.setdefault(bead[1], one._replace(unit=unit))
        elif present & _ASIDES or _OTHER_ASIDES.fullmatch(" ".join(words)):
            found.asides.append(one)
    found.time = _clock(clocks)
    found.asides += [one for one in clocks if one is not found.time]
    found.name_beads(beads)
    if found.bead and not (list(beads) == [(False, "")] and found.axes == "zxy"):
        # A column of beads beside one of heights is an ordinary table.
        found.reduced |= words_and_unit(found.bead.name)[0] == ["bead"]
        found.bead = found.bead if list(beads) == [(False, "")] else None
    return found
