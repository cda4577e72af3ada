"""The commands that fit data: `fit`, `check` and `compare`."""

import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ..errors import UsageError
from ..inputs.saved import SavedComparison
from ..measurements.dataset import Dataset
from ..report import files, terminal
from ..settings import Settings
from ..settings.saved import SavedFit
from ..settings.schema import ERROR_METHODS
from . import options as shared
from .data_options import call_from, data_options, fit_call, saved_result
from .delivery import check_output_options, deliver, is_for_screen, output_options
from .sections import SectionedCommand

if TYPE_CHECKING:
    from ..inputs.conditions import Condition, Design

_COMPARE_PRESET = "lab"

_error_options = shared.group(
    click.option(
        "--force-error",
        type=float,
        metavar="FRACTION",
        help="The relative error of your force calibration. The default for a table is 0.1.",
    ),
    click.option(
        "--errors",
        type=click.Choice(ERROR_METHODS),
        help="The method for the statistical intervals. The default is covariance.",
    ),
    click.option("--seed", type=int, metavar="N", help="The random seed of the bootstrap."),
)
_bead_options = shared.group(
    click.option(
        "--jobs",
        type=int,
        metavar="N",
        help="Fit the beads in N processes. The default is several from about 60 beads.",
    ),
    click.option(
        "--include-all", is_flag=True, default=None, help="Count the beads that look bad as well."
    ),
)


def _show_inputs(datasets: list[Dataset], settings: Settings) -> int:
    """Prints what was read, for the user to check during the fit. Returns the number of lines."""
    from ..report.fit_tables import inputs_block
    from ..studies.fit import describe_inputs

    return terminal.show([inputs_block(describe_inputs(datasets, settings))])


@click.command("fit", cls=SectionedCommand)
@data_options
@shared.model_options
@_error_options
@click.option("--each", is_flag=True, help="Fit each molecule separately, and average them.")
@_bead_options
@click.option("--details", is_flag=True, help="Print every table, and every warning in full.")
@output_options
@click.pass_obj
def fit_command(arguments: list[str], /, **options: Any) -> None:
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
    from ..studies.job import run

    check_output_options(options)
    call = fit_call(options)
    if options["each"]:  # a saved fit may ask for it too
        call.each = True
    if options["include_all"] and not call.each:
        raise UsageError("--include-all applies to the summary of --each. Add --each.")
    lines_printed = 0

    def announce(datasets: list[Dataset]) -> None:
        nonlocal lines_printed
        if is_for_screen(options):
            lines_printed = _show_inputs(datasets, call.settings)

    with terminal.progress_bar() as progress:
        result = run(call, options["jobs"], progress, announce)
    deliver(result, options, arguments, lines_printed)
    if not getattr(result, "converged", True):  # a population has no such flag
        raise click.exceptions.Exit(1)


@click.command("check", cls=SectionedCommand)
@data_options
@shared.model_options
@shared.json_option
@shared.plot_option
def check_command(**options: Any) -> None:
    """Test whether C depends on the cuts and the model.

    The fit is repeated with other cuts, other models, and each force left out in turn.

    \b
    Give the same files and options as for the fit:
      twistfit check hats.csv --config lab --bp 7900
    """
    from ..report import study_tables
    from ..studies.checks import checks_document, run_checks

    call = fit_call(options)
    with terminal.progress_bar() as progress:
        datasets = call.load(progress).datasets
    if not options["as_json"]:
        _show_inputs(datasets, call.settings)
    with terminal.progress_bar() as progress:
        checks = run_checks(datasets, call.settings, progress)
    if options["plot"]:
        from ..report import canvas, study_figures

        canvas.save(partial(study_figures.draw_checks, checks), options["plot"])
    if options["as_json"]:
        files.write_json(sys.stdout, checks_document(checks))
    else:
        terminal.show(study_tables.check_blocks(checks))
    terminal.warn(checks.result.warnings)


def _with_help(**texts: str) -> Callable[[click.Command], click.Command]:
    """Returns a decorator that gives some of a command's shared options, by name, another help."""

    def reword(command: click.Command) -> click.Command:
        for option in command.params:
            if isinstance(option, click.Option) and option.name in texts:
                option.help = texts[option.name]
        return command

    return reword


@_with_help(
    config=f"The method: {_COMPARE_PRESET} (the default), rna, paper, or your own TOML file.",
    saved="Repeat a saved comparison, or take the settings of a saved fit.",
    as_csv="Print the changes as CSV.",
    same_molecule="All conditions are of the same molecule.",
    sheet="Read this sheet of a workbook. Each sheet is a condition. Repeatable.",
)
@click.command("compare", cls=SectionedCommand)
@click.option("--by", metavar="HEADER", help="The column that names the conditions, or 'molecule'.")
@click.option(
    "--control",
    metavar="NAME",
    help="The condition that the others are compared with. The default is the first.",
)
@click.option("--unpaired", is_flag=True, help="Treat beads of the same name as different beads.")
@data_options
@shared.model_options
@_error_options
@click.option("--each", is_flag=True, hidden=True)  # a comparison always fits each molecule
@_bead_options
@click.option("--details", is_flag=True, help="Print every bead, and each source of error.")
@output_options
@click.pass_obj
def compare_command(arguments: list[str], /, **options: Any) -> None:
    """Measure what a ligand, a salt or a temperature changed.

    \b
    Give one file, folder or sheet for each condition, with the control first:
      twistfit compare before.csv after.csv --bp 7900 --plot change.png

    If one table holds all conditions, name their column with --by. Beads of the same name are
    paired, and the errors that the conditions share cancel.

    \b
    This writes a simulated titration, and prints the command that compares it:
      twistfit simulate --titration titration.csv
    """
    check_output_options(options)
    saved = saved_result(options)
    call = call_from(options, saved, _COMPARE_PRESET)

    from ..report.comparison_tables import read_block
    from ..studies.comparison.job import compare

    def announce(conditions: "list[Condition]") -> None:
        if is_for_screen(options):
            terminal.show([read_block(conditions)])

    design = _design(options, saved)
    with terminal.progress_bar() as progress:
        result = compare(call, design, options["jobs"], progress, announce)
    deliver(result, options, arguments)


def _design(options: shared.Options, saved: SavedFit | SavedComparison | None) -> "Design":
    """Returns --by, --control and --unpaired. A saved comparison supplies those not given."""
    from ..inputs.conditions import Design

    inherited = saved.design if isinstance(saved, SavedComparison) else {}
    given = {name: options[name] for name in Design._fields if options[name] not in (None, False)}
    return Design(**(inherited | given))
