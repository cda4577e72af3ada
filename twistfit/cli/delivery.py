"""The options and the output that fit and compare share: the screen, JSON, CSV and files."""

import sys
from pathlib import Path

import click

from ..errors import Notice, TwistfitError, UsageError
from ..report import files, terminal
from ..report.text import command_line
from .options import Options, check_one_format, group, json_option, plot_option

_TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx")

output_options = group(
    click.option("--csv", "as_csv", is_flag=True, help="Print the table of results as CSV."),
    json_option,
    plot_option,
    click.option(
        "--plot-style",
        type=click.Choice(files.FIGURE_STYLES),
        help="The simple figure is one panel for a paper. The default is full.",
    ),
    click.option(
        "--report",
        metavar="FILE.html",
        help="Write a web page with every table and figure, and a methods paragraph.",
    ),
    click.option("--residuals", metavar="FILE.csv", help="Write every point with its residual."),
    click.option("--curves", metavar="FILE.csv", help="Write each curve's top, slope and plateau."),
    click.option("--lines", metavar="FILE.csv", help="Write the lines that the figure draws."),
    click.option(
        "--output", metavar="FILE.json", help="Save the result, so that --from can repeat it."
    ),
)


def check_output_options(options: Options) -> None:
    """Refuses output options that contradict each other, or that would have no effect."""
    check_one_format(options)
    if options["plot_style"] and not options["plot"]:
        raise UsageError("--plot-style applies to the figure of --plot. Add --plot FILE.")


def on_screen(options: Options) -> bool:
    """Returns whether standard output is for a reader, and not for another program."""
    return not (options["as_json"] or options["as_csv"])


def deliver(result: object, options: Options, arguments: list[str], printed: int = 0) -> None:
    """Writes the files of a result, and prints it below `printed` lines even if that fails."""
    from ..report import outputs, verdict

    presenter, failure = outputs.presenter_of(result), None
    paths = {kind: options[kind] for kind in files.RESULT_FILES if options[kind]}
    try:
        style = options["plot_style"] or "full"
        outputs.write_files(presenter, paths, command_line(arguments), style)
    except TwistfitError as error:
        failure = error
    if on_screen(options):
        outputs.show(presenter, options["details"], printed)
    else:
        if options["as_json"]:
            presenter.write_json(sys.stdout)
        else:
            files.write_csv(sys.stdout, [presenter.table()])
        terminal.warn(verdict.warnings(presenter.result.warnings))
    if failure:
        raise failure
    if Path(paths.get("output", "")).suffix.lower() in _TABLE_SUFFIXES:
        message = f"--output wrote JSON to {paths['output']}, whatever its name says."
        cure = "For a table, use --csv and send what it prints to a file."
        terminal.warn([Notice("unused-setting", message, cure=cure)])
