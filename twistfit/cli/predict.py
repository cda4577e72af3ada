"""twistfit predict."""

from functools import partial
from typing import Any, NamedTuple

import click
import numpy as np

from ..errors import Notice, UsageError
from ..measurements.records import Columns
from ..report import terminal
from ..report.text import Block
from ..report.theory_tables import prediction_block, readout_note, rod_line
from ..settings import Settings
from ..settings.fitted import Readout, one_of
from ..settings.parameters import assignment
from ..settings.saved import SavedFit
from ..studies.prediction import past_buckling, predict_points, with_base_pairs
from . import options as shared


class _Subject(NamedTuple):
    """The molecule that a prediction is of, and what the table says about it."""

    settings: Settings
    readout: Readout
    notes: list[str]


@click.command("predict")
@shared.force_option
@shared.sigma_option
@click.option(
    "--turns",
    metavar="TURNS",
    help="The twist in turns, in place of --sigma. It needs --bp or --from.",
)
@click.option("--bp", type=float, metavar="N", help="The molecule's length in base pairs.")
@click.option("--molecule", metavar="NAME", help="With --from, choose one of several molecules.")
@shared.whole_curve_option
@shared.model_options
@shared.table_options
def command(**options: Any) -> None:
    """Predict extension and torque at a given force and twist.

    With --from, the prediction has the fit's own zeros and scale, so that it lies on the data.

    \b
    Examples:
      twistfit predict --force 1.3 --sigma 0.02
      twistfit predict --force 1 --turns -5:10:4 --bp 7900 --config lab
      twistfit predict --force 0.5,1,2 --sigma -0.04:0.04:81 --plot hats.png
    """
    settings, readout, notes = _subject(options)
    sigma = turns = None
    if options["turns"] is not None:
        if shared.was_given("sigma"):
            raise UsageError("Give either --sigma or --turns.")
        force, turns = shared.grid(options, "turns")
    elif shared.was_given("sigma"):
        force, sigma = shared.grid(options)
    else:
        force = shared.forces(options)
    prediction = predict_points(settings, force, sigma, turns, readout)
    columns: Columns = {
        name: values
        for name, values in vars(prediction).items()
        if not name.startswith("_") and name != "turns"
    }
    columns["valid"] = prediction.valid
    columns["flags"] = np.fromiter(prediction.flags, dtype=object)
    if turns is not None:
        columns["turns"] = turns
    if options["plot"]:
        from ..report import canvas, theory_figures

        title = rod_line(settings, ("A", "C", "D"))
        draw = partial(theory_figures.draw_prediction, columns, title, settings.whole_curve)
        canvas.save(draw, options["plot"])

    def block() -> Block:
        buckled = past_buckling(settings, prediction, readout)
        table = prediction_block(columns, settings, buckled, readout.has_length)
        return table._replace(notes=[*notes, *table.notes])

    shared.print_points(options, settings, columns, block)


def _subject(options: shared.Options) -> _Subject:
    """Returns the molecule that the options describe."""
    bp, sets_L = options["bp"], any(assignment(text)[0] == "L" for text in options["set"])
    if bp is not None and sets_L:
        raise UsageError("Give the length either with --bp or with --set L=VALUE.")
    if (saved := shared.saved_fit(options)) is None:
        if options["molecule"] is not None:
            raise UsageError("--molecule chooses among the molecules of a saved fit. Add --from.")
        settings = shared.with_model_options(shared.configured(options), options, [])
        if options["turns"] is not None and bp is None and "L" not in settings.given:
            raise UsageError("--turns needs the molecule's length. Give --bp N, or --set L=VALUE.")
        subject = _Subject(settings, Readout(), [])
    else:
        if bp == saved.reading.get("bp"):
            bp = None  # it is the fitted molecule's
        subject = _saved_subject(saved, options, other_length=sets_L or bp is not None)
    if bp is None:
        return subject
    return subject._replace(settings=with_base_pairs(subject.settings, bp))


def _saved_subject(saved: SavedFit, options: shared.Options, other_length: bool) -> _Subject:
    """Returns one molecule of a saved fit, or else the bare rod that its molecules share."""
    name, molecules = options["molecule"], saved.molecules
    if not molecules:
        cure = "It was saved without its zeros. Save it again with 'twistfit fit --from'."
    else:
        cure = "It has several molecules. Choose one with --molecule."
    if name is not None and not molecules:
        raise UsageError(f"--molecule cannot be used with {options['saved']}. {cure}")
    if name is None and len(molecules) != 1:
        if options["turns"] is not None and not other_length:
            raise UsageError(f"--turns cannot be used with {options['saved']}. {cure}")
        settings, held = saved.rod_settings(), saved.held
        has_length = not molecules or any(own.readout.has_length for own in molecules.values())
        readout = Readout(has_length=has_length)
        note = f"This is the bare rod of the fit, and may lie off its data. {cure}"
    else:
        molecule = one_of(molecules, name, "molecule", "--molecule")
        name = next(iter(molecules)) if name is None else name
        settings, held = molecule.settings(saved.settings), saved.held_by_molecule[name]
        readout, note = molecule.readout, readout_note(name, molecule.readout)
        if name in saved.left_out:
            message = f"{name} looks bad, and was left out of the saved fit's summary."
            terminal.warn([Notice("beads-rejected", message)])
    if other_length:
        readout, note = Readout(), "This is the fitted rod at another length, without any zeros."
    return _Subject(shared.with_model_options(settings, options, held), readout, [note])
