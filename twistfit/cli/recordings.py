"""The commands that take nothing but recordings: `reduce` and `calibrate`."""

import sys
from functools import partial
from typing import Any

import click

from ..inputs.items import files_read, items_of
from ..inputs.options import READING_OPTIONS
from ..measurements.records import records
from ..reading.options import OPTIONS
from ..report import files, terminal
from ..settings import Settings, changed
from . import options as shared

_instrument_options = shared.group(
    click.argument("files", nargs=-1),
    click.option("--config", metavar="FILE", help="A TOML file that describes the instrument."),
    *(
        shared.reading_option(name, option, option.for_recordings)
        for name, option in OPTIONS.items()
        if option.for_recordings
    ),
    shared.fix_option("NAME=VALUE", "Give a known L or z0. Repeatable."),
    shared.z_factor_option("Multiply every height by X, in place of the config's z_factor."),
    shared.temperature_option,
)


def _prepare(options: shared.Options) -> tuple[list[str], Settings, dict[str, Any]]:
    """Returns the recordings' paths, the settings and the reading options.

    It also checks every output path, so that a bad one is refused before any work is done.
    """
    shared.check_one_format(options)
    settings = changed(
        shared.configured_settings(options),
        fix=options["fix"],
        z_factor=options["z_factor"],
        temperature=options["temperature"],
    )
    paths = items_of(options["files"])
    reading = shared.given_among(options, READING_OPTIONS)
    inputs = [*files_read(paths, settings, reading), *settings.sources]
    files.check_outputs(shared.output_paths(options, ("plot", "output")), inputs)
    return paths, settings, reading


@click.command("reduce")
@_instrument_options
@click.option("--force", metavar="PN", help="The force, if the magnets stay at one height.")
@click.option(
    "--output", metavar="FILE.csv", help="Write the table to this file instead of printing it."
)
@shared.table_options
def reduce_command(**options: Any) -> None:
    """Turn a recording into a table of force, turns and extension.

    The table has a row for each bead and step, and is what fit would use. --plot shows the trace
    of the first bead, or of the one that --molecule names.

    \b
    Example:
      twistfit reduce run.txt --config run.toml --bp 7900 --output steps.csv
    """
    from ..inputs.recordings import inputs_of, notices_of
    from ..report import recording_tables
    from ..studies.reduce import reduce, steps_document

    paths, settings, reading = _prepare(options)
    with terminal.progress_bar() as progress:
        steps = reduce(paths, settings, reading, progress, traced=bool(options["plot"]))
    columns = steps.columns
    if options["output"]:
        shared.save_csv(options["output"], columns)
    if options["plot"]:
        from ..report import canvas, recording_figures

        canvas.save(partial(recording_figures.draw_trace, steps), options["plot"])
    if options["as_json"]:
        files.write_json(sys.stdout, steps_document(steps), "points", records(columns))
    elif options["as_csv"] or not options["output"]:
        files.write_csv(sys.stdout, [columns])
    else:
        blocks = recording_tables.reduction_blocks(steps.datasets, recording_tables.MOST_ROWS)
        terminal.show([recording_tables.read_block(inputs_of(steps.datasets)), *blocks])
    terminal.warn(notices_of(steps.datasets))


@click.command("calibrate")
@_instrument_options
@click.option(
    "--rate", metavar="HZ", help="The frame rate, if FILES is one column of positions in nm."
)
@click.option(
    "--extension", metavar="LENGTH", help="The tether's extension for such a column, as in 2.5um."
)
@shared.table_options
def calibrate_command(**options: Any) -> None:
    """Measure the forces from the beads' fluctuations.

    FILES are recordings. The last line is the magnets' force law, to paste into your config.

    \b
    Example:
      twistfit calibrate run.txt --config run.toml --bp 7900 --plot forces.png
    """
    from ..report import recording_tables
    from ..studies.calibration import calibrate

    paths, settings, reading = _prepare(options)
    with terminal.progress_bar() as progress:
        calibration = calibrate(
            paths, settings, reading, options["rate"], options["extension"], progress
        )
    if options["plot"]:
        from ..report import canvas, recording_figures

        canvas.save(partial(recording_figures.draw_calibration, calibration), options["plot"])
    if options["as_json"]:
        document = calibration.to_dict()
        points = document.pop("points")
        files.write_json(sys.stdout, document, "points", points)
    elif options["as_csv"]:
        files.write_csv(sys.stdout, [calibration.points])
    else:
        terminal.show(recording_tables.calibration_blocks(calibration))
        if calibration.law:
            # It is to be pasted into a config, so it stays on one line however narrow the screen.
            print(recording_tables.law_line(calibration.law))
    terminal.warn(calibration.warnings)
