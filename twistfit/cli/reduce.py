"""twistfit reduce."""

import sys
from functools import partial
from typing import Any

import click

from ..measurements.records import records
from ..report import files, terminal
from . import options as shared
from .recording_options import instrument_options, prepare_recordings


@click.command("reduce")
@instrument_options
@click.option("--force", metavar="PN", help="The force, if the magnets stay at one height.")
@click.option(
    "--output", metavar="FILE.csv", help="Write the table to this file instead of printing it."
)
@shared.table_options
def command(**options: Any) -> None:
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

    paths, settings, reading = prepare_recordings(options)
    with terminal.progress_bar() as progress:
        steps = reduce(paths, settings, reading, progress, traced=bool(options["plot"]))
    columns = steps.columns
    if options["output"]:
        with files.replacing(options["output"]) as file:
            files.write_csv(file, [columns])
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
