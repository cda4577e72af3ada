"""What the names of a recording's columns or channels mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...settings.instrument import SECONDS

_UNITS = {
    "sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "micron": "um", "microns": "um",
    "turn": "turns", "rev": "turns", "revs": "turns", "degrees": "deg", "degree": "deg",
}  # fmt: skip
_KNOWN_UNITS = {*SECONDS, "nm", "um", "mm", "deg", "rad", "px", "pix", "pixels", *_UNITS} - {"turn"}
_MAGNET = {"magnet", "magnets", "mag", "motor", "stepper", "shift"}
_TURNS = {"turns", "turn", "rot", "rotation", "rotations", "angle", "magr"}
_HEIGHT = {"height", "pos", "position", "shift", "z", "distance", "translation"}
_BEAD = {"bead", "box", "b", "roi", "tether", "m"}
_REFERENCE = {"ref", "reference", "r"}
_AXES = {"x": "x", "y": "y", "z": "z", "zavg": "z", "height": "z", "extension": "z", "ext": "z"}
_FILLERS = {"pos", "position", "mean", "avg", "raw"}
# A table with one of these is past the stage of a recording.
_REDUCED = {"force", "pn", "torque", "sigma", "molecule"}


class Channel(NamedTuple):
    """A column by its place, with the unit that its name states."""

    place: int
    name: str
    unit: str | None


@dataclass
class Channels:
    """The columns that matter. `beads` holds the x, y and z of each, as far as they are there."""

    time: Channel | None = None
    magnet: Channel | None = None
    turns: Channel | None = None
    beads: dict[str, dict[str, Channel]] = field(default_factory=dict)
    marked: list[str] = field(default_factory=list)
    twice: list[str] = field(default_factory=list)  # names that mean what an earlier one does
    reduced: bool = False

    @property
    def is_recording(self) -> bool:
        """Whether they are time and beads, with no force as yet."""
        return bool(self.time and self.beads and not self.reduced)


def _split(name: str) -> tuple[list[str], str | None]:
    """The words of a name, and its unit."""
    name = re.sub("[µμ]", "u", name[:200])
    inside = re.search(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]", name)
    bare = name.replace(inside[0], " ") if inside else name
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z]{4})(?=[A-Z])", " ", bare).lower())
    unit = inside[1].lower().strip("-") if inside else None
    if unit is None and len(words) > 1 and words[-1] in _KNOWN_UNITS:
        unit = words.pop()
    return words, _UNITS.get(unit or "", unit or None)


def _bead_axis(words: list[str]) -> tuple[str, str] | None:
    """A bead's number, which may be empty, and the axis."""
    numbers = [word for word in words if word.isdigit()]
    rest = [word for word in words if word not in (*numbers, *_BEAD, *_REFERENCE, *_FILLERS)]
    if len(numbers) > 1 or len(rest) > 1 or (rest and rest[0] not in _AXES):
        return None
    if not rest and not (numbers and set(words) & {"bead", "box", "tether", "ref", "reference"}):
        return None
    return str(int(numbers[0])) if numbers else "", _AXES[rest[0]] if rest else "z"


def channels_named(names: Sequence[str]) -> Channels:
    """Gives a role to each name that has one."""
    found, beads = Channels(), dict[tuple[bool, str], dict[str, Channel]]()
    for place, name in enumerate(names):
        words, unit = _split(name)
        present, channel = set(words), Channel(place, name.strip(), unit)
        if present & _REDUCED or unit == "pn" or words == ["bead"]:
            found.reduced = True
        elif present & {"speed", "velocity", "rate", "target"}:
            continue
        elif present & {"time", "timestamp"} or words == ["t"]:
            # Of several clocks, the one that is called nothing else is the camera's.
            if found.time is None or (len(words) == 1 and len(_split(found.time.name)[0]) > 1):
                found.time = channel
        elif present & _TURNS or unit == "turns":
            found.twice += [name] * bool(found.turns)
            found.turns = found.turns or channel
        elif present & {"magz", "zmag"} or (
            present & _MAGNET and (present & _HEIGHT or present <= _MAGNET)
        ):
            found.twice += [name] * bool(found.magnet)
            found.magnet = found.magnet or channel
        elif bead := _bead_axis(words):
            axes = beads.setdefault((bool(present & _REFERENCE), bead[0]), {})
            found.twice += [name] * (bead[1] in axes)
            # Cornell's boxes are in um, and do not say so.
            stated = "um" if unit is None and words[0] == "box" else unit
            axes.setdefault(bead[1], channel._replace(unit=stated))
    for (is_reference, number), axes in sorted(beads.items(), key=lambda item: item[0][0]):
        if "z" in axes:
            name = f"bead{number or 0}"
            name = f"ref{number}" if name in found.beads else name
            found.beads[name] = axes
            found.marked += [name] * is_reference
    return found
