"""Every setting, declared once. configs/paper.toml gives each its default and explains it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, dataclass, fields, is_dataclass, replace
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

from ..rules import FRACTION, Rule, Setting
from ..theory.cuts import Cuts
from ..theory.models import MODELS
from ..theory.rod import BOLTZMANN, Chain
from .parameters import names_a_molecule
from .rod import Rod

Table = dict[str, Any]  # settings in the layout of a config file, with a dict for each [table]

# For these settings it matters whether the user gave them, even if at their default value.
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
class ErrorSettings:
    """The [errors] table of a config: the method for intervals, and each assumed error's size."""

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
class InferSettings:
    """The [infer] table of a config: what a fit finds by itself, if the data show it."""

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
class BeadSettings:
    """The [beads] table of a config: which molecules count in the summary of --each."""

    outlier_deviations: float
    outlier_fraction: float
    include_all: Annotated[bool, Setting(keyword="include_all")]


@dataclass(frozen=True)
class Settings:
    """Every choice behind a result, in the order in which a saved fit lists them."""

    config: str  # the preset's name, or the file's path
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
    infer: InferSettings
    cuts: Cuts
    errors: ErrorSettings
    beads: BeadSettings
    files: Mapping[str, Mapping[str, float]]
    instrument: Mapping[str, Any]
    conditions: Mapping[str, Mapping[str, float]]  # of a comparison: temperature, bp, z_factor

    @property
    def kT(self) -> float:
        """The thermal energy, in pN nm."""
        return BOLTZMANN * self.temperature

    @property
    def active_cuts(self) -> Cuts:
        """The cuts that apply. A whole-curve fit adds the buckling cut, to find its crown."""
        return replace(self.cuts, buckling=True) if self.whole_curve else self.cuts

    def chain(self) -> Chain:
        """Returns the rod at the configured values and temperature, under the chosen model."""
        rod = {field.name: self.parameters[field.name] for field in fields(Rod)}
        ends = self.parameters["ends"]
        model = MODELS[self.model]
        return Chain(**rod, kT=self.kT, model=model, kinks=self.kinks, ends=ends)

    def table(self) -> Table:
        """Returns a copy of the settings in the layout of a config file."""
        table: Table = {}
        for entry in ENTRIES.values():
            section = table.setdefault(entry.table, {}) if entry.table else table
            section[entry.name] = _plain(attrgetter(entry.attribute)(self))
        return table

    def to_dict(self) -> Table:
        """Returns `table` for JSON, which has no infinity: that is written as the text "inf"."""
        table: Table = _plain(self.table(), for_json=True)
        return table

    def for_other_molecules(self) -> "Settings":
        """Returns the settings without those that name a single molecule, such as L[bead1]."""
        return replace(
            self,
            parameters={name: self.parameters[name] for name in _general(self.parameters)},
            priors={name: self.priors[name] for name in _general(self.priors)},
            fix=_general(self.fix),
            free=_general(self.free),
            given=_general(self.given),
        )


def _general(names: Iterable[str]) -> tuple[str, ...]:
    """Returns those parameters' names that name no single molecule."""
    return tuple(name for name in names if not names_a_molecule(name))


class Entry(NamedTuple):
    """Where a setting stands in a config and in Settings, and what it may be."""

    table: str  # of a config, such as "cuts"; empty at the top level
    name: str  # its key in that table
    attribute: str  # its path from Settings, such as "cuts.min_K2"
    setting: Setting

    @property
    def key(self) -> str:
        """Its full key in a config, such as "model" or "fit.weights"."""
        return f"{self.table}.{self.name}" if self.table else self.name


# The tables of a config that have a class of their own, such as [cuts], with that class.
_TABLE_CLASSES: dict[str, Any] = {
    field.name: field.type for field in fields(Settings) if is_dataclass(field.type)
}


def _declaration(field: Field[Any]) -> Setting:
    """Returns the Setting that a field is annotated with, or the default one."""
    setting: Setting = getattr(field.type, "__metadata__", [Setting()])[0]
    return setting


def _entries() -> Iterator[Entry]:
    """Yields an Entry for each setting, in the order of their declaration."""
    for field in fields(Settings):
        if field.name in _TABLE_CLASSES:
            for inner in fields(_TABLE_CLASSES[field.name]):
                attribute = f"{field.name}.{inner.name}"
                yield Entry(field.name, inner.name, attribute, _declaration(inner))
        else:
            setting = _declaration(field)
            yield Entry(setting.table, field.name, field.name, setting)


ENTRIES = {entry.key: entry for entry in _entries()}


def from_table(table: Table) -> Settings:
    """Returns the Settings of a full and checked table. It is the inverse of `Settings.table`."""
    arguments: Table = {}
    arguments_by_class: Table = {name: {} for name in _TABLE_CLASSES}
    for entry in ENTRIES.values():
        section = table[entry.table] if entry.table else table
        value = section[entry.name]
        if isinstance(value, list):
            value = tuple(value)
        if entry.table in _TABLE_CLASSES:
            arguments_by_class[entry.table][entry.name] = value
        else:
            arguments[entry.name] = value
    for name, table_class in _TABLE_CLASSES.items():
        arguments[name] = table_class(**arguments_by_class[name])
    return Settings(**arguments)


def _plain(value: Any, for_json: bool = False) -> Any:
    """Returns a deep copy that is made of dicts and lists. For JSON, an infinity becomes text."""
    if isinstance(value, Mapping):
        return {key: _plain(entry, for_json) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, for_json) for entry in value]
    if for_json and isinstance(value, float) and math.isinf(value):
        return str(value)
    return value
