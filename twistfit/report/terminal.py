"""Prints to the terminal. Nothing is read as markup, and every sign has a plain stand-in."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import Notice
from .text import Block, printable

if TYPE_CHECKING:
    from rich.console import Console

_PLAIN = {"±": "+/-", "µ": "u", "·": " ", "²": "^2", "σ": "sigma"}


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _shown(text: str, console: "Console") -> str:
    text = printable(text)
    if not console.encoding.startswith("utf"):
        text = "".join(_PLAIN.get(sign, sign) for sign in text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def _paragraph(console: "Console", text: str, style: str = "") -> None:
    """Wraps at spaces only, so that an option or a path can be copied whole."""
    lines = textwrap.wrap(
        _shown(text, console),
        max(console.width, 20),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    console.print("\n".join(lines), style=style, soft_wrap=True)


def show(blocks: Iterable[Block]) -> None:
    """Prints tables to standard output."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    console = _console()
    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    for number, block in enumerate(blocks):
        if number:
            console.print()
        for line in block.title.splitlines():
            _paragraph(console, line, "bold")
        if block.rows:
            table = Table(
                box=rule, show_header=bool(block.headers), show_edge=False, padding=(0, 0, 0, 1)
            )
            for side, header in zip(block.align, block.headers or block.align, strict=True):
                heading = Text("\n".join(_shown(line, console) for line in header.split("\n")))
                table.add_column(
                    heading, justify="left" if side == "l" else "right", overflow="fold"
                )
            for row in block.rows:
                table.add_row(*(Text(_shown(cell, console)) for cell in row))
            console.print(table)
        for note in block.notes:
            _paragraph(console, note)


def warn(notices: Iterable[Notice]) -> None:
    """Prints warnings to standard error, after whatever standard output still holds."""
    sys.stdout.flush()
    console = None
    for notice in notices:
        if console is None:
            console = _console(stderr=True)
            console.print()
        _paragraph(console, f"Warning ({notice.code}): {notice.message}", "yellow")


def tell(message: str) -> None:
    """One unwrapped line on standard error."""
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. In a log, a line at each quarter."""
    bar, task, quarter = None, None, -1

    def update(label: str, done: int, total: int) -> None:
        nonlocal bar, task, quarter
        if not sys.stderr.isatty():
            if total > 1 and 4 * done // total != quarter:
                quarter = 4 * done // total
                tell(f"{label}: {done} of {total}")
            return
        if bar is None or task is None:
            from rich.progress import Progress

            bar = Progress(console=_console(stderr=True), transient=True, redirect_stdout=False)
            task = bar.add_task(label, total=total)
            bar.start()
        bar.update(task, completed=done)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
