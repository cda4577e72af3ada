"""Every setting, declared once. configs/paper.toml gives each its default and explains it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

from ..rules import FRACTION, Rule, Setting
from ..theory.cuts import Cuts
from ..theory.models import MODELS
from ..theory.rod import BOLTZMANN, Chain
from .parameters import names_a_molecule
from .rod import Rod

Table = dict[str, Any]

# Settings that do not mean the same when the user gives their usual value as when nobody does.
STATED = ("z_factor", "errors.force", "errors.force_tilt", "errors.curve_force")
ERROR_METHODS = ("covariance", "profile", "bootstrap")
_POSITIVE = Rule(lambda v: 0 < v < math.inf, "finite and above zero")
_SIZE = Rule(lambda v: 0 <= v <= 1000, "from 0 to 1000")
_TWIST_ERROR = Rule(lambda v: 0 <= v <= 0.1, "a sigma from 0 to 0.1, not a number of turns")
_POWER = Rule(lambda v: 0 <= v <= 1.5, "from 0 to 1.5")
_FACTOR = Rule(lambda v: 0.1 <= v <= 10, "a factor from 0.1 to 10, such as 0.88")
_RESAMPLES = Rule(lambda v: 40 <= v <= 100_000, "from 40 to 100,000")
_RELATIVE_ERROR = Rule(lambda v: 0 <= v < 1, "a fraction from 0 to below 1 (0.1 for 10%)")


@dataclass(frozen=True)
class Errors:
    """The [errors] table of a config."""

    method: Annotated[str, Setting(choices=ERROR_METHODS, keyword="errors")]
    resamples: Annotated[int, Setting(_RESAMPLES)]
    seed: Annotated[int, Setting(keyword="seed")]
    force: Annotated[float, Setting(_RELATIVE_ERROR, keyword="force_error")]
    A: float
    z0: float
    C: float
    D: float
    L: float
    z0_unknown: float
    drift: float
    height: Annotated[float, Setting(_RELATIVE_ERROR)]
    rise: Annotated[float, Setting(FRACTION)]
    D_prior: Annotated[float, Setting(_POSITIVE)]
    small_samples: bool
    curve_height: Annotated[float, Setting(_SIZE)]
    curve_force: Annotated[float, Setting(_RELATIVE_ERROR)]
    curve_torque: Annotated[float, Setting(_SIZE)]
    curve_tilt: Annotated[float, Setting(_SIZE)]
    curve_C: Annotated[float, Setting(_RELATIVE_ERROR)]
    force_tilt: Annotated[float, Setting(_RELATIVE_ERROR)]
    turn0: Annotated[float, Setting(_TWIST_ERROR)]
    ends: Annotated[float, Setting(_SIZE)]
    low_force: Annotated[float, Setting(_SIZE)]
    noise_power: Annotated[float, Setting(_POWER)]
    relative_zero: bool


@dataclass(frozen=True)
class Infer:
    """The [infer] table of a config."""

    height: bool
    turns: bool
    torque: bool
    drift: bool
    gamma: bool
    P: bool
    glitches: bool
    scale: bool
    melting: bool


@dataclass(frozen=True)
class Beads:
    """The [beads] table of a config."""

    outlier_deviations: float
    outlier_fraction: float
    include_all: Annotated[bool, Setting(keyword="include_all")]


@dataclass(frozen=True)
class Settings:
    """Every choice behind a result, in the order in which a saved fit lists them."""

    config: str
    sources: tuple[str, ...]  # the config files behind it
    model: Annotated[str, Setting(choices=tuple(MODELS), keyword="model")]
    kinks: Annotated[bool, Setting(keyword="kinks")]
    temperature: Annotated[float, Setting(keyword="temperature")]
    polymer: Annotated[str, Setting(choices=("DNA", "RNA"))]
    z_factor: Annotated[float, Setting(_FACTOR, keyword="z_factor")]
    parameters: Mapping[str, float]
    priors: Mapping[str, Mapping[str, float]]  # each has a value and an error
    given: tuple[str, ...]  # the parameters whose value came from the user, not from a preset
    stated: tuple[str, ...]  # those of STATED that the user gave, even if at their usual value
    fix: Annotated[tuple[str, ...], Setting(table="fit")]
    free: Annotated[tuple[str, ...], Setting(table="fit")]
    weights: Annotated[str, Setting(table="fit", choices=("equal", "molecule"))]
    length_from: Annotated[str, Setting(table="fit", choices=("all", "untwisted"))]
    whole_curve: Annotated[bool, Setting(table="fit", keyword="whole_curve")]
    cross_check: Annotated[bool, Setting(table="fit")]
    reverse_turns: Annotated[
        bool | str, Setting(table="fit", keyword="reverse_turns", choices=(True, False, "auto"))
    ]
    infer: Infer
    cuts: Cuts
    errors: Errors
    beads: Beads
    files: Mapping[str, Mapping[str, float]]
    instrument: Mapping[str, Any]
    conditions: Mapping[str, Mapping[str, float]]  # of a comparison: temperature, bp, z_factor

    @property
    def kT(self) -> float:
        """pN nm."""
        return BOLTZMANN * self.temperature

    @property
    def active_cuts(self) -> Cuts:
        """The cuts in force: a whole-curve fit needs the buckling cut to find its crown."""
        return replace(self.cuts, buckling=True) if self.whole_curve else self.cuts

    def chain(self) -> Chain:
        """The rod at the configured values, under the chosen theory."""
        rod = {field.name: self.parameters[field.name] for field in fields(Rod)}
        ends, model = self.parameters["ends"], MODELS[self.model]
        return Chain(**rod, kT=self.kT, model=model, kinks=self.kinks, ends=ends)

    def table(self) -> Table:
        """The settings in the layout of a config file."""
        table: Table = {}
        for entry in ENTRIES.values():
            home = table.setdefault(entry.table, {}) if entry.table else table
            home[entry.name] = _plain(attrgetter(entry.attribute)(self))
        return table

    def to_dict(self) -> Table:
        """The same for JSON, which has no infinity: it is written "inf"."""
        table: Table = _plain(self.table(), for_json=True)
        return table

    def for_other_molecules(self) -> "Settings":
        """Without what was said about single molecules by name."""
        general: Any = {
            key: tuple(name for name in getattr(self, key) if not names_a_molecule(name))
            for key in ("parameters", "priors", "fix", "free", "given")
        }
        for key in ("parameters", "priors"):
            general[key] = {name: getattr(self, key)[name] for name in general[key]}
        return replace(self, **general)


class Entry(NamedTuple):
    """Where a setting stands in a config and in Settings, and what it may be."""

    table: str
    name: str
    attribute: str
    setting: Setting


_NESTED: dict[str, Any] = {f.name: f.type for f in fields(Settings) if is_dataclass(f.type)}


def _entries(kind: Any, owner: str = "") -> Iterator[Entry]:
    for field in fields(kind):
        if not owner and field.name in _NESTED:
            yield from _entries(field.type, field.name)
        else:
            (setting,) = getattr(field.type, "__metadata__", [Setting()])
            attribute = f"{owner}.{field.name}" if owner else field.name
            yield Entry(owner or setting.table, field.name, attribute, setting)


# By their keys in a config, such as "model" and "cuts.min_K2".
ENTRIES = {f"{e.table}.{e.name}" if e.table else e.name: e for e in _entries(Settings)}


def from_table(table: Table) -> Settings:
    """The inverse of Settings.table."""
    values: Table = {name: {} for name in _NESTED}
    for entry in ENTRIES.values():
        value = (table[entry.table] if entry.table else table)[entry.name]
        home = values[entry.table] if entry.table in _NESTED else values
        home[entry.name] = tuple(value) if isinstance(value, list) else value
    return Settings(**values | {name: kind(**values[name]) for name, kind in _NESTED.items()})


def _plain(value: Any, for_json: bool = False) -> Any:
    """A copy made of dicts and lists."""
    if isinstance(value, Mapping):
        return {key: _plain(entry, for_json) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, for_json) for entry in value]
    return str(value) if for_json and isinstance(value, float) and math.isinf(value) else value
