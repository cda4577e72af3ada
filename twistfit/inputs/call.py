"""What a command line comes to: the data, and how to fit them. Here is what --from means."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import Notice, TwistfitError, UsageError, listed
from ..measurements.dataset import Dataset
from ..reading.paths import checksum, files_of
from ..settings import Settings, changed
from ..settings.instrument import checked_instrument
from ..settings.parameters import SHARED
from ..settings.saved import SavedFit
from ..settings.shipped import example_paths, shipped_tables
from .items import Progress, files_read, items_of, logs_of, with_notices, without
from .loading import Loaded, load
from .options import for_readers, recorded
from .saved import SavedComparison, located, with_paths


@dataclass
class Call:
    """What to fit, and how."""

    data: list[Any]
    settings: Settings
    reading: dict[str, Any]
    each: bool = False
    notices: list[Notice] = field(default_factory=list)
    # The fit that this call repeats, with its paths as they are called now.
    saved: SavedFit | None = None
    saved_comparison: SavedComparison | None = None  # the comparison that it repeats

    def load(self, progress: Progress | None = None) -> Loaded:
        """The data, which carry the warnings about the call itself."""
        datasets, unreadable = load(self.data, self.reading, self.settings, self.each, progress)
        notices = [*self.notices, *self._changed_inputs(datasets)]
        return Loaded(with_notices(datasets, notices), unreadable)

    def sources(self) -> list[str]:
        """Returns every file that this call rests on, and that no output may therefore replace."""
        named = [
            one
            for item in self.data
            for one in (item.values() if isinstance(item, Mapping) else [item])
        ]
        items = items_of(named)
        paths = [item for item in items if isinstance(item, str)]
        paths += {
            item.source.path for item in items if isinstance(item, Dataset) and item.source.sha256
        }
        stdin = ["/dev/stdin"] if "-" in paths else []
        read = files_read(paths, self.settings, recorded(self.reading))
        return [*read, *stdin, *map(str, shipped_tables().values()), *self.settings.sources]

    def with_example(self) -> "Call":
        """Returns the call with the paper's data, if it asks for them."""
        return (
            replace(self, data=_example_datasets(self.reading))
            if "example" in self.reading
            else self
        )

    @property
    def repeated(self) -> SavedFit | None:
        """The saved fit, if no option was changed, so that the result should be the same."""
        if (saved := self.saved) is None:
            return None
        now, then = ((one.settings.to_dict(), one.reading, one.each) for one in (self, saved))
        return saved if now == then else None

    def _changed_inputs(self, datasets: list[Dataset]) -> Iterator[Notice]:
        if self.saved is None:
            return
        now = {data.source.path: data.source.sha256 for data in datasets}
        differ = [path for path, then in self.saved.inputs.items() if now.get(path, then) != then]
        differ += [
            f"The motor log of {path}"
            for path, then in self.saved.logs.items()
            if path in now and logs_checksum(path, self.reading) != then
        ]
        if differ:
            message = f"{listed(differ)} changed since the fit was saved, so the result may differ."
            yield Notice("input-changed", message)


def logs_checksum(path: str, reading: Mapping[str, Any]) -> str | None:
    """Of the files that accompany a recording."""
    return checksum(logs_of([path], reading))


def _example_datasets(reading: dict[str, Any]) -> list[Dataset]:
    """Named without their folder, which is wherever the package happens to be installed."""
    options = for_readers(reading) | {"same_molecule": reading.get("same_molecule")}
    datasets = load(example_paths(), options).datasets
    return [replace(d, source=replace(d.source, path=Path(d.source.path).name)) for d in datasets]


def _needs_data(what: str) -> UsageError:
    return UsageError(
        f"--from: the saved {what} was not made from files. Name the data again; in Python, as in "
        "twistfit.load(path, frame)."
    )


def repeat_comparison(saved: SavedComparison, files: list[Any], reading: dict[str, Any]) -> Call:
    """Returns a saved comparison's call, with any new files, and these options over its own."""
    if saved.paths is None and not files:
        raise _needs_data("comparison")
    own = {name: value for name, value in saved.reading.items() if name != "example"}
    return Call(files or saved.paths or [], saved.settings, own | reading, saved_comparison=saved)


