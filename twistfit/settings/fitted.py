"""One molecule as a fit found it: all that is needed to predict its measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..errors import UsageError, listed, suggest
from .changes import changed
from .schema import Settings

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Readout:
    """How a molecule's table counts twist, force, height and torque. The defaults are ideal.

    Attributes:
        has_length: false for a table of z/L whose L nobody gave.
        has_sigma: the table counts twist as sigma, so that `turn0` and `sense` apply to sigma too.
        sense: -1 if the table counts underwinding as positive, else 1.
        turn0, z0, force0, torque0: the zeros, in turns, nm, pN and pN nm.
        scale, relative_z0: the factor and the zero of a table of z/L.
    """

    has_length: bool = True
    has_sigma: bool = False
    sense: float = 1.0
    turn0: float = 0.0
    z0: float = 0.0
    force0: float = 0.0
    torque0: float = 0.0
    scale: float = 1.0
    relative_z0: float = 0.0


@dataclass(frozen=True)
class FittedMolecule:
    """A molecule's rod and its readout.

    Attributes:
        rod: the values of its constants, by the parameters' names.
        lowest_torque: in pN nm, the lower end of the fit's window, which early melting raises.
    """

    rod: Mapping[str, float]
    readout: Readout
    lowest_torque: float

    def settings(self, method: Settings) -> Settings:
        """Returns the settings of the fit's method, with this molecule's rod and torque window."""
        window = (self.lowest_torque, method.cuts.torque_window[1])
        cuts = replace(method.cuts, torque_window=window)
        return changed(replace(method, cuts=cuts), set=self.rod)

    def to_dict(self) -> dict[str, Any]:
        """Returns the molecule for JSON, which has no infinity: that is null."""
        return {
            "rod": {name: _none_if_infinite(value) for name, value in self.rod.items()},
            "readout": dict(vars(self.readout)),
            "lowest_torque": _none_if_infinite(self.lowest_torque),
        }


def _none_if_infinite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def molecule_from(entry: Mapping[str, Any]) -> FittedMolecule:
    """Returns the molecule that `FittedMolecule.to_dict` described.

    A field of the readout that is newer than the saved fit takes its ideal value.
    """
    rod = {name: math.inf if value is None else value for name, value in entry["rod"].items()}
    saved = entry["readout"]
    readout = Readout(**{name: saved.get(name, ideal) for name, ideal in vars(Readout()).items()})
    lowest = entry["lowest_torque"]
    return FittedMolecule(rod, readout, -math.inf if lowest is None else lowest)


def one_of(named: Mapping[str, _Item], name: object, noun: str, option: str) -> _Item:
    """Returns the molecule or condition of this name. If there is only one, `name` may be None.

    A refusal calls the item a `noun`, and tells the user to choose it with `option`.
    """
    if name is None and len(named) == 1:
        return next(iter(named.values()))
    if name is None:
        raise UsageError(f"Choose a {noun} with {option}: there are {listed(named)}.")
    if str(name) not in named:
        raise UsageError(f"No {noun} '{name}' was fitted. {suggest(str(name), named)}")
    return named[str(name)]
