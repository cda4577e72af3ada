"""twistfit check."""

import sys
from functools import partial
from typing import Any

import click

from ..report import files, terminal
from . import options as shared
from .data_options import data_options, prepare
from .sections import SectionedCommand


@click.command("check", cls=SectionedCommand)
@data_options
@shared.model_options
@shared.json_option
@shared.plot_option
def command(**options: Any) -> None:
    """Test whether C depends on the cuts and the model.

    The fit is repeated with other cuts, other models, and each force left out in turn.

    \b
    Give the same files and options as for the fit:
      twistfit check hats.csv --config lab --bp 7900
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
