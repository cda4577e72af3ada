"""twistfit compare."""

from typing import TYPE_CHECKING, Any

import click

from ..inputs.saved import SavedComparison
from ..report import terminal
from . import options as shared
from .data_options import data_options, prepare_from, saved_by
from .delivery import check_output_options, deliver, on_screen, output_options
from .sections import SectionedCommand

if TYPE_CHECKING:
    from ..inputs.conditions import Condition

_PRESET = "lab"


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
@output_options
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
    check_output_options(options)
    from ..inputs.conditions import Design

    saved = saved_by(options)
    call = prepare_from(saved, options, _PRESET)
    from ..report.comparison_tables import read_block
    from ..studies.comparison.job import compare

    def announce(conditions: "list[Condition]") -> None:
        if on_screen(options):
            terminal.show([read_block(conditions)])

    given = {name: options[name] for name in Design._fields if options[name] not in (None, False)}
    design = Design(**(saved.design if isinstance(saved, SavedComparison) else {}) | given)
    with terminal.progress_bar() as progress:
        result = compare(call, design, options["jobs"], progress, announce)
    deliver(result, options, arguments)


for _option in (option for option in command.params if isinstance(option, click.Option)):
    _option.help = {
        "config": f"The method: {_PRESET} (the default), rna, paper, or your own TOML file.",
        "saved": "Repeat a saved comparison, or take the settings of a saved fit.",
        "as_csv": "Print the changes as CSV.",
        "same_molecule": "All conditions are of the same molecule.",
        "sheet": "Read this sheet of a workbook. Each sheet is a condition. Repeatable.",
    }.get(_option.name or "", _option.help)
