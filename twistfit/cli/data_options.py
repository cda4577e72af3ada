"""The options of fit and check that name data and say how to fit them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import Notice, UsageError, listed
from ..measurements.dataset import Dataset
from ..reading.files import expand
from ..report.files import check_outputs
from ..settings import FitOptions, Settings
from ..settings.shipped import EXAMPLE_OMEGA0, example_paths
from ..studies.loading import READING, load
from .options import Options, configured, group, saved_fit
from .reading_options import reading_options

if TYPE_CHECKING:
    from ..settings.saved import SavedFit

data_options = group(
    click.argument("files", nargs=-1),
    click.option("--example", is_flag=True, help="Use the two data sets that the paper fits."),
    reading_options,
    click.option("--force-range", metavar="LOW:HIGH", help="Keep only these forces."),
    click.option(
        "--fix", multiple=True, metavar="NAME[=VALUE]", help="Hold a parameter. Repeatable."
    ),
    click.option(
        "--free", multiple=True, metavar="NAME", help="Fit a parameter, such as z0 or turn0."
    ),
    click.option("--whole-curve", is_flag=True, default=None, help="Fit past buckling too, for P."),
)


@dataclass
class Call:
    """What to fit, and how."""

    data: list[Any]
    settings: Settings
    reading: dict[str, Any]
    each: bool = False
    checksums: dict[str, str] = field(default_factory=dict)  # that a saved fit recorded

    def changed_inputs(self, datasets: list[Dataset]) -> list[Notice]:
        """A warning if the files are no longer those of the saved fit."""
        now = {data.source.path: data.source.sha256 for data in datasets}
        changed = [path for path, then in self.checksums.items() if now.get(path, then) != then]
        message = f"{listed(changed)} changed since the fit was saved, so the result may differ."
        return [Notice("input-changed", message)] if changed else []


def _example(reading: dict[str, Any]) -> list[Dataset]:
    """Named without their folder, which is wherever the package happens to be installed."""
    datasets = load(example_paths(), reading)[0]
    return [replace(d, source=replace(d.source, path=Path(d.source.path).name)) for d in datasets]


def _repeat(saved: "SavedFit", options: Options, reading: dict[str, Any]) -> Call:
    """The saved fit again, or its method and rod on new files."""
    settings, files = saved.settings, list(options["files"])
    recorded = {entry["path"]: entry["sha256"] for entry in saved.inputs}
    if (files and set(files) != set(recorded)) or (
        options["example"] and "example" not in saved.reading
    ):
        rod = {name: saved.values[name] for name in ("A", "C", "D", "F", "gamma", "P")}
        return Call(files, settings.for_other_molecules().changed(set=rod), reading)
    # A parameter that is fixed without a value is fixed where the saved fit found it.
    found = {name: saved.values[name] for name in options["fix"] if name in saved.values}
    reading = saved.reading | reading
    if not files and "example" not in reading:
        if any(path == "-" or checksum is None for path, checksum in recorded.items()):
            raise UsageError("--from: the saved fit was not made from files. Name the data again.")
        beside = Path(options["saved"]).parent
        recorded = {
            str(beside / path)
            if not Path(path).exists() and (beside / path).exists()
            else path: sha
            for path, sha in recorded.items()
        }
    files = [] if "example" in reading else files or list(recorded)
    return Call(files, settings.changed(set=found), reading, saved.each, recorded)


def prepare(options: Options) -> Call:
    """Settles the settings and the data, and checks every output path."""
    if options["example"] and options["files"]:
        raise UsageError("Give either files or --example.")
    reading = {name: options[name] for name in READING if options[name] not in (None, ())}
    reading |= {"example": True} if options["example"] else {}
    saved = saved_fit(options)
    if saved is None:
        call = Call(list(options["files"]), configured(options), reading)
    else:
        call = _repeat(saved, options, reading)
    if options["example"]:
        call.settings = call.settings.changed(set={"omega0": EXAMPLE_OMEGA0})
    changes: Any = {name: options.get(name) for name in FitOptions.__annotations__}
    call.settings = call.settings.changed(**changes)
    paths = [path for pattern in call.data for path in expand(pattern, set())]
    inputs: list[Any] = [
        *paths,
        *example_paths(),
        *call.settings.sources,
        *filter(None, [options["saved"]]),
    ]
    outputs = {f"--{name}": options.get(name) for name in ("plot", "report", "residuals", "output")}
    check_outputs(outputs, [*inputs, "/dev/stdin"] if "-" in paths else inputs)
    if "example" in call.reading:
        call.data = _example(call.reading)
    return call
