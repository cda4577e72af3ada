"""twistfit fit."""

import os
import shlex
import sys
from functools import partial
from subprocess import list2cmdline
from typing import IO, TYPE_CHECKING, Any

import click

from ..errors import Notice, UsageError
from ..measurements.dataset import Dataset
from ..measurements.records import records
from ..report import files, terminal
from ..report.text import Block
from ..settings.schema import ERROR_METHODS
from ..studies.job import run
from . import options as shared
from .data_options import data_options, prepare

if TYPE_CHECKING:
    from ..studies.population import Population
    from ..studies.result import FitResult


@click.command("fit")
@data_options
@shared.model_options
@click.option("--errors", type=click.Choice(ERROR_METHODS), help="How intervals are found.")
@click.option("--force-error", type=float, metavar="FRACTION", help="Of the calibration; 0.1.")
@click.option("--seed", type=int, metavar="N", help="For the bootstrap.")
@click.option("--each", is_flag=True, help="Fit each molecule alone, and summarise.")
@click.option("--jobs", type=int, default=1, metavar="N", help="Processes for --each.")
@click.option("--include-all", is_flag=True, default=None, help="Keep bad beads in the summary.")
@shared.json_option
@shared.plot_option
@click.option("--report", metavar="FILE.html", help="Write a page to share.")
@click.option("--residuals", metavar="FILE.csv", help="Write every point with its residual.")
@click.option("--output", metavar="FILE.json", help="Save the fit, for --from.")
@click.pass_obj
def command(arguments: list[str], /, **options: Any) -> None:
    """Fit A, C, D and L to extension, torque or C_eff.

    FILES are text tables or workbooks, as your software saved them; - is standard input.
    Publish with --config lab. The default is the paper's method, which tends to give too high a C.

    \b
    Examples:
      twistfit fit --example --plot fit.png
      twistfit fit --example --config lab --report fit.html
    """
    call = prepare(options)
    each = options["each"] or call.each
    if options["include_all"] and not each:
        raise UsageError("--include-all applies to the summary of --each. Add --each.")
    changed: list[Notice] = []

    def announce(datasets: list[Dataset]) -> None:
        from ..report.fit_tables import inputs_block
        from ..studies.fit import describe_inputs

        changed.extend(call.changed_inputs(datasets))
        if not options["as_json"]:
            terminal.show([inputs_block(describe_inputs(datasets, call.settings))])

    with terminal.progress_bar() as progress:
        jobs = options["jobs"]
        result = run(call.data, call.settings, call.reading, each, jobs, progress, announce)
    _write_files(result, options, arguments)
    if options["as_json"]:
        _write_json(sys.stdout, result)
    else:
        terminal.show(_blocks(result))
    terminal.warn([*changed, *result.warnings])
    if not getattr(result, "converged", True):
        raise click.exceptions.Exit(1)


def _blocks(result: "FitResult | Population") -> list[Block]:
    """The answer comes last, where it stays on the screen."""
    from ..report import fit_tables, study_tables
    from ..studies.result import FitResult

    if isinstance(result, FitResult):
        overview = Block("", notes=fit_tables.overview(result))
        return [overview, *fit_tables.detail_blocks(result), *fit_tables.answer_blocks(result)]
    overview = Block("", notes=study_tables.population_overview(result))
    return [overview, *study_tables.molecule_blocks(result), *study_tables.summary_blocks(result)]


def _write_json(file: IO[str], result: "FitResult | Population") -> None:
    from ..studies.result import FitResult, details_of, document

    if isinstance(result, FitResult):
        files.write_json(
            file, document(result), "points", records(details_of(result).point_columns())
        )
    else:
        from ..studies.population import fit_documents, population_document

        files.write_json(file, population_document(result), "fits", fit_documents(result))


def _write_files(
    result: "FitResult | Population", options: shared.Options, arguments: list[str]
) -> None:
    from ..studies.result import FitResult, details_of

    if options["output"]:
        with files.replacing(options["output"]) as file:
            _write_json(file, result)
    if options["residuals"]:
        fits = [result] if isinstance(result, FitResult) else result.fits.values()
        with files.replacing(options["residuals"]) as file:
            files.write_csv(file, (details_of(fit).point_columns() for fit in fits))
    if options["plot"]:
        from ..report import canvas, fit_figures

        if isinstance(result, FitResult):
            canvas.save(partial(fit_figures.draw_fit, result), options["plot"])
        else:
            canvas.save(partial(fit_figures.draw_population, result), options["plot"])
    if options["report"]:
        from ..report.page import page

        line = (list2cmdline if os.name == "nt" else shlex.join)(["twistfit", *arguments])
        with files.replacing(options["report"]) as file:
            file.write(page(result, line))
