"""Reads a config file, with the files and the preset that it extends."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import UsageError
from .changes import OPEN_TABLES, merged, value_at
from .schema import STATED, Settings, Table, from_table
from .shipped import PRESETS, preset_table

_MAX_BYTES = 1_000_000  # a larger file is data that was named by mistake
_MOST_EXTENDED = 20  # a longer chain of 'extends' is taken for a loop
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_NOTHING_FROM_USER: Table = {"given": (), "stated": ()}  # a preset's values are not the user's

# Group 1 is a string in double quotes. Comments and literal strings match so as to be passed over.
_STRING = re.compile(r"#.*|'[^'\n]*'|" r'"([^"\n]*)"')
_WINDOWS_PATH = re.compile(r"[A-Za-z]:\\.*|.*\\.*\.\w{1,5}")  # it has a drive or a file's ending
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\|u[0-9a-fA-F]{4})")


def load_settings(config: str | os.PathLike[str] = "paper", default: str = "paper") -> Settings:
    """Returns the settings of a preset or a TOML file.

    A file that does not say what it extends, extends the preset `default`.
    """
    return from_table(_full_table(config, default))


def restore_settings(saved: Mapping[str, Any]) -> Settings:
    """Returns the settings that `Settings.to_dict` wrote. A missing key takes the paper's value."""
    config = str(saved["config"])
    given = [str(name) for name in saved["given"]]
    not_in_a_config = ("config", "given", "stated", "sources", "reading")
    changes = {key: value for key, value in saved.items() if key not in not_in_a_config}
    paper = _full_preset("paper")
    table = merged(paper, changes)
    # A fit from before 0.3.0 has no 'stated'. There, what differs from the paper is the user's.
    differing = [key for key in STATED if value_at(table, key) != value_at(paper, key)]
    stated = [key for key in STATED if key in saved.get("stated", differing)]
    return from_table({**table, "config": config, "given": given, "stated": stated})


def _full_preset(name: str) -> Table:
    """Returns every setting of a preset, in the layout of a config."""
    if name == "paper":
        empty: Table = {title: {} for title in OPEN_TABLES}
        table = {**preset_table("paper"), **empty, "sources": []}
    else:
        changes = dict(preset_table(name))
        base = _full_preset(changes.pop("extends"))
        table = merged(base, changes)
    return {**table, **_NOTHING_FROM_USER, "config": name}


def _full_table(
    config: str | os.PathLike[str], default: str, extended_by: tuple[Path, ...] = ()
) -> Table:
    """Returns every setting of a preset or a file. Its 'sources' lists the files behind it.

    `extended_by` are the files that led here through 'extends'.
    """
    if config in PRESETS:
        return _full_preset(str(config))
    path = Path(config)
    if path.resolve() in extended_by or len(extended_by) > _MOST_EXTENDED:
        raise UsageError(f"{path} extends itself. Point 'extends' at paper or lab.")
    changes = _read_toml(path)
    parent = changes.pop("extends", default)
    if not isinstance(parent, str):
        raise UsageError(f"{path}: 'extends' must be the name of a preset or a path, in quotes.")
    parent_config = parent if parent in PRESETS else path.parent / parent
    base = _full_table(parent_config, default, (*extended_by, path.resolve()))
    try:
        table = merged(base, changes, path.parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    _unmark_copied_defaults(table)
    return {**table, "config": str(config), "sources": [*base["sources"], str(path)]}


def _unmark_copied_defaults(table: Table) -> None:
    """Takes off the table's 'given' and 'stated' what a copy of a preset merely repeats."""
    # The copy repeats lambda DNA's length. That does not make it this molecule's.
    if table["parameters"]["L"] == preset_table("paper")["parameters"]["L"]:
        table["given"] = [name for name in table["given"] if name != "L"]
    # Nor does the z_factor of 1 that it repeats for tables replace the instrument's factor.
    if table["z_factor"] == 1 and "z_factor" in table["instrument"]:
        table["stated"] = [key for key in table["stated"] if key != "z_factor"]


def _read_toml(path: Path) -> Table:
    """Returns the keys of one TOML file in UTF-8 or UTF-16, unchecked."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(
            f"Cannot read the config '{path}': {error.strerror}. Give {', '.join(PRESETS)}, or "
            "the path of a TOML file."
        ) from None
    if len(raw) > _MAX_BYTES:
        raise UsageError(f"{path} is too large to be a config file.")
    try:
        text = raw.decode("utf-16" if raw.startswith(_UTF16_MARKS) else "utf-8-sig")
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    _check_windows_paths(text, path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None


def _check_windows_paths(text: str, path: Path) -> None:
    """Refuses a Windows path between double quotes in a config's text, with the form that works.

    TOML takes a backslash there as an escape, so "C:\\Users" is an error and "C:\\temp" holds a
    tab.
    """
    for match in _STRING.finditer(text):
        content = match[1]
        if content and _WINDOWS_PATH.fullmatch(content) and _LONE_BACKSLASH.search(content):
            line = text.count("\n", 0, match.start()) + 1
            # Single quotes keep the backslashes, but cannot hold an apostrophe.
            cure = match[0].replace("\\", "/") if "'" in content else f"'{content}'"
            raise UsageError(
                f"{path}, line {line}: between double quotes, a backslash is not taken as part of "
                f"a path. Write {cure}"
            )
