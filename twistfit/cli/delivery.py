"""Delivers the result of `fit` or `compare`: to the screen, as JSON or CSV, and to files."""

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


def is_for_screen(options: Options) -> bool:
    """Returns whether standard output is for a reader, and not for another program."""
    return not (options["as_json"] or options["as_csv"])


def deliver(result: object, options: Options, arguments: list[str], lines_printed: int = 0) -> None:
    """Writes the files of a result, and prints it.

    The result is printed even if a file cannot be written, so that the work is not lost.
    `arguments` is the command line, which a report quotes. `lines_printed` counts the lines that
    the command has put on the screen already.
    """
    from ..report import outputs, verdict

    presenter = outputs.presenter_of(result)
    paths = {kind: options[kind] for kind in files.RESULT_FILES if options[kind]}
    style = options["plot_style"] or "full"
    failure = None
    try:
        outputs.write_files(presenter, paths, command_line(arguments), style)
    except TwistfitError as error:
        failure = error

    if is_for_screen(options):
        outputs.show(presenter, options["details"], lines_printed)
    else:
        if options["as_json"]:
            presenter.write_json(sys.stdout)
        else:
            files.write_csv(sys.stdout, [presenter.table()])
        terminal.warn(verdict.warnings(presenter.result.warnings))

    if failure:
        raise failure
    if "output" in paths:
        _warn_if_named_like_a_table(paths["output"])


def _warn_if_named_like_a_table(path: str) -> None:
    """Warns if the name of --output suggests that the user wanted a table, and not JSON."""
    if Path(path).suffix.lower() in _TABLE_SUFFIXES:
        message = f"--output wrote JSON to {path}, whatever its name says."
        cure = "For a table, use --csv and send what it prints to a file."
        terminal.warn([Notice("unused-setting", message, cure=cure)])
