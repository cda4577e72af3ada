"""twistfit chiral."""

import sys

import click

from ..measurements.records import FORMAT
from ..report import files, terminal
from ..report.theory_tables import chiral_block
from ..theory.chiral import coarse_grain
from .options import json_option


@click.command("chiral")
@click.option("--a1", type=float, required=True, metavar="NM", help="Bend stiffness for tilt.")
@click.option("--a2", type=float, required=True, metavar="NM", help="Bend stiffness for roll.")
@click.option("--c", type=float, required=True, metavar="NM", help="Twist stiffness.")
@click.option("--g", type=float, required=True, metavar="NM", help="Twist-bend coupling.")
@json_option
def command(a1: float, a2: float, c: float, g: float, as_json: bool) -> None:
    """Compute A and F from the constants of a base pair.

    This is Appendix A of Moroz and Nelson (1998).

    \b
    Example:
      twistfit chiral --a1 84 --a2 60 --c 110 --g 30
    """
    rod = coarse_grain(a1, a2, c, g)
    if as_json:
        files.write_json(sys.stdout, {"format": FORMAT, **rod._asdict()})
    else:
        terminal.show([chiral_block(*rod)])
