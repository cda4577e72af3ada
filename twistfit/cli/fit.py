"""twistfit fit."""

import sys
from collections.abc import Callable
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import click

from ..errors import TwistfitError, UsageError
from ..measurements.dataset import Dataset
from ..measurements.records import records
from ..report import files, terminal
from ..report.text import command_line
from ..studies.job import run
from . import options as shared
from .data_options import data_options, prepare
from .sections import SectionedCommand

if TYPE_CHECKING:
    from ..studies.population import Population
    from ..studies.result import FitResult


@click.command("fit", cls=SectionedCommand)
@data_options
@shared.model_options
@shared.error_options
@click.option("--each", is_flag=True, help="Fit each molecule separately, and average them.")
@shared.bead_options
@click.option("--details", is_flag=True, help="Print every table, and every warning in full.")
@shared.json_option
@shared.plot_option
@shared.file_options
@click.option("--output", metavar="FILE.json", help="Save the fit, so that --from can repeat it.")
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
    call = prepare(options)
    call.each |= options["each"]
    if options["include_all"] and not call.each:
        raise UsageError("--include-all applies to the summary of --each. Add --each.")
    printed = 0

    def announce(datasets: list[Dataset]) -> None:
        from ..report.fit_tables import inputs_block
        from ..studies.fit import describe_inputs

        nonlocal printed
        if not options["as_json"]:
            printed = terminal.show([inputs_block(describe_inputs(datasets, call.settings))])

    with terminal.progress_bar() as progress:
        result = run(call, options["jobs"], progress, announce)
    from ..report import screen, verdict

    failures = _write_files(result, options, arguments)
    if options["as_json"]:
        _write_json(sys.stdout, result)
        terminal.warn(verdict.warnings(result.warnings))
    else:
        screen.show_result(result, options["details"], printed)
    if failures:
        raise TwistfitError(" ".join(failures))
    if not getattr(result, "converged", True):
        raise click.exceptions.Exit(1)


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
) -> list[str]:
    """Gives the errors. One file that cannot be written costs neither the others nor the fit."""
    from ..studies.result import FitResult, details_of

    fits = [result] if isinstance(result, FitResult) else result.fits.values()

    def write_report(file: IO[str]) -> None:
        from ..report.page import page

        file.write(page(result, command_line(arguments)))

    writers: dict[str, Callable[[IO[str]], None]] = {
        "output": lambda file: _write_json(file, result),
        "residuals": lambda f: files.write_csv(f, (details_of(r).point_columns() for r in fits)),
        "curves": lambda f: files.write_csv(f, (details_of(r).curve_columns() for r in fits)),
        "report": write_report,
    }
    failures = []
    for name in (name for name in (*writers, "plot") if options[name]):
        try:
            if name == "plot":
                _plot(result, options[name])
            else:
                with files.replacing(options[name]) as file:
                    writers[name](file)
        except TwistfitError as error:
            failures.append(str(error))
    return failures


def _plot(result: "FitResult | Population", path: str) -> None:
    from ..report import canvas, fit_figures, hat_figures
    from ..studies.result import FitResult

    if isinstance(result, FitResult):
        canvas.save(partial(hat_figures.draw_fit, result), path)
    else:
        canvas.save(partial(fit_figures.draw_population, result), path)
