"""The entry point of the `twistfit` program, and of `python -m twistfit`."""

import sys


def main() -> None:
    """Runs the command line. Ctrl-C ends it quietly, even while that is still being imported."""
    try:
        from . import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
