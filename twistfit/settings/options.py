"""Lays options over settings. Python's keywords and the command line's options are the same."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from typing import Any

from ..errors import UsageError
from ..measurements.quantities import force_range
from .config import merged
from .parameters import assignment, split_name
from .rod import Rod
from .schema import ENTRIES, Settings, Table, from_table

Assignments = Mapping[str, float | str | None] | Iterable[str] | str

_BY_KEYWORD = {e.setting.keyword: e for e in ENTRIES.values() if e.setting.keyword}
FIT_KEYWORDS = (*_BY_KEYWORD, "set", "fix", "free", "prior")
MODEL_KEYWORDS = ("model", "kinks", "temperature", "whole_curve", "set")  # these need no data


def check_keywords(options: Iterable[str], known: Collection[str]) -> None:
    """Refuses a misspelt keyword as Python would."""
    for name in (name for name in options if name not in known):
        raise TypeError(f"unexpected keyword argument '{name}'")


def changed(settings: Settings, **options: Any) -> Settings:
    """The settings with these options, of which those that are None were not given."""
    check_keywords(options, FIT_KEYWORDS)
    chosen = {name: _builtin(value) for name, value in options.items() if value is not None}
    if isinstance(chosen.get("force_range"), str):
        chosen["force_range"] = force_range(chosen["force_range"])
    values = _assignments(chosen.get("set", ()))
    for name in [name for name, value in values.items() if value is None]:
        raise UsageError(f"--set needs NAME=VALUE, such as A=45, not '{name}'.")
    fix, free = _assignments(chosen.get("fix", ())), _assignments(chosen.get("free", ()))
    values |= {name: value for name, value in (fix | free).items() if value is not None}
    priors = _assignments(chosen.get("prior", ()))
    changes: Table = {
        "parameters": values,
        "priors": priors,
        "fit": {
            "fix": list(dict.fromkeys([*_not_in(settings.fix, free | priors), *fix])),
            "free": list(dict.fromkeys([*_not_in(settings.free, fix), *free])),
        },
    }
    for keyword, entry in _BY_KEYWORD.items():
        if keyword in chosen:
            home = changes.setdefault(entry.table, {}) if entry.table else changes
            home[entry.name] = chosen[keyword]
    base: Table = settings.table() | ({"files": {}} if "omega0" in values else {})
    return from_table(merged(base, changes))


def _builtin(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's own numbers and lists."""
    if isinstance(value, Mapping):
        return {key: _builtin(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return [_builtin(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def with_rod(settings: Settings, rod: Rod | None) -> Settings:
    """The settings with a rod's constants in place of the configured ones."""
    if rod is not None and not isinstance(rod, Rod):
        raise UsageError(f"rod must be a twistfit.Rod, not {type(rod).__name__}.")
    return settings if rod is None else changed(settings, set=asdict(rod))


def _assignments(given: Assignments) -> dict[str, float | str | None]:
    if isinstance(given, Mapping):
        return dict(given)
    return dict(map(assignment, [given] if isinstance(given, str) else given))


def _not_in(names: Iterable[str], newer: Mapping[str, object]) -> list[str]:
    """Drops names that a newer option overrides; 'L' overrides 'L[bead1]' too."""
    return [n for n in names if n not in newer and split_name(n).base not in newer]
