"""Config files: find, read, check and merge TOML tables. paper.toml gives each value its type."""

import os
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import UsageError, suggest
from ..measurements.quantities import kelvin
from .instrument import checked_instrument
from .parameters import names_a_molecule, parameter_value, split_name
from .priors import checked_prior
from .schema import ENTRIES, STATED, Settings, Table, from_table
from .shipped import PRESETS, preset_path
from .toml_text import parsed_toml

_MAX_BYTES = 1_000_000
_OPEN_TABLES = ("files", "priors", "instrument", "conditions")  # paper.toml leaves them empty
_UNSAID: Table = {"given": (), "stated": ()}  # a preset's values are not the user's


@cache
def _preset(name: str) -> Table:
    return tomllib.loads(preset_path(name).read_text(encoding="utf-8"))


def _number(value: object, key: str) -> float:
    if value in ("inf", "-inf"):  # JSON has no infinity
        return float(str(value))
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise UsageError(f"{key} must be a number, not {value!r}.")
    return float(value)


def _checked(key: str, value: object, default: object) -> object:
    """A value of the same kind as the default, within the key's limits."""
    setting = ENTRIES[key].setting
    shown = f"{key} ({setting.option})" if setting.keyword else key
    if key == "temperature":
        return kelvin(value)
    if setting.choices:
        if not isinstance(value, str | bool) or value not in setting.choices:
            words = [c if isinstance(c, str) else str(c).lower() for c in setting.choices]
            raise UsageError(f"{key} cannot be {value!r}. {suggest(str(value), words)}")
        return value
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise UsageError(f"{key} must be true or false, not {value!r}.")
        return value
    if default == []:
        if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
            raise UsageError(f'{key} must be a list of parameter names, such as ["D"].')
        for name in value:
            split_name(name)
        return list(value)
    if isinstance(default, list):
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise UsageError(f"{shown} must be two numbers, [low, high].")
        value = [_number(end, shown) for end in value]
    elif isinstance(default, float):
        value = _number(value, shown)
    elif isinstance(value, bool) or not isinstance(value, int):
        raise UsageError(f"{shown} must be a whole number, not {value!r}.")
    if not setting.rule.holds(value):
        raise UsageError(f"{shown} must be {setting.rule.wording}, not {value}.")
    return value


def _unknown(key: str) -> UsageError:
    """Names the nearest known key, in whichever table it lives."""
    homes = {name: name for name in ("extends", *_OPEN_TABLES)}
    for section, content in _preset("paper").items():
        homes[section] = section
        if isinstance(content, dict):
            homes |= {name: f"{section}.{name}" for name in content if name not in homes}
    last = key.rpartition(".")[2]
    advice = f"Did you mean '{last}'?" if last in homes else suggest(last, homes)
    for name, home in homes.items():
        if f"'{name}'" in advice and home != name:
            advice += f" It belongs under [{home.partition('.')[0]}]."
    return UsageError(f"unknown key '{key}'. {advice}")


def _section(name: str, content: object) -> Mapping[str, Any]:
    if not isinstance(content, Mapping):
        raise UsageError(f"'{name}' must be a table, written [{name}].")
    return content


def _condition(name: str, content: object) -> Table:
    """What differs in one condition of a comparison."""
    home, entry = f'conditions."{name}"', {}
    for key, value in _section(home, content).items():
        if key == "temperature":
            entry[key] = kelvin(value)
        elif key == "bp":
            entry[key] = _number(value, f"bp under [{home}]")
            if not 50 <= entry[key] <= 1e8:
                raise UsageError(f"bp under [{home}] must be at least 50 base pairs, not {value}.")
        elif key == "z_factor":
            entry[key] = _number(value, f"z_factor under [{home}]")
            if not 0.1 <= entry[key] <= 10:
                raise UsageError(f"z_factor under [{home}] must be from 0.1 to 10, not {value}.")
        else:
            raise UsageError(
                f"[{home}] takes temperature and bp, or z_factor, not '{key}'. Put the condition's "
                'whole name in quotes, as in [conditions."0.5"].'
            )
    return entry


