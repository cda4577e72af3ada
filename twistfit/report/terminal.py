"""Prints to the terminal. Nothing is read as markup, and every sign has a plain stand-in."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

from ..errors import Level, Notice
from .text import Block, first_sentence, printable

if TYPE_CHECKING:
    from rich.console import Console

_PLAIN = {"±": "+/-", "µ": "u", "·": " ", "²": "^2", "σ": "sigma", "°": "deg"}


def _console(**options: Any) -> "Console":
    from rich.console import Console

    plain = partial(Console, markup=False, emoji=False, highlight=False, **options)
    console = plain()
    # The old Windows console shows an escape code as text, so it gets no bold and no colour.
    return plain(color_system=None) if console.legacy_windows else console


def _shown(text: str, console: "Console") -> str:
    text = printable(text)
    if not console.encoding.startswith("utf"):
        text = "".join(_PLAIN.get(sign, sign) for sign in text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def _wrapped(console: "Console", text: str) -> list[str]:
    """At spaces only, so that an option or a path can be copied whole."""
    return textwrap.wrap(
        _shown(text, console),
        max(console.width, 20),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _paragraph(console: "Console", text: str, style: str = "") -> None:
    console.print("\n".join(_wrapped(console, text)), style=style, soft_wrap=True)


def _text(console: "Console", blocks: Iterable[Block], gap: bool) -> str:
    with console.capture() as captured:
        _render(console, blocks, gap)
    return "\n".join(line.rstrip(" ") for line in captured.get().split("\n"))


def show(blocks: Iterable[Block], gap: bool = False) -> int:
    """Prints tables to standard output, after an empty line if `gap`. Gives the number of lines."""
    text = _text(_console(), blocks, gap)
    sys.stdout.write(text)
    return text.count("\n")


def as_text(blocks: Iterable[Block]) -> str:
    """Returns tables as a terminal of 80 columns shows them, without bold or colour."""
    console = _console(width=80, color_system=None, force_jupyter=False, legacy_windows=False)
    return _text(console, blocks, gap=False).rstrip("\n")


def _render(console: "Console", blocks: Iterable[Block], gap: bool) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    for number, block in enumerate(blocks):
        if number or gap:
            console.print()
        for line in block.title.splitlines():
            _paragraph(console, line, "bold")
        if block.rows:
            table = Table(
                box=rule, show_header=bool(block.headers), show_edge=False, padding=(0, 0, 0, 1)
            )
            headers = block.headers or block.align
            filled = [any(column) for column in zip(headers, *block.rows, strict=True)]
            for side, header in compress(zip(block.align, headers, strict=True), filled):
                heading = Text("\n".join(_shown(line, console) for line in header.split("\n")))
                table.add_column(
                    heading, justify="left" if side == "l" else "right", overflow="fold"
                )
            for row in block.rows:
                table.add_row(*(Text(_shown(cell, console)) for cell in compress(row, filled)))
            console.print(table)
        for note in block.notes:
            _paragraph(console, note)


def height(block: Block) -> int:
    """The lines that a block without a table takes."""
    console = _console()
    return sum(len(_wrapped(console, text)) for text in (block.title, *block.notes))


def remark(notice: Notice, whole: bool = False) -> str:
    """As it is printed: by default only its first sentence."""
    return f"Remark ({notice.code}): {notice.message if whole else first_sentence(notice.message)}"


def warning(notice: Notice) -> str:
    """Returns a warning as it is printed in full."""
    return f"Warning ({notice.code}): {notice.message}"


def warn(notices: Iterable[Notice], room: int | None = None) -> None:
    """Prints warnings to standard error, after whatever standard output still holds.

    To stay within `room` lines, the last ones are cut to a sentence, then to their codes. A fault
    is always printed whole.
    """
    sys.stdout.flush()
    if not (notices := list(notices)):
        return
    console = _console(stderr=True)
    console.print()
    texts = [remark(n) if n.level is Level.REMARK else warning(n) for n in notices]
    minor = [at for at, notice in enumerate(notices) if notice.level is not Level.FAULT]
    closing: list[str] = []

    def too_long() -> bool:
        lines = sum(len(_wrapped(console, text)) for text in texts + closing)
        return room is not None and lines >= room

    for at in reversed(minor):
        if too_long():
            texts[at] = f"Warning ({notices[at].code}): {first_sentence(notices[at].message)}"
            closing = ["--details prints the warnings in full, with their cures."]
    for count, at in enumerate(reversed(minor[1:]), 1):
        if too_long():
            texts[at], codes = "", dict.fromkeys(notices[n].code for n in minor[-count:])
            closing = [f"Also: {', '.join(codes)}. --details prints every warning in full."]
    for text in filter(None, texts + closing):
        _paragraph(console, text, "" if text.startswith("Remark") else "yellow")


def tell(message: str) -> None:
    """One unwrapped line on standard error."""
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. In a log or the old Windows console, a line at each quarter."""
    bar, task, quarter = None, None, -1

    def update(label: str, done: int, total: int) -> None:
        nonlocal bar, task, quarter
        if bar is None and (not sys.stderr.isatty() or _console(stderr=True).legacy_windows):
            if total > 1 and 4 * done // total != quarter:
                quarter = 4 * done // total
                tell(f"{label}: {done} of {total}")
            return
        if bar is None or task is None:
            from rich.progress import Progress

            bar = Progress(console=_console(stderr=True), transient=True, redirect_stdout=False)
            task = bar.add_task(label, total=total)
            bar.start()
        bar.update(task, description=label, total=total, completed=done)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
