"""The options of fit and check that name data and say how to fit them."""

import click

from ..errors import UsageError
from ..inputs.call import Call, repeat, repeat_comparison
from ..inputs.options import READING
from ..inputs.saved import SavedComparison, load_saved
from ..report.files import RESULT_FILES, check_outputs
from ..settings import changed
from ..settings.changes import FIT_KEYWORDS
from ..settings.saved import SavedFit, not_a_fit
from ..settings.shipped import EXAMPLE_OMEGA0
from .options import Options, configured, fix_option, group, saved_path, z_factor_option
from .reading_options import reading_options

data_options = group(
    click.argument("files", nargs=-1),
    click.option(
        "--example", is_flag=True, help="Use the data of Moroz and Nelson in place of FILES."
    ),
    reading_options,
    click.option(
        "--force-range", metavar="LOW:HIGH", help="Keep only the forces in this range, in pN."
    ),
    fix_option("NAME[=VALUE]", "Hold a parameter, as in --fix A=45. Repeatable."),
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
    z_factor_option(
        "Multiply every height by X: about 0.88 for an oil objective, 1 for no correction."
    ),
    click.option(
        "--whole-curve",
        is_flag=True,
        default=None,
        help="Also fit the points past buckling, which give P.",
    ),
)


def saved_by(options: Options) -> SavedFit | SavedComparison | None:
    """Returns what --from names, if it is given."""
    return None if (path := saved_path(options)) is None else load_saved(path)


def prepare(options: Options) -> Call:
    """Returns the call of fit or check."""
    saved = saved_by(options)
    if isinstance(saved, SavedComparison):
        raise not_a_fit(options["saved"])
    return prepare_from(saved, options, "paper")


def prepare_from(saved: SavedFit | SavedComparison | None, options: Options, preset: str) -> Call:
    """Returns the call that the options come to, and checks every output path."""
    if options["example"] and options["files"]:
        raise UsageError("Give either files or --example.")
    reading = {name: options[name] for name in READING if options[name] not in (None, ())}
    reading |= {"example": True} if options["example"] else {}
    if saved is None:
        call = Call(list(options["files"]), configured(options, preset), reading)
    elif isinstance(saved, SavedComparison):
        call = repeat_comparison(saved, list(options["files"]), reading)
    else:
        call = repeat(saved, options["saved"], list(options["files"]), reading, options["fix"])
    if options["example"]:
        call.settings = changed(call.settings, set={"omega0": EXAMPLE_OMEGA0})
    call.settings = changed(call.settings, **{name: options.get(name) for name in FIT_KEYWORDS})
    inputs = [*call.sources(), *filter(None, [options["saved"]])]
    check_outputs({f"--{name}": options.get(name) for name in RESULT_FILES}, inputs)
    return call.with_example()
