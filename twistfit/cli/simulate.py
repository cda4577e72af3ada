"""twistfit simulate."""

import sys
from typing import Any

import click

from ..errors import Notice, UsageError, counted
from ..measurements.quantities import number_list, quantity
from ..measurements.records import FORMAT, records
from ..report import files, terminal
from ..report.text import Block, command_line, printable
from ..settings import Settings, changed
from ..simulation.tables import RECORDED_BP, recording_setup, simulate
from . import options as shared


@click.command("simulate")
@click.option(
    "--force",
    metavar="PN",
    help="The force: a number, a list (0.5,1,2) or a range FIRST:LAST:COUNT. A table needs it.",
)
@shared.sigma_option
@click.option(
    "--noise", default="0", metavar="NM", help="The standard deviation of the extension, in nm."
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The random seed. The default is 0.",
)
@click.option(
    "--molecules",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="The number of molecules. A table has 1 by default.",
)
@click.option(
    "--recording",
    metavar="FILE.txt",
    help="Write an instrument's recording, its motor log and its config.",
)
@click.option("--titration", metavar="FILE.csv", help="Write beads at four doses, for compare.")
@click.option(
    "--bp",
    type=click.FloatRange(500, 1e5),
    metavar="N",
    help="The length in base pairs, for --recording and --titration. The default is 7900.",
)
@shared.whole_curve_option
@shared.model_options
@click.option(
    "--output", metavar="FILE.csv", help="Write the table to this file instead of printing it."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print the table as CSV, which is the default.")
@shared.json_option
def command(**options: Any) -> None:
    """Simulate a table or a recording with a known answer.

    \b
    Examples:
      twistfit simulate --recording run.txt
      twistfit simulate --force 0.5,1,2,4 --sigma -0.01:0.01:41 --noise 10 --output sim.csv
    """
    if options["titration"] is not None:
        return _titration(options)
    if options["recording"] is not None:
        return _recording(options)
    if options["force"] is None:
        raise click.MissingParameter(param_hint="'--force'", param_type="option")
    if options["bp"] is not None:
        raise UsageError(
            "--bp applies to --recording and --titration. For a table, give --set L=VALUE."
        )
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


def _tether(options: shared.Options) -> Settings:
    """The settings of a molecule whose whole hats are simulated."""
    if options["config"] is None and options["saved"] is None:
        options["config"] = "lab"  # the paper's model has no whole hat at low force
    settings = shared.rod_settings(options)
    if options["bp"] is None and "L" in settings.given:
        return settings
    return changed(
        settings, set={"L": settings.parameters["rise"] * (options["bp"] or RECORDED_BP)}
    )


def _titration(options: shared.Options) -> None:
    from ..simulation import titration

    if any(map(shared.was_given, ("recording", "output", "as_json", "as_csv", "sigma"))):
        raise UsageError(
            "--titration writes its own file, with its own turns. Leave out --recording, --output, "
            "--csv, --json and --sigma."
        )
    settings, path = _tether(options), options["titration"]
    files.check_outputs(
        {"--titration": path}, [*settings.sources, *filter(None, [options["saved"]])]
    )
    beads = options["molecules"] if shared.was_given("molecules") else titration.BEADS
    columns = titration.simulate_titration(
        settings.chain(),
        shared.forces(options) if shared.was_given("force") else titration.FORCES,
        beads,
        quantity(options["noise"], "nm", "--noise")
        if shared.was_given("noise")
        else titration.NOISE,
        options["seed"],
    )
    with files.replacing(path) as file:
        files.write_csv(file, [columns])
    bp = settings.parameters["L"] / settings.parameters["rise"]
    effects = ", ".join(f"{name} by {size:+.1%}" for name, size in titration.strongest().items())
    said = (
        f"Wrote {path}: {counted(beads, 'bead')} at {len(titration.DOSES)} doses. The highest "
        f"changes {effects}, and unwinds the helix. Try:"
    )
    terminal.show([Block("", notes=[said])])
    line = ["compare", path, "--by", titration.COLUMN, "--bp", f"{bp:.0f}"]
    print(" ", printable(command_line(line)))


def _recording(options: shared.Options) -> None:
    from ..report.recording_files import foreign_file, recording_paths, write_recording
    from ..simulation.recordings import simulate_recording

    if options["output"] or options["as_json"] or options["as_csv"]:
        raise UsageError("--recording writes its own files. Leave out --output, --csv and --json.")
    settings = _tether(options)
    setup = recording_setup(
        settings,
        shared.forces(options) if shared.was_given("force") else None,
        number_list(options["sigma"], "", "--sigma") if shared.was_given("sigma") else None,
        options["molecules"] if shared.was_given("molecules") else None,
        quantity(options["noise"], "nm", "--noise") if shared.was_given("noise") else None,
    )
    path, motors, config = recording_paths(options["recording"])
    outputs = {"--recording": path, "its motor log": motors, "its config": config}
    files.check_outputs(outputs, [*settings.sources, *filter(None, [options["saved"]])])
    # Two of the three names were not typed, and a lab's own files may have them.
    if foreign := foreign_file(path):
        raise UsageError(
            f"--recording would replace {foreign}, and cannot prove that it wrote this file. "
            "Choose another name."
        )
    run = simulate_recording(settings.chain(), setup, options["seed"])
    preset = "rna" if settings.polymer == "RNA" else "lab"
    write_recording(path, run, setup, {"extends": preset, "temperature": settings.temperature})
    values = settings.parameters
    notes = [
        f"Wrote {path}, {motors} and {config}: {counted(len(run.time), 'frame')} of "
        f"{counted(len(setup.beads), 'bead')}, one of them stuck, with A = {values['A']:g} and "
        f"C = {values['C']:g} nm. Try:"
    ]
    terminal.show([Block("", notes=notes)])
    bp = f"{values['L'] / values['rise']:.0f}"
    line = command_line(["fit", path, "--config", config, "--bp", bp, "--each"])
    print(" ", printable(line))
