"""The `twistfit` program, and `python -m twistfit`."""

import sys


def main() -> None:
    """Ctrl-C ends it quietly even while the command line is still being imported."""
    try:
        from . import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
