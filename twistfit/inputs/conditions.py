"""Reads the conditions of a comparison, each with its data and its settings."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import Notice, Progress, UsageError, listed, suggest
from ..measurements.amounts import (
    CELSIUS,
    Amount,
    amount_in,
    first_spellings,
    in_kelvin,
    in_one_unit,
    names_temperature,
)
from ..measurements.dataset import Dataset
from ..reading.headers import tidy_name
from ..reading.paths import files_of
from ..settings import Settings, changed
from .items import frame_name, items_of, logs_of, without_files
from .loading import Loaded, load
from .options import given_options, parsed_options
from .recordings import recordings_among
from .visits import by_visit

BY_MOLECULE = "molecule"
_BOILING = 100.0  # °C; a higher number is in K


class Design(NamedTuple):
    """The options that say what is compared with what."""

    by: str | None = None
    control: str | None = None
    unpaired: bool = False


@dataclass(frozen=True, eq=False)
class Condition:
    """The data and the settings of one condition.

    Attributes:
        name: its label, with a number after that if it returns to an earlier condition.
        label: what the table or the file's name calls it.
        unreadable: why each of its files that could not be read failed.
        named: its molecules' names stand for beads, which can then be paired.
        stated: what the config says of it under [conditions].
    """

    name: str
    label: str
    datasets: list[Dataset]
    settings: Settings
    unreadable: Mapping[str, str]
    named: bool
    stated: Mapping[str, float]

    @property
    def beads(self) -> list[str]:
        """The names of its molecules, in the order in which they were read."""
        return list(dict.fromkeys(data.name for data in self.datasets))

    @property
    def bp(self) -> float | None:
        """Its molecules' length in base pairs, if the user gave it."""
        return next((data.bp for data in self.datasets if data.bp), None)


class _Input(NamedTuple):
    """What one condition is read from. Of its `names`, the first that is unique is used."""

    names: tuple[str, ...]
    items: list[Any]
    sheet: str | None = None


def matching_name(wanted: str, names: Iterable[str]) -> str | None:
    """Returns the name itself, or else the only one that spells the same, or None."""
    names = list(names)
    if wanted in names:
        return wanted
    spellings = first_spellings([tidy_name(wanted), *names])
    alike = [name for name in names if spellings[name] == tidy_name(wanted)]
    return alike[0] if len(alike) == 1 else None


def amounts_of(conditions: Sequence[Condition]) -> dict[str, Amount] | None:
    """Returns each condition's amount by its name, or None unless all are amounts of one kind."""
    header = conditions[0].datasets[0].condition_header
    amounts = in_one_unit((condition.label for condition in conditions), header)
    if amounts is None:
        return None
    unit = next(iter(amounts.values())).unit
    if not unit and names_temperature(header):
        unit = "K" if min(amount.value for amount in amounts.values()) > _BOILING else CELSIUS
    return {c.name: Amount(amounts[c.label].value, unit) for c in conditions}


def _is_folder(item: Any) -> bool:
    """Whether an item is the path of a folder."""
    return isinstance(item, str) and os.path.isdir(item)  # noqa: PTH112


def _with_folders_opened(
    items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]
) -> list[Any]:
    """Returns the items with each folder replaced by its files, unless it is one recording."""
    opened = []
    for item in items:
        if not _is_folder(item) or recordings_among([item], settings, reading):
            opened.append(item)
        elif files := [file for file in files_of(item) if Path(file).suffix != ".toml"]:
            opened += files
        else:
            raise UsageError(f"The folder {item} holds no files. Name one that holds the data.")
    return opened


def _names_of(path: str) -> tuple[str, ...]:
    """Returns the names that a condition in this file or folder may have, the best first."""
    if path == "-":
        return ("stdin",)
    file = Path(os.path.abspath(path))  # noqa: PTH100
    short = file.name if _is_folder(path) else file.stem
    return short, file.parent.name, file.name, path


def _inputs(data: Sequence[Any], sheets: Sequence[str], reading: Mapping[str, Any]) -> list[_Input]:
    """Returns what each condition is read from.

    A file, a folder, a sheet, a DataFrame, an entry of a dict or what `read` gave is one condition.
    """
    if len(data) == 1 and isinstance(data[0], Mapping):
        return [_Input((str(name),), items_of([item])) for name, item in data[0].items()]
    items = items_of(data)
    if "motors" in reading:
        items = without_files(items, logs_of([], reading))
        if len(items) > 1:
            raise UsageError(
                "--motors names one log, but each condition has its own. Call each log after its "
                "recording, as NAME_motors.txt."
            )
    inputs: list[_Input] = []
    frames = 0
    previous = None
    for item in without_files(items, logs_of(items, reading)):
        if isinstance(item, Dataset):
            if isinstance(previous, Dataset) and previous.source is item.source:
                inputs[-1].items.append(item)
            else:
                inputs.append(_Input(_names_of_table(item), [item]))
        elif not isinstance(item, str):
            frames += 1
            inputs.append(_Input((frame_name(frames),), [item]))
        elif len(sheets) > 1:
            for sheet in sheets:
                with_file = [f"{name}:{sheet}" for name in _names_of(item)]
                inputs.append(_Input((sheet, *with_file), [item], sheet))
        else:
            inputs.append(_Input(_names_of(item), [item]))
        previous = item
    return inputs


