"""The `Call` that a command comes to: its data, and how to fit them. It also defines --from."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import Notice, Progress, TwistfitError, UsageError, listed
from ..measurements.dataset import Dataset
from ..reading.paths import checksum, files_of
from ..settings import Settings, changed
from ..settings.instrument import checked_instrument
from ..settings.parameters import SHARED
from ..settings.saved import SavedFit
from ..settings.shipped import example_paths, shipped_tables
from .items import files_read, items_of, logs_of, with_notices, without_files
from .loading import Loaded, load
from .options import for_readers, given_options
from .saved import SavedComparison, located, with_paths


@dataclass
class Call:
    """What to fit, and how."""

    data: list[Any]  # as the user named them
    settings: Settings
    reading: dict[str, Any]  # the reading options
    each: bool = False  # every molecule is fitted by itself
    notices: list[Notice] = field(default_factory=list)  # about the call itself
    # The fit that this call repeats, with its paths as they are called now.
    saved: SavedFit | None = None
    saved_comparison: SavedComparison | None = None  # the comparison that it repeats

    def load(self, progress: Progress | None = None) -> Loaded:
        """Reads the data. The Datasets carry the warnings about the call itself too."""
        datasets, unreadable = load(self.data, self.reading, self.settings, self.each, progress)
        notices = [*self.notices, *self._changed_input_notices(datasets)]
        return Loaded(with_notices(datasets, notices), unreadable)

    def sources(self) -> list[str]:
        """Returns every file that this call rests on, and that no output may therefore replace."""
        named: list[Any] = []
        for item in self.data:
            if isinstance(item, Mapping):  # the conditions of a comparison, by name
                named.extend(item.values())
            else:
                named.append(item)
        items = items_of(named)
        paths = [item for item in items if isinstance(item, str)]
        paths += {
            item.source.path for item in items if isinstance(item, Dataset) and item.source.sha256
        }
        files = files_read(paths, self.settings, given_options(self.reading))
        if "-" in paths:
            files.append("/dev/stdin")
        return [*files, *map(str, shipped_tables().values()), *self.settings.sources]

    def with_example(self) -> "Call":
        """Returns the call with the paper's data, if it asks for them."""
        if "example" not in self.reading:
            return self
        return replace(self, data=_example_datasets(self.reading))

    @property
    def repeated(self) -> SavedFit | None:
        """The saved fit, if no option was changed, so that the result should be the same."""
        saved = self.saved
        if saved is None:
            return None
        now = (self.settings.to_dict(), self.reading, self.each)
        then = (saved.settings.to_dict(), saved.reading, saved.each)
        return saved if now == then else None

    def _changed_input_notices(self, datasets: list[Dataset]) -> Iterator[Notice]:
        """Yields a warning if a file or its motor log differs from that of the saved fit."""
        if self.saved is None:
            return
        checksums = {data.source.path: data.source.sha256 for data in datasets}
        differing = []
        for path, saved_checksum in self.saved.inputs.items():
            if path in checksums and checksums[path] != saved_checksum:
                differing.append(path)
        for path, saved_checksum in self.saved.logs.items():
            if path in checksums and logs_checksum(path, self.reading) != saved_checksum:
                differing.append(f"The motor log of {path}")
        if differing:
            yield Notice(
                "input-changed",
                f"{listed(differing)} changed since the fit was saved, so the result may differ.",
            )


def logs_checksum(path: str, reading: Mapping[str, Any]) -> str | None:
    """Returns one checksum of all the files that accompany the recording at `path`."""
    return checksum(logs_of([path], reading))


def _example_datasets(reading: dict[str, Any]) -> list[Dataset]:
    """Returns the paper's data, with the files' names as their paths.

    Their folder is left out, since it is wherever the package happens to be installed.
    """
    options = for_readers(reading) | {"same_molecule": reading.get("same_molecule")}
    return [
        replace(data, source=replace(data.source, path=Path(data.source.path).name))
        for data in load(example_paths(), options).datasets
    ]


