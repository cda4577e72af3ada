"""A config and the options that override it, as one frozen Settings."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, TypedDict, Unpack

from ..errors import UsageError
from ..measurements import quantities
from ..theory.cuts import Cuts
from ..theory.models import MODELS, without_writhe
from ..theory.rod import BOLTZMANN, Chain, Rod
from . import config as config_files
from .config import Table
from .parameters import assignment, split_name

Assignments = Mapping[str, float | str | None] | Iterable[str] | str


class ModelOptions(TypedDict, total=False):
    """Keywords that every function takes. Each mirrors the option of the same name."""

    model: str | None
    kinks: bool | None
    temperature: float | str | None
    set: Assignments | None
    whole_curve: bool | None


class FitOptions(ModelOptions, total=False):
    """Keywords of a fit. Each mirrors the option of the same name."""

    fix: Assignments | None
    free: Iterable[str] | str | None
    force_range: tuple[float, float] | str | None
    errors: str | None
    force_error: float | None
    seed: int | None
    include_all: bool | None


_HOMES = {
    "whole_curve": ("fit", "whole_curve"),
    "force_range": ("cuts", "force_range"),
    "errors": ("errors", "method"),
    "force_error": ("errors", "force"),
    "seed": ("errors", "seed"),
    "include_all": ("beads", "include_all"),
}


@dataclass(frozen=True)
class Errors:
    """The [errors] table of a config."""

    method: str
    resamples: int
    seed: int
    force: float
    A: float
    z0: float
    C: float
    D: float
    L: float


@dataclass(frozen=True)
class Beads:
    """The [beads] table of a config."""

    outlier_deviations: float
    outlier_fraction: float
    include_all: bool


@dataclass(frozen=True)
class Settings:
    """Every choice behind a result. configs/paper.toml explains the fields."""

    config: str
    sources: tuple[str, ...]
    model: str
    kinks: bool
    temperature: float
    parameters: Mapping[str, float]
    given: tuple[str, ...]  # the parameters whose value came from the user, not from a preset
    fix: tuple[str, ...]
    free: tuple[str, ...]
    weights: str
    length_from: str
    whole_curve: bool
    cross_check: bool
    cuts: Cuts
    errors: Errors
    beads: Beads
    files: Mapping[str, Mapping[str, float]]
    writhe: bool = True  # off only in the constant-C_eff row of `check`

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
        model = MODELS[self.model] if self.writhe else without_writhe(MODELS[self.model])
        rod = {field.name: self.parameters[field.name] for field in fields(Rod)}
        return Chain(**rod, kT=self.kT, model=model, kinks=self.kinks)

    def table(self) -> Table:
        """The settings in the layout of a config file."""
        return {
            "config": self.config,
            "sources": list(self.sources),
            "model": self.model,
            "kinks": self.kinks,
            "temperature": self.temperature,
            "parameters": dict(self.parameters),
            "given": list(self.given),
            "fit": {
                "fix": list(self.fix),
                "free": list(self.free),
                "weights": self.weights,
                "length_from": self.length_from,
                "whole_curve": self.whole_curve,
                "cross_check": self.cross_check,
            },
            "cuts": dict(vars(self.cuts)),
            "errors": dict(vars(self.errors)),
            "beads": dict(vars(self.beads)),
            "files": {name: dict(entry) for name, entry in self.files.items()},
        }

    def to_dict(self) -> Table:
        """The same for JSON, which has no infinity: it is written "inf"."""
        table: Table = _spelt_out(self.table())
        return table

    def changed(self, **options: Unpack[FitOptions]) -> "Settings":
        """These settings, with options laid over them as on the command line."""
        for name in options.keys() - FitOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{name}'")
        chosen: Table = {name: value for name, value in options.items() if value is not None}
        if isinstance(chosen.get("force_range"), str):
            chosen["force_range"] = quantities.force_range(chosen["force_range"])
        changes: Table = {
            name: chosen[name] for name in ("model", "kinks", "temperature") if name in chosen
        }
        values = _assignments(chosen.get("set", ()))
        for name in [name for name, value in values.items() if value is None]:
            raise UsageError(f"--set needs NAME=VALUE, such as A=45, not '{name}'.")
        fix, free = _assignments(chosen.get("fix", ())), _assignments(chosen.get("free", ()))
        values |= {name: value for name, value in (fix | free).items() if value is not None}
        changes["parameters"] = values
        changes["fit"] = {
            "fix": list(dict.fromkeys([*_not_in(self.fix, free), *fix])),
            "free": list(dict.fromkeys([*_not_in(self.free, fix), *free])),
        }
        for name, (section, key) in _HOMES.items():
            if name in chosen:
                changes.setdefault(section, {})[key] = chosen[name]
        base: Table = self.table() | ({"files": {}} if "omega0" in values else {})
        return _from_table(config_files.merged(base, changes))

    def for_other_molecules(self) -> "Settings":
        """Without what was said about single molecules by name."""

        def general(names: Iterable[str]) -> tuple[str, ...]:
            return tuple(name for name in names if "[" not in name)

        parameters = {name: self.parameters[name] for name in general(self.parameters)}
        fix, free, given = general(self.fix), general(self.free), general(self.given)
        return replace(self, parameters=parameters, fix=fix, free=free, given=given)

    def with_rod(self, rod: Rod | None) -> "Settings":
        """These settings with a rod's constants in place of the configured ones."""
        if rod is not None and not isinstance(rod, Rod):
            raise UsageError(f"rod must be a twistfit.Rod, not {type(rod).__name__}.")
        return self if rod is None else self.changed(set=asdict(rod))


def load_settings(config: str | os.PathLike[str] = "paper") -> Settings:
    """The settings of a preset or a TOML file."""
    return _from_table(config_files.load(config))


def restore_settings(saved: Mapping[str, Any]) -> Settings:
    """Settings from `to_dict`. Keys that a saved fit lacks take the paper's values."""
    record = {"config": str(saved["config"]), "given": [str(name) for name in saved["given"]]}
    changes = {k: v for k, v in saved.items() if k not in (*record, "sources", "reading")}
    return _from_table({**config_files.merged(config_files.load("paper"), changes), **record})


def _from_table(table: Table) -> Settings:
    def frozen(section: Table) -> Table:
        return {key: tuple(v) if isinstance(v, list) else v for key, v in section.items()}

    nested: Table = {
        "cuts": Cuts(**frozen(table["cuts"])),
        "errors": Errors(**table["errors"]),
        "beads": Beads(**table["beads"]),
    }
    flat = {key: value for key, value in table.items() if key != "fit"} | table["fit"]
    return Settings(**(frozen(flat) | nested))


def _assignments(given: Assignments) -> dict[str, float | str | None]:
    if isinstance(given, Mapping):
        return dict(given)
    return dict(map(assignment, [given] if isinstance(given, str) else given))


def _not_in(names: Iterable[str], newer: Mapping[str, object]) -> list[str]:
    """Drops names that a newer option overrides; 'L' overrides 'L[bead1]' too."""
    return [n for n in names if n not in newer and split_name(n)[0] not in newer]


def _spelt_out(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _spelt_out(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_spelt_out(entry) for entry in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
