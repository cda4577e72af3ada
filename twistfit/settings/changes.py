"""Checks changes to the settings, and applies them.

The changes are a config file's keys (`merged`), or a call's options (`changed`), which are first
put in the layout of a config. Python's keywords and the command line's options are the same.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..errors import UsageError, suggest
from ..measurements.quantities import force_range, kelvin
from .instrument import checked_instrument
from .parameters import assignment, names_a_molecule, parameter_value, split_name
from .priors import checked_prior
from .rod import Rod
from .schema import ENTRIES, STATED, Settings, Table, from_table
from .shipped import preset_table

# Parameters by name, with or without values: {"A": 45}, ["A=45", "D"] or "A=45".
Assignments = Mapping[str, float | str | None] | Iterable[str] | str

# The tables of a config that paper.toml leaves empty, so that it cannot declare their keys.
OPEN_TABLES = ("files", "priors", "instrument", "conditions")

_ENTRY_OF_KEYWORD = {
    entry.setting.keyword: entry for entry in ENTRIES.values() if entry.setting.keyword
}
FIT_KEYWORDS = (*_ENTRY_OF_KEYWORD, "set", "fix", "free", "prior")
MODEL_KEYWORDS = ("model", "kinks", "temperature", "whole_curve", "set")  # these need no data

# Outside these limits a number is a slip, such as a length in kbp or a factor in per cent.
_FEWEST_BP, _MOST_BP = 50, 1e8
_LOWEST_Z_FACTOR, _HIGHEST_Z_FACTOR = 0.1, 10


# A call's options


def check_keywords(options: Iterable[str], known: Collection[str]) -> None:
    """Refuses a misspelt keyword with a TypeError, as Python would."""
    for name in options:
        if name not in known:
            raise TypeError(f"unexpected keyword argument '{name}'")


def changed(settings: Settings, **options: Any) -> Settings:
    """Returns the settings with these options applied. An option that is None was not given."""
    check_keywords(options, FIT_KEYWORDS)
    given = {name: _without_numpy(value) for name, value in options.items() if value is not None}
    if isinstance(given.get("force_range"), str):
        given["force_range"] = force_range(given["force_range"])

    changes = _parameter_changes(settings, given)
    for keyword, entry in _ENTRY_OF_KEYWORD.items():
        if keyword in given:
            section = changes.setdefault(entry.table, {}) if entry.table else changes
            section[entry.name] = given[keyword]

    base = settings.table()
    if "omega0" in changes["parameters"]:
        base["files"] = {}  # the option overrides the omega0 that a config gives to single files
    return from_table(merged(base, changes))


def with_rod(settings: Settings, rod: Rod | None) -> Settings:
    """Returns the settings with a rod's constants, if there is a rod, in place of the config's."""
    if rod is None:
        return settings
    if not isinstance(rod, Rod):
        raise UsageError(f"rod must be a twistfit.Rod, not {type(rod).__name__}.")
    return changed(settings, set=asdict(rod))


def _parameter_changes(settings: Settings, options: Mapping[str, Any]) -> Table:
    """Returns the options `set`, `fix`, `free` and `prior` in the layout of a config."""
    values = _assignments(options.get("set", ()))
    for name, value in values.items():
        if value is None:
            raise UsageError(f"--set needs NAME=VALUE, such as A=45, not '{name}'.")
    fix = _assignments(options.get("fix", ()))
    free = _assignments(options.get("free", ()))
    priors = _assignments(options.get("prior", ()))
    values |= {name: value for name, value in (fix | free).items() if value is not None}

    still_fixed = _not_overridden(settings.fix, free | priors)
    still_free = _not_overridden(settings.free, fix)
    return {
        "parameters": values,
        "priors": priors,
        "fit": {
            "fix": list(dict.fromkeys([*still_fixed, *fix])),
            "free": list(dict.fromkeys([*still_free, *free])),
        },
    }


def _without_numpy(value: Any) -> Any:
    """Returns the value with NumPy's scalars and arrays as Python's numbers and lists."""
    if isinstance(value, Mapping):
        return {key: _without_numpy(entry) for key, entry in value.items()}
    is_named_tuple = hasattr(value, "_fields")
    if isinstance(value, list | tuple) and not is_named_tuple:
        return [_without_numpy(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _assignments(given: Assignments) -> dict[str, float | str | None]:
    """Returns the values by the parameters' names. A name that came without one has None."""
    if isinstance(given, Mapping):
        return dict(given)
    texts = [given] if isinstance(given, str) else given
    return dict(assignment(text) for text in texts)


