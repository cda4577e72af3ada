"""The options that say how to read a table."""

import click

from .options import group

reading_options = group(
    click.option("--bp", type=float, metavar="N", help="The molecule's length in base pairs."),
    click.option("--force", metavar="PN", help="The force, for a file that has none."),
    click.option("--same-molecule", is_flag=True, default=None, help="The files are one molecule."),
    click.option("--sheet", multiple=True, metavar="NAME", help="A workbook's sheet. Repeatable."),
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=HEADER",
        help="A column's role, by its header or number. The role may carry a unit, as in "
        "extension_um=3. Repeatable.",
    ),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="Where 1,234 is ambiguous."
    ),
    click.option(
        "--molecule", multiple=True, metavar="NAME", help="Only this molecule. Repeatable."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="HEADER=VALUE",
        help="Only rows with this value, or with one in LOW:HIGH. Repeatable.",
    ),
)
