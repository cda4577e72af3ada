"""The options of the commands that take nothing but recordings, and what they come to."""

from typing import Any

import click

from ..inputs.items import files_read, items_of
from ..inputs.options import READING
from ..report.files import check_outputs
from ..settings import Settings, changed
from .options import (
    Options,
    check_one_format,
    configured,
    fix_option,
    group,
    temperature_option,
    z_factor_option,
)
from .reading_options import recording_options

instrument_options = group(
    click.argument("files", nargs=-1),
    click.option("--config", metavar="FILE", help="A TOML file that describes the instrument."),
    recording_options,
    fix_option("NAME=VALUE", "Give a known L or z0. Repeatable."),
    z_factor_option("Multiply every height by X, in place of the config's z_factor."),
    temperature_option,
)


def prepare_recordings(options: Options) -> tuple[list[str], Settings, dict[str, Any]]:
    """The paths, the settings and the reading options. Every output path is checked."""
    check_one_format(options)
    keywords = {name: options[name] for name in ("fix", "z_factor", "temperature")}
    settings, paths = changed(configured(options), **keywords), items_of(options["files"])
    reading = {name: options[name] for name in READING if options.get(name) not in (None, ())}
    outputs = {f"--{name}": options.get(name) for name in ("plot", "output")}
    check_outputs(outputs, [*files_read(paths, settings, reading), *settings.sources])
    return paths, settings, reading
