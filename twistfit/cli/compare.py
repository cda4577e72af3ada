"""twistfit compare."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import click
import numpy as np

from ..errors import Notice, TwistfitError, UsageError
from ..inputs.saved import SavedComparison
from ..measurements.records import Columns
from ..report import files, terminal
from ..report.text import command_line
from . import options as shared
from .data_options import data_options, prepare_from, saved_by
from .sections import SectionedCommand

if TYPE_CHECKING:
    from ..inputs.conditions import Condition
    from ..studies.comparison.result import Comparison
    from ..studies.views.details import Details

_PRESET = "lab"
_WARNING_LINES = 18  # with more, the table of changes would leave the screen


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
@shared.error_options
@click.option("--each", is_flag=True, hidden=True)  # a comparison always fits each molecule
@shared.bead_options
@click.option("--details", is_flag=True, help="Print every bead, and each source of error.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the changes as CSV.")
@shared.json_option
@shared.plot_option
@shared.file_options
@click.option(
    "--output", metavar="FILE.json", help="Save the comparison, so that --from can repeat it."
)
@click.pass_obj
def command(arguments: list[str], /, **options: Any) -> None:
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
    if options["as_json"] and options["as_csv"]:
        raise UsageError("Give either --json or --csv.")
    from ..inputs.conditions import Design

    named = saved_by(options)
    call = prepare_from(named, options, _PRESET)
    saved = named if isinstance(named, SavedComparison) else None
    on_screen = not (options["as_json"] or options["as_csv"])
    from ..report import verdict
    from ..studies.comparison.job import compare
    from ..studies.comparison.result import change_columns

    def announce(conditions: "list[Condition]") -> list[Notice]:
        if on_screen:
            _announce(conditions)
        return (
            list(saved.changed_inputs(d for c in conditions for d in c.datasets)) if saved else []
        )

    given = {name: options[name] for name in Design._fields if options[name] not in (None, False)}
    design = Design(**(saved.design if saved else {}) | given)
    with terminal.progress_bar() as progress:
        result = compare(call, design, options["jobs"], progress, announce)
    failures = _write_files(result, options, arguments)
    if on_screen:
        _show(result, options["details"])
    else:
        if options["as_json"]:
            _write_json(sys.stdout, result)
        else:
            files.write_csv(sys.stdout, [change_columns(result)])
        terminal.warn(verdict.warnings(result.warnings))
    if failures:
        raise TwistfitError(" ".join(failures))


for _option in (option for option in command.params if isinstance(option, click.Option)):
    _option.help = {
        "config": f"The method: {_PRESET} (the default), rna, paper, or your own TOML file.",
        "saved": "Repeat a saved comparison, or take the settings of a saved fit.",
        "same_molecule": "All conditions are of the same molecule.",
        "sheet": "Read this sheet of a workbook. Each sheet is a condition. Repeatable.",
    }.get(_option.name or "", _option.help)


def _announce(conditions: "list[Condition]") -> None:
    """The conditions of one table are read alike, so the first stands for them."""
    from ..report.fit_tables import inputs_block
    from ..studies.fit import describe_inputs

    entries: dict[object, dict[str, Any]] = {}
    for condition in conditions:
        for entry in describe_inputs(condition.datasets, condition.settings):
            census, *columns = entry["understood"]
            if (label := condition.datasets[0].condition) is not None:
                entry["understood"] = [f"condition {label} has {census}", *columns]
            entries.setdefault((entry["path"], entry["sheet"]), entry)
    terminal.show([inputs_block(list(entries.values()))])


def _show(result: "Comparison", details: bool) -> None:
    """The answer comes last, where it stays on the screen."""
    from ..report import comparison_tables as tables
    from ..report import verdict
    from ..report.text import Block

    blocks = [Block("", notes=tables.overview(result))]
    blocks += tables.detail_blocks(result) if details else []
    blocks += [tables.conditions_block(result), *tables.change_blocks(result)]
    remarks = [terminal.remark(notice, details) for notice in verdict.remarks(result.warnings)]
    notes = [*blocks[-1].notes, *tables.largest_error(result), *remarks]
    terminal.show([*blocks[:-1], blocks[-1]._replace(notes=notes)])
    terminal.warn(verdict.warnings(result.warnings), None if details else _WARNING_LINES)
    terminal.show([tables.quote(result)], gap=True)


def _write_json(file: IO[str], result: "Comparison") -> None:
    from ..studies.comparison.result import comparison_document

    each = ((name, population.to_dict()) for name, population in result.conditions.items())
    files.write_json(file, comparison_document(result), "conditions", each, named=True)


def _tables(result: "Comparison", columns: "Callable[[Details], Columns]") -> Iterator[Columns]:
    """Each fit's table, with its condition in the first column."""
    from ..studies.result import details_of

    for name, population in result.conditions.items():
        for fit in population.fits.values():
            own = columns(details_of(fit))
            yield {"condition": np.full(len(next(iter(own.values()))), name, dtype=object)} | own


def _write_files(result: "Comparison", options: shared.Options, arguments: list[str]) -> list[str]:
    """Gives the errors. One file that cannot be written costs neither the others nor the result."""

    def write_report(file: IO[str]) -> None:
        from ..report.comparison_page import comparison_page

        file.write(comparison_page(result, command_line(arguments)))

    writers: dict[str, Callable[[IO[str]], None]] = {
        "output": lambda file: _write_json(file, result),
        "residuals": lambda f: files.write_csv(f, _tables(result, lambda d: d.point_columns())),
        "curves": lambda f: files.write_csv(f, _tables(result, lambda d: d.curve_columns())),
        "report": write_report,
    }
    failures = []
    for name in (name for name in (*writers, "plot") if options[name]):
        try:
            if name == "plot":
                from ..report import canvas, comparison_figures

                canvas.save(partial(comparison_figures.draw_comparison, result), options[name])
            else:
                with files.replacing(options[name]) as file:
                    writers[name](file)
        except TwistfitError as error:
            failures.append(str(error))
    return failures
