"""The options that say how to read a recording, and what they come to."""

from typing import Any

import click

from ..errors import UsageError
from ..inputs.items import files_read, items_of
from ..inputs.options import READING
from ..report.files import check_outputs
from ..settings import Settings, changed
from .options import Options, configured, group

recording_options = group(
    click.option(
        "--motors",
        metavar="FILE",
        help="The motor log, as a file, folder or pattern. The default is NAME_motors.txt.",
    ),
    click.option(
        "--reference",
        multiple=True,
        metavar="NAME",
        help="A stuck bead that shows the drift. By default these are detected. Repeatable.",
    ),
)

# Of the commands that take nothing but recordings.
instrument_options = group(
    click.argument("files", nargs=-1),
    click.option("--config", metavar="FILE", help="A TOML file that describes the instrument."),
    click.option("--bp", type=float, metavar="N", help="The molecule's length in base pairs."),
    click.option(
        "--fix", multiple=True, metavar="NAME=VALUE", help="Give a known L or z0. Repeatable."
    ),
    recording_options,
    click.option(
        "--same-molecule", is_flag=True, default=None, help="The files hold the same beads."
    ),
    click.option(
        "--molecule", multiple=True, metavar="NAME", help="Keep only this bead. Repeatable."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="HEADER=LOW:HIGH",
        help="Keep only the steps whose magnet_mm, turns or time_s is in this range. Repeatable.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark, if 1,234 could be read both ways.",
    ),
    click.option(
        "--z-factor",
        type=float,
        metavar="X",
        help="Multiply every height by X, in place of the config's z_factor.",
    ),
    click.option(
        "--temperature",
        metavar="T",
        help="The temperature, as in 296.15 or 23C. The default is 25C.",
    ),
)


def prepare_recordings(options: Options) -> tuple[list[str], Settings, dict[str, Any]]:
    """The paths, the settings and the reading options. Every output path is checked."""
    if options["as_json"] and options["as_csv"]:
        raise UsageError("Give either --json or --csv.")
    keywords = {name: options[name] for name in ("fix", "z_factor", "temperature")}
    settings, paths = changed(configured(options), **keywords), items_of(options["files"])
    reading = {name: options[name] for name in READING if options.get(name) not in (None, ())}
    outputs = {f"--{name}": options.get(name) for name in ("plot", "output")}
    check_outputs(outputs, [*files_read(paths, settings, reading), *settings.sources])
    return paths, settings, reading