def _without_example(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the reading options without --example."""
    return {name: value for name, value in reading.items() if name != "example"}


def _needs_data(what: str) -> UsageError:
    """Returns the refusal to repeat a saved fit or comparison whose data were in no file."""
    return UsageError(
        f"--from: the saved {what} was not made from files. Name the data again; in Python, as in "
        "twistfit.load(path, frame)."
    )


def repeat_comparison(saved: SavedComparison, files: list[Any], reading: dict[str, Any]) -> Call:
    """Returns a saved comparison's call, with any new files, and these options over its own."""
    if saved.paths is None and not files:
        raise _needs_data("comparison")
    data = files if files else saved.paths or []
    reading = _without_example(saved.reading) | reading
    return Call(data, saved.settings, reading, saved_comparison=saved)


def repeat(
    saved: SavedFit, path: str, files: list[Any], reading: dict[str, Any], fix: Iterable[str]
) -> Call:
    """Returns the call of the fit saved at `path`, or its method and rod on other data.

    `files`, `reading` and `fix` are what the user gave beside --from.
    """
    folder = Path(path).parent
    items = items_of(files)
    if _any_in_memory(items) and _may_be_the_same(items, saved):
        return Call(files, saved.settings, saved.reading | reading, saved.each, saved=saved)
    paths_now = _paths_now(saved, folder, files, items, reading)
    notices = list(_changed_force_table_notices(saved.settings, folder))

    if paths_now is None:
        rod = {name: saved.values[name] for name in SHARED if name in saved.values}
        settings = changed(saved.settings.for_other_molecules(), set=rod)
        notices += _dropped_option_notices(path, saved, reading)
        return Call(files, settings, reading, notices=notices)

    saved = replace(
        saved,
        settings=with_paths(saved.settings, paths_now),
        inputs={paths_now[name]: sha256 for name, sha256 in saved.inputs.items()},
        logs={paths_now[name]: sha256 for name, sha256 in saved.logs.items()},
        reading=_without_example(saved.reading) if files else dict(saved.reading),
    )
    reading = saved.reading | reading
    # The order is the saved one. Files that gave no molecule then may give one now.
    data = [] if "example" in reading else items_of([*saved.inputs, *files])
    # A parameter that is fixed without a value is fixed where the saved fit found it.
    fixed = {name: saved.values[name] for name in fix if name in saved.values}
    return Call(data, changed(saved.settings, set=fixed), reading, saved.each, notices, saved)


def _any_in_memory(items: list[Any]) -> bool:
    """Whether some of these items are DataFrames, Datasets or Recordings, and not paths."""
    return not all(isinstance(item, str) for item in items)


def _may_be_the_same(items: list[Any], saved: SavedFit) -> bool:
    """Whether data in memory may be those of a saved fit. A DataFrame has no checksum to tell."""
    if not all(saved.inputs.values()):
        return True
    checksums = {item.source.sha256 if isinstance(item, Dataset) else None for item in items}
    return checksums == set(saved.inputs.values())


def _paths_now(
    saved: SavedFit, folder: Path, files: list[Any], items: list[Any], reading: Mapping[str, Any]
) -> dict[str, str] | None:
    """Returns where each input of a saved fit is now, or None if the user names other data.

    `folder` holds the saved fit. `items` are the user's `files`, with their patterns expanded.
    """
    if "example" in saved.reading and ("example" in reading or not files):
        return {name: name for name in saved.inputs}
    if "example" in reading:
        return None
    locations = {name: located(name, sha256, folder) for name, sha256 in saved.inputs.items()}
    if files and locations:
        return None if _any_in_memory(items) else _paths_among(items, locations, saved)
    if "-" in saved.inputs or not all(saved.inputs.values()):
        raise _needs_data("fit")
    return locations


def _paths_among(
    files: list[str], locations: dict[str, str], saved: SavedFit
) -> dict[str, str] | None:
    """Returns each saved input's path among `files`, or None unless they are those files or copies.

    `locations` says where each saved input was found by its own path.
    """
    paths = {}
    for name, path in locations.items():
        is_among_files = len(without_files(files, [path])) < len(files)
        if is_among_files:
            paths[name] = path
    others = without_files(files, paths.values())
    if missing := locations.keys() - paths.keys():
        by_checksum = {checksum(files_of(path)): path for path in others}
        for name in missing:
            saved_checksum = saved.inputs[name]
            if not saved_checksum or saved_checksum not in by_checksum:
                return None
            paths[name] = by_checksum.pop(saved_checksum)
    # A pattern names the logs too, and the files that gave no molecule.
    logs = logs_of(paths.values(), saved.reading)
    new_files = without_files(others, [*paths.values(), *logs, *saved.failed])
    if new_files and not saved.reading.get("molecule"):
        return None
    return paths


def _as_typed(name: str, value: object) -> str:
    """Returns a reading option as the command line has it, as in '--bp 7900'."""
    option = f"--{name.replace('_', '-')}"
    if isinstance(value, str):
        return f"{option} {value}"
    if type(value) in (int, float):  # not a bool, which is a flag
        return f"{option} {value:.12g}"
    return option


def _dropped_option_notices(
    path: str, saved: SavedFit, reading: Mapping[str, Any]
) -> Iterator[Notice]:
    """Yields a warning that names the options of a saved fit that do not carry over to other data.

    How to read a file, and what was said of a molecule by name, hold for that one alone.
    """
    dropped = []
    for name, value in _without_example(saved.reading).items():
        if value and name not in reading:
            values = value if isinstance(value, list) else [value]
            dropped += [_as_typed(name, one) for one in values]
    general = saved.settings.for_other_molecules()
    dropped += sorted(_parameters_named(saved.settings) - _parameters_named(general))
    if dropped:
        yield Notice(
            "unused-setting",
            f"{path} was fitted to other files, so these of its options were not used: "
            f"{listed(dropped)}.",
            cure="Give them again if they hold for these data too.",
        )


def _parameters_named(settings: Settings) -> set[str]:
    """Returns the names of the parameters that these settings set, fix or give a prior."""
    return {*settings.parameters, *settings.priors, *settings.fix}


def _changed_force_table_notices(settings: Settings, folder: Path) -> Iterator[Notice]:
    """Yields a warning if the file of a saved fit's force table now holds other rows.

    A saved fit holds the table's rows, and repeats with them.
    """
    table = settings.instrument.get("force_table")
    if not table:
        return
    path = located(table["file"], None, folder)
    if not Path(path).is_file():
        return
    try:
        rows = checked_instrument({"force_table": path}, Path())["force_table"]["rows"]
    except TwistfitError:
        rows = None
    if rows != table["rows"]:
        yield Notice(
            "input-changed",
            f"The force table {path} changed since the fit was saved. Its saved rows were used.",
            cure="To use the new ones, fit with --config instead of --from.",
        )
