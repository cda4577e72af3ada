"""twistfit check."""

import sys
from functools import partial
from typing import Any

import click

from ..report import files, terminal
from . import options as shared
from .data_options import data_options, prepare


@click.command("check")
@data_options
@shared.model_options
@shared.json_option
@shared.plot_option
def command(**options: Any) -> None:
    """Does my C depend on my choices?

    Refits with other cuts and models, and with each force left out, and gives a verdict.

    \b
    Example:
      twistfit check --example --plot check.png
    """
    from ..report import fit_tables, study_tables
    from ..studies.checks import checks_document, run_checks
    from ..studies.fit import describe_inputs

    call = prepare(options)
    with terminal.progress_bar() as progress:
        datasets = call.load(progress).datasets
    if not options["as_json"]:
        terminal.show([fit_tables.inputs_block(describe_inputs(datasets, call.settings))])
    with terminal.progress_bar() as progress:
        checks = run_checks(datasets, call.settings, progress)
    if options["plot"]:
        from ..report import canvas, fit_figures

        canvas.save(partial(fit_figures.draw_checks, checks), options["plot"])
    if options["as_json"]:
        files.write_json(sys.stdout, checks_document(checks))
    else:
        terminal.show(study_tables.check_blocks(checks))
    terminal.warn(checks.result.warnings)