def _names_of_table(data: Dataset) -> tuple[str, ...]:
    """Returns the names that a condition may have whose table was already read, the best first."""
    names = list(_names_of(data.source.path))
    if data.source.sheet:
        names.insert(1, data.source.sheet)
    return tuple(names)


def _unique_names(inputs: Sequence[_Input]) -> list[str]:
    """Returns a different name for each input: the first of its names that no other shares.

    So before/hats.csv and after/hats.csv are called after their folders. Inputs that share all
    their names are numbered.
    """
    names = [one.names[0] for one in inputs]
    most_names = max((len(one.names) for one in inputs), default=0)
    for choice in range(1, most_names):
        uses = Counter(names)
        for place, one in enumerate(inputs):
            if uses[names[place]] > 1:
                names[place] = one.names[min(choice, len(one.names) - 1)]
    uses = Counter(names)
    return [f"{name} ({n})" if uses[name] > 1 else name for n, name in enumerate(names, 1)]


def _stated_for(name: str, names: Sequence[str], settings: Settings) -> Mapping[str, float]:
    """Returns what the config says under [conditions] of the one of `names` called `name`."""
    for key, entry in settings.conditions.items():
        if matching_name(key, names) == name:
            return entry
    return {}


def _settings_with(settings: Settings, stated: Mapping[str, float]) -> Settings:
    """Returns the settings with what the config says of one condition."""
    return changed(settings, temperature=stated.get("temperature"), z_factor=stated.get("z_factor"))


def _condition(
    name: str, label: str, loaded: Loaded, stated: Mapping[str, float], settings: Settings
) -> Condition:
    """Returns the condition of these data. If it has several files, each is a named bead."""
    datasets = loaded.datasets
    if "bp" in stated:
        datasets = [replace(data, bp=stated["bp"]) for data in datasets]
    has_several_beads = len({data.name for data in datasets}) > 1
    named = has_several_beads or any(data.named_in_table for data in datasets)
    settings = _settings_with(settings, stated)
    return Condition(name, label, datasets, settings, loaded.unreadable, named, stated)


def _measured_temperature(condition: Condition) -> float | None:
    """Returns the temperature in K that the table gives for a condition, or None."""
    if in_a_column := [data.temperature for data in condition.datasets if data.temperature]:
        return float(np.median(in_a_column))
    amount = amount_in(condition.label)
    header = condition.datasets[0].condition_header
    if amount and header and (amount.unit == CELSIUS or names_temperature(header)):
        return in_kelvin(amount)
    return None


def _at_their_temperatures(conditions: list[Condition]) -> list[Condition]:
    """Returns the conditions at the temperatures of their tables, if those differ.

    What the config says of a condition comes first.
    """
    measured = [_measured_temperature(condition) for condition in conditions]
    if len({kelvin for kelvin in measured if kelvin is not None}) < 2:
        return conditions
    adjusted = []
    for condition, kelvin in zip(conditions, measured, strict=True):
        temperature = condition.stated.get("temperature", kelvin)
        settings = changed(condition.settings, temperature=temperature)
        adjusted.append(replace(condition, settings=settings))
    return adjusted


def _by_input(
    data: Sequence[Any], reading: Mapping[str, Any], settings: Settings, progress: Progress | None
) -> Iterator[Condition]:
    """Yields a condition for each file, folder, sheet or DataFrame, as compared without --by."""
    inputs = _inputs(data, parsed_options(reading).sheets, reading)
    names = _unique_names(inputs)
    if not inputs:
        raise UsageError(
            "There are no data to compare. Name two files, or one with --by HEADER. 'twistfit "
            "simulate --titration titration.csv' writes an example."
        )
    for name, one in zip(names, inputs, strict=True):
        # A recording's forces depend on the temperature and the length as it is reduced.
        stated = _stated_for(name, names, settings)
        its_settings = _settings_with(settings, stated)
        options = {**reading, "bp": stated.get("bp", reading.get("bp")), "by": ""}
        if one.sheet:
            options["sheet"] = [one.sheet]
        items = _with_folders_opened(one.items, its_settings, reading)
        loaded = load(items, options, its_settings, tolerant=True, progress=progress)
        condition = _condition(name, name, loaded, stated, settings)
        if any(_is_folder(item) for item in one.items):
            condition = replace(condition, named=True)
        yield condition


def _with_one_spelling(datasets: list[Dataset], by: str) -> list[Dataset]:
    """Returns the Datasets with their conditions spelt alike in all tables."""
    for data in datasets:
        if data.condition is None:
            kind = "is a recording" if data.reduction else "was already read"
            raise UsageError(
                f"--by {by} needs a table with that column, and {data.source.path} {kind}. Give "
                "one input for each condition, and leave out --by."
            )
    spelling = first_spellings(str(data.condition) for data in datasets)
    return [replace(data, condition=spelling[str(data.condition)]) for data in datasets]


