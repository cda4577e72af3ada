"""The options that name data and say how to fit them, and the `Call` that they come to."""

import click

from ..errors import UsageError
from ..inputs.call import Call, repeat, repeat_comparison
from ..inputs.options import READING_OPTIONS
from ..inputs.saved import SavedComparison, load_saved
from ..reading.options import OPTIONS
from ..report.files import RESULT_FILES
from ..settings import changed
from ..settings.changes import FIT_KEYWORDS
from ..settings.saved import SavedFit, not_a_fit
from ..settings.shipped import EXAMPLE_OMEGA0
from . import options as shared

data_options = shared.group(
    click.argument("files", nargs=-1),
    click.option(
        "--example", is_flag=True, help="Use the data of Moroz and Nelson in place of FILES."
    ),
    *(shared.reading_option(name, option, option.help) for name, option in OPTIONS.items()),
    click.option(
        "--force-range", metavar="LOW:HIGH", help="Keep only the forces in this range, in pN."
    ),
    shared.fix_option("NAME[=VALUE]", "Hold a parameter, as in --fix A=45. Repeatable."),
    click.option(
        "--free",
        multiple=True,
        metavar="NAME",
        help="Fit a parameter that would be held, such as force0. Repeatable.",
    ),
    click.option(
        "--prior",
        multiple=True,
        metavar="NAME=VALUE+-ERROR",
        help="Fit a parameter with a Gaussian prior, as in --prior A=45+-3. Repeatable.",
    ),
    click.option(
        "--reverse-turns/--no-reverse-turns",
        default=None,
        help="Say whether positive turns underwind the DNA. By default, lab detects this.",
    ),
    shared.z_factor_option(
        "Multiply every height by X: about 0.88 for an oil objective, 1 for no correction."
    ),
    click.option(
        "--whole-curve",
        is_flag=True,
        default=None,
        help="Also fit the points past buckling, which give P.",
    ),
)


def saved_result(options: shared.Options) -> SavedFit | SavedComparison | None:
    """Returns the fit or the comparison that --from names, or None if that is not given."""
    path = shared.saved_path(options)
    return None if path is None else load_saved(path)


def fit_call(options: shared.Options) -> Call:
    """Returns the call of `fit` or `check`, and checks every output path."""
    saved = saved_result(options)
    if isinstance(saved, SavedComparison):
        raise not_a_fit(options["saved"])
    return call_from(options, saved, "paper")


def call_from(
    options: shared.Options, saved: SavedFit | SavedComparison | None, preset: str
) -> Call:
    """Returns the call that the options come to, and checks every output path.

    The options are laid over `saved` if there is one, else over --config, and else over `preset`.
    """
    paths = list(options["files"])
    if options["example"] and paths:
        raise UsageError("Give either files or --example.")
    reading = shared.given_among(options, READING_OPTIONS)
    if options["example"]:
        reading["example"] = True

    if saved is None:
        call = Call(paths, shared.configured_settings(options, preset), reading)
    elif isinstance(saved, SavedComparison):
        call = repeat_comparison(saved, paths, reading)
    else:
        call = repeat(saved, options["saved"], paths, reading, options["fix"])
    if options["example"]:
        call.settings = changed(call.settings, set={"omega0": EXAMPLE_OMEGA0})
    call.settings = changed(call.settings, **{name: options.get(name) for name in FIT_KEYWORDS})

    shared.check_output_paths(options, shared.output_paths(options, RESULT_FILES), call.sources())
    return call.with_example()