def merged(base: Table, changes: Mapping[str, Any], folder: Path = Path()) -> Table:
    """`base` with checked changes. Names of parameters that were set collect under 'given'."""
    schema = _preset("paper")
    table = {key: dict(value) if isinstance(value, dict) else value for key, value in base.items()}
    for key, value in changes.items():
        if key == "parameters":
            values = {name: parameter_value(name, v) for name, v in _section(key, value).items()}
            # A value for every molecule replaces earlier ones for single molecules.
            table[key] = {
                name: old
                for name, old in table[key].items()
                if not (names_a_molecule(name) and split_name(name).base in values)
            } | values
            table["given"] = sorted({*table["given"], *values} & set(table[key]))
        elif key == "priors":
            for name, entry in _section(key, value).items():
                table[key][name] = checked_prior(name, entry)._asdict()
            # A prior asks for a fit, so it undoes a fixing that came from an earlier config.
            if "fix" not in _section("fit", changes.get("fit", {})):
                table["fit"]["fix"] = [name for name in table["fit"]["fix"] if name not in value]
        elif key == "instrument":
            table[key] |= checked_instrument(_section(key, value), folder)
        elif key == "conditions":
            for name, entry in _section(key, value).items():
                table[key][name] = table[key].get(name, {}) | _condition(name, entry)
        elif key == "files":
            for name, entry in _section(key, value).items():
                if set(_section(f'files."{name}"', entry)) != {"omega0"}:
                    raise UsageError(
                        f'a file takes one key, omega0. Write it under [files."{name}"], with the '
                        "file's whole name in quotes."
                    )
                table[key][name] = {"omega0": parameter_value("omega0", entry["omega0"])}
        elif key not in schema:
            raise _unknown(key)
        elif isinstance(schema[key], dict):
            for name, entry in _section(key, value).items():
                if name not in schema[key]:
                    raise _unknown(f"{key}.{name}")
                table[key][name] = _checked(f"{key}.{name}", entry, schema[key][name])
            if key == "errors" and "z0" in value and "z0_unknown" not in value:
                table[key]["z0_unknown"] = table[key]["z0"]  # one figure may serve for both
            if key == "fit":
                _supersede(table[key], value)
        else:
            table[key] = _checked(key, value, schema[key])
    table["stated"] = [k for k in STATED if k in table["stated"] or _entry(changes, k) is not None]
    return table


def _entry(table: Mapping[str, Any], key: str) -> Any:
    """The value of a key such as 'errors.force', or None."""
    section, _, name = key.rpartition(".")
    return (table.get(section, {}) if section else table).get(name)


def _supersede(fit: Table, changes: Mapping[str, Any]) -> None:
    """Newly fixing a parameter undoes an earlier freeing, and the other way round."""
    for new, old in (("fix", "free"), ("free", "fix")):
        if new in changes and old not in changes:
            fit[old] = [name for name in fit[old] if name not in changes[new]]
    for name in set(fit["fix"]) & set(fit["free"]):
        raise UsageError(f"{name} is both fixed and freed. Choose one.")


def _read(path: Path) -> Table:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise UsageError(f"{path} is too large to be a config file.")
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return parsed_toml(raw.decode("utf-16" if wide else "utf-8-sig"), path)
    except OSError as error:
        raise UsageError(
            f"Cannot read the config '{path}': {error.strerror}. Give {', '.join(PRESETS)}, or "
            "the path of a TOML file."
        ) from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def load(
    config: str | os.PathLike[str], seen: tuple[Path, ...] = (), default: str = "paper"
) -> Table:
    """The full table of a preset or a file. 'sources' lists the files behind it."""
    if config == "paper":
        empty: Table = {name: {} for name in _OPEN_TABLES}
        return {**_preset("paper"), **empty, **_UNSAID, "sources": [], "config": "paper"}
    if config in PRESETS:
        changes = dict(_preset(str(config)))
        return {**merged(load(changes.pop("extends")), changes), **_UNSAID, "config": config}
    path = Path(config)
    if path.resolve() in seen or len(seen) > 20:
        raise UsageError(f"{path} extends itself. Point 'extends' at paper or lab.")
    changes = _read(path)
    parent = changes.pop("extends", default)
    if not isinstance(parent, str):
        raise UsageError(f"{path}: 'extends' must be the name of a preset or a path, in quotes.")
    source = parent if parent in PRESETS else path.parent / parent
    base = load(source, (*seen, path.resolve()), default)
    try:
        table = merged(base, changes, path.parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    # A copy of a preset repeats lambda DNA's length. That does not make it this molecule's.
    if table["parameters"]["L"] == _preset("paper")["parameters"]["L"]:
        table["given"] = [name for name in table["given"] if name != "L"]
    # Nor does the 1 that it repeats for tables replace the factor of the instrument.
    if table["z_factor"] == 1 and "z_factor" in table["instrument"]:
        table["stated"] = [key for key in table["stated"] if key != "z_factor"]
    return {**table, "config": str(config), "sources": [*base["sources"], str(path)]}


def load_settings(config: str | os.PathLike[str] = "paper", default: str = "paper") -> Settings:
    """The settings of a preset or a TOML file. A file that names no preset extends `default`."""
    return from_table(load(config, default=default))


def restore_settings(saved: Mapping[str, Any]) -> Settings:
    """Settings from `to_dict`. Keys that a saved fit lacks take the paper's values."""
    record = {"config": str(saved["config"]), "given": [str(name) for name in saved["given"]]}
    changes = {k: v for k, v in saved.items() if k not in (*record, "stated", "sources", "reading")}
    paper = load("paper")
    table = merged(paper, changes)
    # Before 0.3.0 a setting counted as the user's if it differed from the paper's.
    unusual = [key for key in STATED if _entry(table, key) != _entry(paper, key)]
    stated = [key for key in STATED if key in saved.get("stated", unusual)]
    return from_table({**table, **record, "stated": stated})