def _split(
    labelled: Iterable[tuple[str, int, Dataset]], unreadable: dict[str, str], settings: Settings
) -> Iterator[Condition]:
    """Yields a condition for each label and each visit to it. The first gets the unreadable files.

    `labelled` holds each Dataset with its label, and the number of its visit from 0.
    """
    groups: dict[tuple[str, int], list[Dataset]] = {}
    for label, visit, data in labelled:
        groups.setdefault((label, visit), []).append(data)
    names = [f"{label} (visit {visit + 1})" if visit else label for label, visit in groups]
    for name, ((label, _), datasets) in zip(names, groups.items(), strict=True):
        stated = {**_stated_for(label, names, settings), **_stated_for(name, names, settings)}
        loaded = Loaded(datasets, unreadable if name == names[0] else {})
        yield _condition(name, label, loaded, stated, settings)


def _by_label(
    data: Sequence[Any],
    reading: Mapping[str, Any],
    settings: Settings,
    by: str,
    progress: Progress | None,
) -> list[Condition]:
    """Returns a condition for each label in the column `by`, or for each molecule."""
    if any(isinstance(item, Mapping) for item in data):
        raise UsageError("A dict names the conditions by itself. Leave out by=.")
    items = _with_folders_opened(items_of(data), settings, reading)
    if by.casefold() != BY_MOLECULE:
        loaded = load(items, {**reading, "by": by}, settings, tolerant=True, progress=progress)
        visits = by_visit(_with_one_spelling(loaded.datasets, by))
        labelled = [(str(data.condition), visit, data) for visit, data in visits]
        return list(_split(labelled, loaded.unreadable, settings))
    # Here --same-molecule says that the blocks are one bead, not that they are one measurement.
    options = {**reading, "same_molecule": None}
    loaded = load(items, options, settings, tolerant=True, progress=progress)
    labelled = [(data.name, 0, data) for data in loaded.datasets]
    return [replace(c, named=False) for c in _split(labelled, loaded.unreadable, settings)]


def _as_one_bead(conditions: list[Condition]) -> list[Condition]:
    """Returns the conditions with one name for their beads, as --same-molecule asks.

    They stay as they are if any of them holds a second molecule.
    """
    if any(len(condition.beads) > 1 for condition in conditions):
        return conditions
    name = conditions[0].beads[0] if conditions[0].named else "molecule"
    return [
        replace(c, datasets=[replace(data, name=name) for data in c.datasets], named=True)
        for c in conditions
    ]


def _only_one_condition(condition: Condition, by: str | None) -> UsageError:
    """Returns the refusal to compare data that hold only this condition."""
    if by is not None:
        return UsageError(
            f"--by {by} finds only one condition, '{condition.name}', and a comparison needs two. "
            "Name the column in which they differ, or give one file for each and leave out --by."
        )
    cure = "Name another file or sheet, or give --by HEADER for the column that tells them apart"
    if len(condition.beads) > 1:
        cure += ", or --by molecule to compare its molecules"
    return UsageError(
        f"There is only one condition, '{condition.name}', and a comparison needs two. {cure}."
    )


def load_conditions(
    data: Sequence[Any],
    reading: Mapping[str, Any],
    settings: Settings,
    by: str | None = None,
    progress: Progress | None = None,
) -> list[Condition]:
    """Returns at least two conditions, in the order in which they were named or first occur.

    `by` is the header of the column that tells them apart, or 'molecule'. If it is None, each
    input is one condition.
    """
    reading = given_options(reading)
    if by is None:
        conditions = list(_by_input(data, reading, settings, progress))
    elif not by.strip():
        raise UsageError("--by needs the header of a column, such as drug_uM, or 'molecule'.")
    else:
        conditions = _by_label(data, reading, settings, by, progress)
    if len(conditions) < 2:
        raise _only_one_condition(conditions[0], by)
    conditions = _at_their_temperatures(conditions)
    return _as_one_bead(conditions) if reading.get("same_molecule") else conditions


def control_among(conditions: Sequence[Condition], wanted: str | None) -> Condition:
    """Returns the control: the condition with the name or the file `wanted`, or else the first."""
    if wanted is None:
        return conditions[0]
    by_name = {condition.name: condition for condition in conditions}
    if (name := matching_name(wanted, by_name)) is not None:
        return by_name[name]
    from_that_file = []
    for condition in conditions:
        other_files = without_files([data.source.path for data in condition.datasets], [wanted])
        if not other_files:
            from_that_file.append(condition)
    if len(from_that_file) == 1:
        return from_that_file[0]
    raise UsageError(
        f"--control: there is no condition '{wanted}'. Choose from {listed(by_name, 16)}."
    )


def unused_condition_notices(names: Sequence[str], settings: Settings) -> Iterator[Notice]:
    """Yields a warning for each [conditions."NAME"] of the config that matches none of `names`.

    A misspelt name would leave its condition at the wrong temperature or length.
    """
    for key in settings.conditions:
        if matching_name(key, names) is None:
            message = f'The config has [conditions."{key}"], but no condition has that name.'
            yield Notice("unused-setting", message, cure=suggest(key, names))
