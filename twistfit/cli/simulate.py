"""twistfit simulate."""

import sys
from typing import Any

import click

from ..errors import Notice, counted
from ..measurements.quantities import quantity
from ..measurements.records import FORMAT, records
from ..report import files, terminal
from ..studies.simulation import simulate
from . import options as shared


@click.command("simulate")
@shared.force_option
@shared.sigma_option
@click.option("--noise", default="0", metavar="NM", help="Standard deviation of the extension.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Default 0.")
@click.option("--molecules", type=click.IntRange(1), default=1, metavar="N", help="Default 1.")
@shared.whole_curve_option
@shared.model_options
@click.option("--output", metavar="FILE.csv", help="Write here instead of printing.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, as is the default.")
@shared.json_option
def command(**options: Any) -> None:
    """Synthetic data with a known answer, which fit reads.

    \b
    Example:
      twistfit simulate --force 0.5,1,2,4 --sigma -0.01:0.01:41 --noise 10 --output sim.csv
    """
    settings, (force, sigma) = shared.rod_settings(options, ("z0", "turn0")), shared.grid(options)
    noise, molecules = quantity(options["noise"], "nm", "--noise"), options["molecules"]
    columns = simulate(settings, force, sigma, noise, options["seed"], molecules)
    if options["output"]:
        with files.replacing(options["output"]) as file:
            files.write_csv(file, [columns])
    if options["as_json"]:
        files.write_json(sys.stdout, {"format": FORMAT}, "points", records(columns))
    elif not options["output"]:
        files.write_csv(sys.stdout, [columns])
    if lost := len(force) * molecules - len(columns["sigma"]):
        message = f"Left out {counted(lost, 'point')} where the theory has no value."
        terminal.warn([Notice("rows-skipped", message)])
