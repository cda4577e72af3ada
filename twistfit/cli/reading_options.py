"""The options that say how to read a table."""

import click

from .options import group

reading_options = group(
    click.option("--bp", type=float, metavar="N", help="The molecule's length in base pairs."),
    click.option("--force", metavar="PN", help="The force in pN, if the file states none."),
    click.option(
        "--same-molecule", is_flag=True, default=None, help="All files are of the same molecule."
    ),
    click.option(
        "--sheet", multiple=True, metavar="NAME", help="Read this sheet of a workbook. Repeatable."
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=HEADER",
        help="Say what a column holds, by its header or number. The role may have a unit, as in "
        "extension_um=3. Repeatable.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark, if 1,234 could be read both ways.",
    ),
    click.option(
        "--molecule", multiple=True, metavar="NAME", help="Keep only this molecule. Repeatable."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="HEADER=VALUE",
        help="Keep only the rows with this value, or with a value in LOW:HIGH. Repeatable.",
    ),
)
