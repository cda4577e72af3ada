"""From what the user names to the conditions of a comparison, each with its data and settings."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import Notice, UsageError, listed, suggest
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
from .items import Progress, items_of, logs_of, without
from .loading import Loaded, load
from .options import parsed, recorded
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
        """In the order in which they were read."""
        return list(dict.fromkeys(data.name for data in self.datasets))

    @property
    def bp(self) -> float | None:
        """Its length, if the user gave it."""
        return next((data.bp for data in self.datasets if data.bp), None)


class _Input(NamedTuple):
    """What one condition is read from. Of its `names`, the first that is unique is used."""

    names: tuple[str, ...]
    items: list[Any]
    sheet: str | None = None


def matching(wanted: str, names: Iterable[str]) -> str | None:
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
    return isinstance(item, str) and os.path.isdir(item)  # noqa: PTH112


def _opened(items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]) -> list[Any]:
    """With each folder replaced by its files, unless it is one recording."""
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
    if path == "-":
        return ("stdin",)
    file = Path(os.path.abspath(path))  # noqa: PTH100
    short = file.name if _is_folder(path) else file.stem
    return short, file.parent.name, file.name, path


def _inputs(data: Sequence[Any], sheets: Sequence[str], reading: Mapping[str, Any]) -> list[_Input]:
    """A file, a folder, a sheet, a DataFrame or what `read` gave is one condition."""
    if len(data) == 1 and isinstance(data[0], Mapping):
        return [_Input((str(name),), items_of([item])) for name, item in data[0].items()]
    items = items_of(data)
    if "motors" in reading and len(items := without(items, logs_of([], reading))) > 1:
        raise UsageError(
            "--motors names one log, but each condition has its own. Call each log after its "
            "recording, as NAME_motors.txt."
        )
    found, frames, last = list[_Input](), 0, None
    for item in without(items, logs_of(items, reading)):
        if isinstance(item, Dataset):
            if not (isinstance(last, Dataset) and last.source is item.source):
                names, sheet = _names_of(item.source.path), item.source.sheet
                found.append(_Input((*names[:1], *filter(None, [sheet]), *names[1:]), []))
            found[-1].items.append(item)
        elif not isinstance(item, str):
            frames += 1
            found.append(_Input(("data" if frames == 1 else f"data{frames}",), [item]))
        elif len(sheets) > 1:
            names = _names_of(item)
            found += [_Input((s, *(f"{n}:{s}" for n in names)), [item], s) for s in sheets]
        else:
            found.append(_Input(_names_of(item), [item]))
        last = item
    return found


def _named_apart(inputs: Sequence[_Input]) -> list[str]:
    """before/hats.csv and after/hats.csv are called after their folders."""
    names = [one.names[0] for one in inputs]
    for level in range(1, max((len(one.names) for one in inputs), default=0)):
        shared = Counter(names)
        names = [
            one.names[min(level, len(one.names) - 1)] if shared[name] > 1 else name
            for name, one in zip(names, inputs, strict=True)
        ]
    shared = Counter(names)
    return [name + f" ({n})" * (shared[name] > 1) for n, name in enumerate(names, 1)]


def _stated_for(name: str, names: Sequence[str], settings: Settings) -> Mapping[str, float]:
    entries = (entry for key, entry in settings.conditions.items() if matching(key, names) == name)
    return next(entries, {})


def _own_settings(settings: Settings, stated: Mapping[str, float]) -> Settings:
    """Returns the settings with what the config says of one condition."""
    return changed(settings, temperature=stated.get("temperature"), z_factor=stated.get("z_factor"))


def _condition(
    name: str, label: str, loaded: Loaded, stated: Mapping[str, float], settings: Settings
) -> Condition:
    """Returns the condition of these data. If it has several files, each is a named bead."""
    datasets = loaded.datasets
    if "bp" in stated:
        datasets = [replace(data, bp=stated["bp"]) for data in datasets]
    named = any(data.named_in_table for data in datasets) or len({d.name for d in datasets}) > 1
    own = _own_settings(settings, stated)
    return Condition(name, label, datasets, own, loaded.unreadable, named, stated)


def _measured_temperature(condition: Condition) -> float | None:
    """Returns the temperature in K that the table gives for a condition, or None."""
    if in_a_column := [data.temperature for data in condition.datasets if data.temperature]:
        return float(np.median(in_a_column))
    amount, header = amount_in(condition.label), condition.datasets[0].condition_header
    if amount and header and (amount.unit == CELSIUS or names_temperature(header)):
        return in_kelvin(amount)
    return None


def _at_their_temperatures(conditions: list[Condition]) -> list[Condition]:
    """Returns the conditions at the temperatures of their tables, if those differ.

    What the config says of a condition comes first.
    """
    measured = [_measured_temperature(condition) for condition in conditions]
    if len({*measured} - {None}) < 2:
        return conditions
    return [
        replace(c, settings=changed(c.settings, temperature=c.stated.get("temperature", kelvin)))
        for c, kelvin in zip(conditions, measured, strict=True)
    ]


def _by_input(
    data: Sequence[Any], reading: Mapping[str, Any], settings: Settings, progress: Progress | None
) -> Iterator[Condition]:
    inputs = _inputs(data, parsed(reading).sheets, reading)
    names = _named_apart(inputs)
    if not inputs:
        raise UsageError(
            "There are no data to compare. Name two files, or one with --by HEADER. 'twistfit "
            "simulate --titration titration.csv' writes an example."
        )
    for name, one in zip(names, inputs, strict=True):
        # A recording's forces depend on the temperature and the length as it is reduced.
        stated = _stated_for(name, names, settings)
        own = _own_settings(settings, stated)
        options = {**reading, "bp": stated.get("bp", reading.get("bp")), "by": ""}
        options |= {"sheet": [one.sheet]} if one.sheet else {}
        loaded = load(_opened(one.items, own, reading), options, own, True, progress)
        condition = _condition(name, name, loaded, stated, settings)
        yield replace(condition, named=condition.named or any(map(_is_folder, one.items)))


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
    """Yields a condition for each label and each visit to it."""
    groups: dict[tuple[str, int], list[Dataset]] = {}
    for label, visit, data in labelled:
        groups.setdefault((label, visit), []).append(data)
    names = [f"{label} (visit {visit + 1})" if visit else label for label, visit in groups]
    for name, ((label, _), own) in zip(names, groups.items(), strict=True):
        stated = {**_stated_for(label, names, settings), **_stated_for(name, names, settings)}
        loaded = Loaded(own, unreadable if name == names[0] else {})
        yield _condition(name, label, loaded, stated, settings)


def _by_label(
    data: Sequence[Any],
    reading: Mapping[str, Any],
    settings: Settings,
    by: str,
    progress: Progress | None,
) -> list[Condition]:
    if any(isinstance(item, Mapping) for item in data):
        raise UsageError("A dict names the conditions by itself. Leave out by=.")
    items = _opened(items_of(data), settings, reading)
    if by.casefold() != BY_MOLECULE:
        loaded = load(items, {**reading, "by": by}, settings, True, progress)
        visits = by_visit(_with_one_spelling(loaded.datasets, by))
        labelled = [(str(data.condition), visit, data) for visit, data in visits]
        return list(_split(labelled, loaded.unreadable, settings))
    # Here --same-molecule says that the blocks are one bead, not that they are one measurement.
    loaded = load(items, {**reading, "same_molecule": None}, settings, True, progress)
    labelled = [(data.name, 0, data) for data in loaded.datasets]
    return [replace(c, named=False) for c in _split(labelled, loaded.unreadable, settings)]


def _as_one_bead(conditions: list[Condition]) -> list[Condition]:
    """For --same-molecule, where no condition holds a second molecule."""
    if any(len(condition.beads) > 1 for condition in conditions):
        return conditions
    name = conditions[0].beads[0] if conditions[0].named else "molecule"
    return [
        replace(c, datasets=[replace(data, name=name) for data in c.datasets], named=True)
        for c in conditions
    ]


def _only_one(condition: Condition, by: str | None) -> UsageError:
    if by is not None:
        return UsageError(
            f"--by {by} finds only one condition, '{condition.name}', and a comparison needs two. "
            "Name the column in which they differ, or give one file for each and leave out --by."
        )
    blocks = ", or --by molecule to compare its molecules" * (len(condition.beads) > 1)
    return UsageError(
        f"There is only one condition, '{condition.name}', and a comparison needs two. Name "
        f"another file or sheet, or give --by HEADER for the column that tells them apart{blocks}."
    )


def load_conditions(
    data: Sequence[Any],
    reading: Mapping[str, Any],
    settings: Settings,
    by: str | None = None,
    progress: Progress | None = None,
) -> list[Condition]:
    """At least two, in the order in which they were named or first occur."""
    reading = recorded(reading)
    if by is None:
        conditions = list(_by_input(data, reading, settings, progress))
    elif not by.strip():
        raise UsageError("--by needs the header of a column, such as drug_uM, or 'molecule'.")
    else:
        conditions = _by_label(data, reading, settings, by, progress)
    if len(conditions) < 2:
        raise _only_one(conditions[0], by)
    conditions = _at_their_temperatures(conditions)
    return _as_one_bead(conditions) if reading.get("same_molecule") else conditions


def control_among(conditions: Sequence[Condition], wanted: str | None) -> Condition:
    """The first, unless another is named. A file may be named by its path too."""
    if wanted is None:
        return conditions[0]
    by_name = {condition.name: condition for condition in conditions}
    if (name := matching(wanted, by_name)) is not None:
        return by_name[name]
    files = [c for c in conditions if not without([d.source.path for d in c.datasets], [wanted])]
    if len(files) == 1:
        return files[0]
    raise UsageError(
        f"--control: there is no condition '{wanted}'. Choose from {listed(by_name, 16)}."
    )


def unused_tables(names: Sequence[str], settings: Settings) -> Iterator[Notice]:
    """A misspelt name would leave its condition at the wrong temperature or length."""
    for key in (key for key in settings.conditions if matching(key, names) is None):
        message = f'The config has [conditions."{key}"], but no condition has that name.'
        yield Notice("unused-setting", message, cure=suggest(key, names))