def _not_overridden(names: Iterable[str], newer: Collection[str]) -> list[str]:
    """Returns the names that a newer option does not mention. 'L' overrides 'L[bead1]' too."""
    return [name for name in names if name not in newer and split_name(name).base not in newer]


# A config's keys


def merged(base: Table, changes: Mapping[str, Any], folder: Path = Path()) -> Table:
    """Returns a copy of the full table `base`, with the changes checked and applied.

    The parameters that the changes set are added to its 'given', and the settings of STATED to its
    'stated'. A path in the changes is relative to `folder`.
    """
    defaults = preset_table("paper")
    table = {key: dict(value) if isinstance(value, dict) else value for key, value in base.items()}
    for key, value in changes.items():
        if key == "parameters":
            _merge_parameters(table, _section(key, value))
        elif key == "priors":
            _merge_priors(table, _section(key, value), changes)
        elif key == "instrument":
            table[key] |= checked_instrument(_section(key, value), folder)
        elif key == "conditions":
            for name, entry in _section(key, value).items():
                table[key][name] = table[key].get(name, {}) | _checked_condition(name, entry)
        elif key == "files":
            for name, entry in _section(key, value).items():
                table[key][name] = _checked_file_entry(name, entry)
        elif key not in defaults:
            raise _unknown_key(key)
        elif isinstance(defaults[key], dict):
            _merge_section(key, table[key], _section(key, value))
        else:
            table[key] = _checked_setting(key, value, defaults[key])
    table["stated"] = [
        key for key in STATED if key in table["stated"] or value_at(changes, key) is not None
    ]
    return table


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """Returns the value of a key such as 'model' or 'errors.force', or None if it is absent."""
    section, _, name = key.rpartition(".")
    if section:
        return table.get(section, {}).get(name)
    return table.get(name)


def _section(name: str, content: object) -> Mapping[str, Any]:
    """Returns the content of [name], and refuses it if it is no table."""
    if not isinstance(content, Mapping):
        raise UsageError(f"'{name}' must be a table, written [{name}].")
    return content


def _merge_parameters(table: Table, section: Mapping[str, Any]) -> None:
    """Writes the values of a [parameters] section into the table, and marks them as given."""
    values = {name: parameter_value(name, value) for name, value in section.items()}
    # A value for every molecule replaces earlier ones for single molecules.
    inherited = {
        name: value
        for name, value in table["parameters"].items()
        if not (names_a_molecule(name) and split_name(name).base in values)
    }
    table["parameters"] = inherited | values
    table["given"] = sorted({*table["given"], *values} & set(table["parameters"]))


