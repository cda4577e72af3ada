"""The command line: finds the command, runs it, and turns any failure into an exit status.

A command's module is loaded only when it is called, and the command imports the slow parts of
twistfit inside its function. The docstring of a command is its --help.
"""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from .._version import __version__
from ..errors import TwistfitError

# The commands in the order of --help, each with the module here that defines NAME_command.
_COMMANDS = {
    "fit": "fits",
    "check": "fits",
    "compare": "fits",
    "reduce": "recordings",
    "calibrate": "recordings",
    "predict": "predict",
    "ceff": "theory",
    "domain": "theory",
    "simulate": "simulate",
    "chiral": "theory",
}
_HELP_OPTIONS = {"help_option_names": ["-h", "--help"]}
_OUR_FAULT = (
    f"Error: this is a fault in twistfit {__version__}, and says nothing against your data. Please "
    "report it, with the lines above."
)


class _LazyCommands(click.Group):
    """A group that imports a command's module only when the command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f".{_COMMANDS[cmd_name]}", __name__)
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command


@click.group("twistfit", cls=_LazyCommands, context_settings=_HELP_OPTIONS)
@click.version_option(__version__, prog_name="twistfit")
def _twistfit() -> None:
    """Bend stiffness A and twist stiffness C of DNA, from single-molecule data.

    \b
    To fit your own table, for a molecule of 7,900 base pairs:
      twistfit fit hats.csv --config lab --bp 7900

    \b
    To try it without data:
      twistfit fit --example
      twistfit predict --force 1.3 --sigma 0.02

    Units are pN, nm, pN nm and kelvin. Every command has its own --help.
    """


def run(args: Sequence[str]) -> int:
    """Runs one command line, and returns its exit status. A refusal is printed as one line.

    The status is 0 for success, 1 if the data gave no answer, 2 for a wrong call, and 130 after
    Ctrl-C.
    """
    from ..report.terminal import tell

    try:
        # Given its arguments, click expands no * on Windows. A header's name may hold one.
        # `obj` hands the arguments to the commands that quote them in a report.
        status = _twistfit.main(list(args), "twistfit", standalone_mode=False, obj=list(args))
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        hint = f" See 'twistfit {args[0]} --help'." if args[0] in _COMMANDS else ""
        tell(f"Error: {error.format_message()}{hint}")
        return 2
    except TwistfitError as error:
        tell(f"Error: {error}")
        return error.exit_status
    except (click.Abort, KeyboardInterrupt):
        tell("Stopped.")
        return 130
    except MemoryError:
        tell("Error: out of memory. Fit fewer rows at once, or average them first.")
        return 1
    return 0 if status is None else int(status)


def main() -> None:
    """Sets up the process, runs the command line in `sys.argv`, and exits with its status."""
    # The matrices here are tiny. Threads for them only cost time, at start and under --jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and reading make many objects and hardly any garbage.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print(f"Error: {error.strerror or error}.", file=sys.stderr)
        # Otherwise Python would try to flush standard output once more, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except Exception:
        import traceback

        traceback.print_exc()
        print(_OUR_FAULT, file=sys.stderr)
        status = 1
    gc.freeze()  # spares Python a last search of all that scipy and pandas hold
    sys.exit(status)
