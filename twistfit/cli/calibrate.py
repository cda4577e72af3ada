"""twistfit calibrate."""

import sys
from functools import partial
from typing import Any

import click

from ..report import files, terminal
from . import options as shared
from .recording_options import instrument_options, prepare_recordings


@click.command("calibrate")
@instrument_options
@click.option(
    "--rate", metavar="HZ", help="The frame rate, if FILES is one column of positions in nm."
)
@click.option(
    "--extension", metavar="LENGTH", help="The tether's extension for such a column, as in 2.5um."
)
@shared.table_options
def command(**options: Any) -> None:
    """Measure the forces from the beads' fluctuations.

    FILES are recordings. The last line is the magnets' force law, to paste into your config.

    \b
    Example:
      twistfit calibrate run.txt --config run.toml --bp 7900 --plot forces.png
    """
    from ..report import recording_tables
    from ..studies.calibration import calibrate

    paths, settings, reading = prepare_recordings(options)
    with terminal.progress_bar() as progress:
        found = calibrate(paths, settings, reading, options["rate"], options["extension"], progress)
    if options["plot"]:
        from ..report import canvas, recording_figures

        canvas.save(partial(recording_figures.draw_calibration, found), options["plot"])
    if options["as_json"]:
        document = found.to_dict()
        points = document.pop("points")
        files.write_json(sys.stdout, document, "points", points)
    elif options["as_csv"]:
        files.write_csv(sys.stdout, [found.points])
    else:
        terminal.show(recording_tables.calibration_blocks(found))
        if found.law:
            print(recording_tables.law_line(found.law))  # on one line however narrow, to be pasted
    terminal.warn(found.warnings)