def _merge_priors(table: Table, section: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Writes a [priors] section into the table. `changes` is the config that has the section."""
    for name, entry in section.items():
        table["priors"][name] = checked_prior(name, entry)._asdict()
    # A prior asks for a fit, so it undoes a fixing that came from an earlier config.
    if "fix" not in _section("fit", changes.get("fit", {})):
        table["fit"]["fix"] = [name for name in table["fit"]["fix"] if name not in section]


def _merge_section(title: str, section: Table, changes: Mapping[str, Any]) -> None:
    """Writes checked changes into a section whose keys paper.toml lists, such as [cuts]."""
    defaults = preset_table("paper")[title]
    for name, value in changes.items():
        if name not in defaults:
            raise _unknown_key(f"{title}.{name}")
        section[name] = _checked_setting(f"{title}.{name}", value, defaults[name])
    if title == "errors" and "z0" in changes and "z0_unknown" not in changes:
        section["z0_unknown"] = section["z0"]  # one figure may serve for both
    if title == "fit":
        _reconcile_fix_and_free(section, changes)


def _reconcile_fix_and_free(fit: Table, changes: Mapping[str, Any]) -> None:
    """Lets a new fixing undo an earlier freeing in the [fit] section, and the other way round."""
    for new, old in (("fix", "free"), ("free", "fix")):
        if new in changes and old not in changes:
            fit[old] = [name for name in fit[old] if name not in changes[new]]
    for name in fit["fix"]:
        if name in fit["free"]:
            raise UsageError(f"{name} is both fixed and freed. Choose one.")


def _checked_condition(name: str, content: object) -> Table:
    """Returns what differs in one condition of a comparison: temperature (K), bp and z_factor."""
    title = f'conditions."{name}"'
    checked = {}
    for key, value in _section(title, content).items():
        if key == "temperature":
            checked[key] = kelvin(value)
        elif key == "bp":
            checked[key] = _number(value, f"bp under [{title}]")
            if not _FEWEST_BP <= checked[key] <= _MOST_BP:
                raise UsageError(
                    f"bp under [{title}] must be at least {_FEWEST_BP} base pairs, not {value}."
                )
        elif key == "z_factor":
            checked[key] = _number(value, f"z_factor under [{title}]")
            if not _LOWEST_Z_FACTOR <= checked[key] <= _HIGHEST_Z_FACTOR:
                raise UsageError(
                    f"z_factor under [{title}] must be from {_LOWEST_Z_FACTOR} to "
                    f"{_HIGHEST_Z_FACTOR}, not {value}."
                )
        else:
            raise UsageError(
                f"[{title}] takes temperature and bp, or z_factor, not '{key}'. Put the "
                'condition\'s whole name in quotes, as in [conditions."0.5"].'
            )
    return checked


def _checked_file_entry(name: str, content: object) -> Table:
    """Returns what a config says of one data file, which is its omega0 in 1/nm."""
    section = _section(f'files."{name}"', content)
    if set(section) != {"omega0"}:
        raise UsageError(
            f'a file takes one key, omega0. Write it under [files."{name}"], with the '
            "file's whole name in quotes."
        )
    return {"omega0": parameter_value("omega0", section["omega0"])}


def _checked_setting(key: str, value: object, default: object) -> object:
    """Returns a setting's value, checked to be of its default's type and within its limits."""
    setting = ENTRIES[key].setting
    if key == "temperature":
        return kelvin(value)
    if setting.choices:
        return _checked_choice(key, value, setting.choices)
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise UsageError(f"{key} must be true or false, not {value!r}.")
        return value
    if default == []:
        return _checked_parameter_names(key, value)

    label = f"{key} ({setting.option})" if setting.keyword else key
    numbers = _numbers_like(default, value, label)
    if not setting.rule.holds(numbers):
        raise UsageError(f"{label} must be {setting.rule.wording}, not {numbers}.")
    return numbers


def _checked_choice(key: str, value: object, choices: tuple[str | bool, ...]) -> str | bool:
    """Returns the value if it is one of the choices, and else names the nearest in a refusal."""
    if isinstance(value, str | bool) and value in choices:
        return value
    as_in_toml = [choice if isinstance(choice, str) else str(choice).lower() for choice in choices]
    raise UsageError(f"{key} cannot be {value!r}. {suggest(str(value), as_in_toml)}")


def _checked_parameter_names(key: str, value: object) -> list[str]:
    """Returns the value if it is a list of known parameters' names, and refuses it if not."""
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise UsageError(f'{key} must be a list of parameter names, such as ["D"].')
    for name in value:
        split_name(name)  # refuses an unknown name
    return list(value)


def _numbers_like(default: object, value: object, label: str) -> list[float] | float | int:
    """Returns the value as a [low, high] pair, a float or an int, whichever the default is."""
    if isinstance(default, list):
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise UsageError(f"{label} must be two numbers, [low, high].")
        return [_number(end, label) for end in value]
    if isinstance(default, float):
        return _number(value, label)
    if isinstance(value, bool) or not isinstance(value, int):
        raise UsageError(f"{label} must be a whole number, not {value!r}.")
    return value


def _number(value: object, label: str) -> float:
    """Returns the value as a float, which may be infinite but not NaN."""
    if value in ("inf", "-inf"):  # as a saved fit writes them, since JSON has no infinity
        return float(str(value))
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise UsageError(f"{label} must be a number, not {value!r}.")
    return float(value)


def _unknown_key(key: str) -> UsageError:
    """Returns the refusal of an unknown key. It names the nearest known one, and its section."""
    # By each known name, the section that holds it, or None at the top level.
    section_of: dict[str, str | None] = dict.fromkeys(("extends", *OPEN_TABLES))
    for title, content in preset_table("paper").items():
        section_of[title] = None
        if isinstance(content, dict):
            for name in content:
                section_of.setdefault(name, title)

    typed = key.rpartition(".")[2]
    advice = f"Did you mean '{typed}'?" if typed in section_of else suggest(typed, section_of)
    for name, section in section_of.items():
        if section is not None and f"'{name}'" in advice:
            advice += f" It belongs under [{section}]."
    return UsageError(f"unknown key '{key}'. {advice}")
