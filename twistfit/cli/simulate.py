"""The `simulate` command, which writes a table, a titration or a recording."""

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
def simulate_command(**options: Any) -> None:
    """Simulate a table or a recording with a known answer.

    \b
    Examples:
      twistfit simulate --recording run.txt
      twistfit simulate --force 0.5,1,2,4 --sigma -0.01:0.01:41 --noise 10 --output sim.csv
    """
    if options["titration"] is not None:
        _write_titration(options)
    elif options["recording"] is not None:
        _write_recording(options)
    else:
        _write_table(options)


def _write_table(options: shared.Options) -> None:
    """Simulates the extension on the grid of --force and --sigma, and prints or saves it."""
    if options["force"] is None:
        raise click.MissingParameter(param_hint="'--force'", param_type="option")
    if options["bp"] is not None:
        raise UsageError(
            "--bp applies to --recording and --titration. For a table, give --set L=VALUE."
        )
    settings = shared.rod_settings(options, offsets=("z0", "turn0"))
    force, sigma = shared.force_twist_grid(options)
    molecules = options["molecules"]
    columns = simulate(settings, force, sigma, _noise(options), options["seed"], molecules)

    if options["output"]:
        shared.save_csv(options["output"], columns)
    if options["as_json"]:
        files.write_json(sys.stdout, {"format": FORMAT}, "points", records(columns))
    elif not options["output"]:
        files.write_csv(sys.stdout, [columns])
    skipped = len(force) * molecules - len(columns["sigma"])
    if skipped:
        message = f"Left out {counted(skipped, 'point')} where the theory has no value."
        terminal.warn([Notice("rows-skipped", message)])


def _write_titration(options: shared.Options) -> None:
    """Writes the file of --titration, and prints the command that compares its doses."""
    from ..simulation import titration

    unusable = ("recording", "output", "as_json", "as_csv", "sigma")
    if any(shared.was_given(name) for name in unusable):
        raise UsageError(
            "--titration writes its own file, with its own turns. Leave out --recording, --output, "
            "--csv, --json and --sigma."
        )
    settings = _tether_settings(options)
    path = options["titration"]
    shared.check_output_paths(options, {"--titration": path}, settings.sources)

    beads = options["molecules"] if shared.was_given("molecules") else titration.BEADS
    forces = shared.forces(options) if shared.was_given("force") else titration.FORCES
    noise = _noise(options) if shared.was_given("noise") else titration.NOISE
    columns = titration.simulate_titration(settings.chain(), forces, beads, noise, options["seed"])
    shared.save_csv(path, columns)

    effects = ", ".join(
        f"{name} by {size:+.1%}" for name, size in titration.changes_at_highest_dose().items()
    )
    _suggest_command(
        f"Wrote {path}: {counted(beads, 'bead')} at {len(titration.DOSES)} doses. The highest "
        f"changes {effects}, and unwinds the helix.",
        ["compare", path, "--by", titration.COLUMN, "--bp", _base_pairs(settings)],
    )


def _write_recording(options: shared.Options) -> None:
    """Writes the three files of --recording, and prints the command that fits them."""
    from ..report.recording_files import foreign_file, recording_paths, write_recording
    from ..simulation.recordings import simulate_recording

    if options["output"] or options["as_json"] or options["as_csv"]:
        raise UsageError("--recording writes its own files. Leave out --output, --csv and --json.")
    settings = _tether_settings(options)
    # What is None takes a recording's default, which differs from a table's.
    forces = shared.forces(options) if shared.was_given("force") else None
    sigma = number_list(options["sigma"], "", "--sigma") if shared.was_given("sigma") else None
    molecules = options["molecules"] if shared.was_given("molecules") else None
    noise = _noise(options) if shared.was_given("noise") else None
    setup = recording_setup(settings, forces, sigma, molecules, noise)

    path, motors, config = recording_paths(options["recording"])
    outputs = {"--recording": path, "its motor log": motors, "its config": config}
    shared.check_output_paths(options, outputs, settings.sources)
    # Two of the three names were not typed, and a lab's own files may have them.
    foreign = foreign_file(path)
    if foreign:
        raise UsageError(
            f"--recording would replace {foreign}, and cannot prove that it wrote this file. "
            "Choose another name."
        )

    run = simulate_recording(settings.chain(), setup, options["seed"])
    preset = "rna" if settings.polymer == "RNA" else "lab"
    write_recording(path, run, setup, {"extends": preset, "temperature": settings.temperature})
    values = settings.parameters
    _suggest_command(
        f"Wrote {path}, {motors} and {config}: {counted(len(run.time), 'frame')} of "
        f"{counted(len(setup.beads), 'bead')}, one of them stuck, with A = {values['A']:g} and "
        f"C = {values['C']:g} nm.",
        ["fit", path, "--config", config, "--bp", _base_pairs(settings), "--each"],
    )


def _tether_settings(options: shared.Options) -> Settings:
    """Returns the settings of a molecule whose whole hats are simulated, with its length."""
    if options["config"] is None and options["saved"] is None:
        options = {**options, "config": "lab"}  # the paper's model has no whole hat at low force
    settings = shared.rod_settings(options)
    if options["bp"] is None and "L" in settings.given:
        return settings
    bp = RECORDED_BP if options["bp"] is None else options["bp"]
    return changed(settings, set={"L": settings.parameters["rise"] * bp})


def _noise(options: shared.Options) -> float:
    """Returns the standard deviation that --noise gives, in nm."""
    return quantity(options["noise"], "nm", "--noise")


def _base_pairs(settings: Settings) -> str:
    """Returns the molecule's length in base pairs, as it would be typed after --bp."""
    return f"{settings.parameters['L'] / settings.parameters['rise']:.0f}"


def _suggest_command(summary: str, arguments: list[str]) -> None:
    """Prints what was written, and then the command to try on it, on one line to be pasted."""
    terminal.show([Block("", notes=[f"{summary} Try:"])])
    print(" ", printable(command_line(arguments)))