def repeat(
    saved: SavedFit, path: str, files: list[Any], reading: dict[str, Any], fix: Iterable[str]
) -> Call:
    """Returns the call of the fit saved at `path`, or its method and rod on other data."""
    folder, named = Path(path).parent, items_of(files)
    in_memory = not all(isinstance(item, str) for item in named)
    if in_memory and _may_be_the_same(named, saved):
        return Call(files, saved.settings, saved.reading | reading, saved.each, saved=saved)
    now: dict[str, str] | None = {n: located(n, sha, folder) for n, sha in saved.inputs.items()}
    if "example" in reading or ("example" in saved.reading and not files):
        now = {name: name for name in saved.inputs} if "example" in saved.reading else None
    elif files and now:
        now = None if in_memory else _among(named, now, saved)
    elif "-" in saved.inputs or not all(saved.inputs.values()):
        raise _needs_data("fit")
    notices = list(_changed_force_table(saved.settings, folder))
    if now is None:
        rod = {name: saved.values[name] for name in SHARED if name in saved.values}
        settings = changed(saved.settings.for_other_molecules(), set=rod)
        return Call(files, settings, reading, notices=[*notices, *_dropped(path, saved, reading)])
    saved = replace(
        saved,
        settings=with_paths(saved.settings, now),
        inputs={now[name]: sha for name, sha in saved.inputs.items()},
        logs={now[name]: sha for name, sha in saved.logs.items()},
        reading={n: v for n, v in saved.reading.items() if not (files and n == "example")},
    )
    reading = saved.reading | reading
    # The order is the saved one. Files that gave no molecule then may give one now.
    data = [] if "example" in reading else items_of([*saved.inputs, *files])
    # A parameter that is fixed without a value is fixed where the saved fit found it.
    found = {name: saved.values[name] for name in fix if name in saved.values}
    return Call(data, changed(saved.settings, set=found), reading, saved.each, notices, saved)


def _may_be_the_same(items: list[Any], saved: SavedFit) -> bool:
    """Whether data in memory may be those of a saved fit. A DataFrame has no checksum to tell."""
    if not all(saved.inputs.values()):
        return True
    checksums = {item.source.sha256 if isinstance(item, Dataset) else None for item in items}
    return checksums == set(saved.inputs.values())


def _among(files: list[str], found: dict[str, str], saved: SavedFit) -> dict[str, str] | None:
    """What each saved input is called now, if `files` are these same files, or copies of them."""
    now = {name: path for name, path in found.items() if len(without(files, [path])) < len(files)}
    others = without(files, now.values())
    if len(now) < len(found):
        copies = {checksum(files_of(path)): path for path in others}
        for name in found.keys() - now.keys():
            if not saved.inputs[name] or saved.inputs[name] not in copies:
                return None
            now[name] = copies.pop(saved.inputs[name])
    # A pattern names the logs too, and the files that gave no molecule.
    others = without(others, [*now.values(), *logs_of(now.values(), saved.reading), *saved.failed])
    return now if not others or saved.reading.get("molecule") else None


def _dropped(path: str, saved: SavedFit, reading: Mapping[str, Any]) -> Iterator[Notice]:
    """How to read a file, and what was said of a molecule by name, hold for that one alone."""
    dropped = [
        f"--{name.replace('_', '-')}" + f" {one:.12g}" * (type(one) in (int, float))
        + f" {one}" * isinstance(one, str)
        for name, value in saved.reading.items()
        if value and name not in (*reading, "example")
        for one in (value if isinstance(value, list) else [value])
    ]  # fmt: skip
    named = {*saved.settings.parameters, *saved.settings.priors, *saved.settings.fix}
    general = saved.settings.for_other_molecules()
    dropped += sorted(named - {*general.parameters, *general.priors, *general.fix})
    if dropped:
        yield Notice(
            "unused-setting",
            f"{path} was fitted to other files, so these of its options were not used: "
            f"{listed(dropped)}.",
            cure="Give them again if they hold for these data too.",
        )


def _changed_force_table(settings: Settings, folder: Path) -> Iterator[Notice]:
    """A saved fit holds the table's rows, and repeats with them."""
    if not (table := settings.instrument.get("force_table")):
        return
    if not Path(path := located(table["file"], None, folder)).is_file():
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
