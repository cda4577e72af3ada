"""twistfit fit."""

from typing import Any

import click

from ..errors import UsageError
from ..measurements.dataset import Dataset
from ..report import terminal
from ..studies.job import run
from . import options as shared
from .data_options import data_options, prepare
from .delivery import check_output_options, deliver, on_screen, output_options
from .sections import SectionedCommand


@click.command("fit", cls=SectionedCommand)
@data_options
@shared.model_options
@shared.error_options
@click.option("--each", is_flag=True, help="Fit each molecule separately, and average them.")
@shared.bead_options
@click.option("--details", is_flag=True, help="Print every table, and every warning in full.")
@output_options
@click.pass_obj
def command(arguments: list[str], /, **options: Any) -> None:
    """Fit A, C, D and L to extension, torque or C_eff.

    \b
    For your own data, give the lab preset and the length in base pairs:
      twistfit fit hats.csv --config lab --bp 7900 --report fit.html

    FILES are text tables, workbooks or recordings, as your software saved them. A single - reads
    standard input. Add --each if there are several beads.

    \b
    Without --config, the method is that of Moroz and Nelson (1998), which
    tends to give too high a C. This repeats their fit:
      twistfit fit --example
    """
    check_output_options(options)
    call = prepare(options)
    call.each |= options["each"]
    if options["include_all"] and not call.each:
        raise UsageError("--include-all applies to the summary of --each. Add --each.")
    printed = 0

    def announce(datasets: list[Dataset]) -> None:
        from ..report.fit_tables import inputs_block
        from ..studies.fit import describe_inputs

        nonlocal printed
        if on_screen(options):
            printed = terminal.show([inputs_block(describe_inputs(datasets, call.settings))])

    with terminal.progress_bar() as progress:
        result = run(call, options["jobs"], progress, announce)
    deliver(result, options, arguments, printed)
    if not getattr(result, "converged", True):
        raise click.exceptions.Exit(1)
