"""Prints to the terminal. Nothing is read as markup, and every sign has a plain stand-in."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import Level, Notice
from .text import Block, first_sentence, printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress, TaskID
    from rich.table import Table

_ASCII_FOR = {"±": "+/-", "µ": "u", "·": " ", "²": "^2", "σ": "sigma", "°": "deg"}
_NARROWEST = 20  # columns; text is wrapped to no less, however narrow the terminal says it is
_RULE_UNDER_HEADER = "    \n    \n -- \n    \n    \n    \n    \n    \n"  # as rich's Box reads it


def _console(**options: Any) -> "Console":
    """Returns a rich console that prints text as it is. `options` are those of `Console`."""
    from rich.console import Console

    plain = partial(Console, markup=False, emoji=False, highlight=False, **options)
    console = plain()
    # The old Windows console shows an escape code as text, so it gets no bold and no colour.
    return plain(color_system=None) if console.legacy_windows else console


def _encodable(text: str, console: "Console") -> str:
    """Returns text without control characters, and with only signs that the console can encode."""
    text = printable(text)
    if not console.encoding.startswith("utf"):
        text = "".join(_ASCII_FOR.get(sign, sign) for sign in text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def _wrapped(console: "Console", text: str) -> list[str]:
    """Returns a paragraph's lines, broken only at spaces so that a path can be copied whole."""
    return textwrap.wrap(
        _encodable(text, console),
        max(console.width, _NARROWEST),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _line_count(console: "Console", paragraphs: Iterable[str]) -> int:
    """Returns how many lines these paragraphs take on a console."""
    return sum(len(_wrapped(console, text)) for text in paragraphs)


def _print_paragraph(console: "Console", text: str, style: str = "") -> None:
    """Prints a wrapped paragraph in one of rich's styles."""
    console.print("\n".join(_wrapped(console, text)), style=style, soft_wrap=True)


def _rich_table(console: "Console", block: Block) -> "Table":
    """Returns a block's table, without any column whose header and cells are all empty."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=box.Box(_RULE_UNDER_HEADER, ascii=True),
        show_header=bool(block.headers),
        show_edge=False,
        padding=(0, 0, 0, 1),
    )
    headers = block.headers or block.align  # without headers, any text will do: it is not shown
    columns = zip(headers, *block.rows, strict=True)
    filled = [number for number, column in enumerate(columns) if any(column)]
    for number in filled:
        lines = [_encodable(line, console) for line in headers[number].split("\n")]
        table.add_column(
            Text("\n".join(lines)),
            justify="left" if block.align[number] == "l" else "right",
            overflow="fold",
        )
    for row in block.rows:
        table.add_row(*(Text(_encodable(row[number], console)) for number in filled))
    return table


def _rendered(console: "Console", blocks: Iterable[Block], gap: bool) -> str:
    """Returns blocks as this console would print them, after an empty line if `gap`."""
    with console.capture() as captured:
        for number, block in enumerate(blocks):
            if number or gap:
                console.print()
            for line in block.title.splitlines():
                _print_paragraph(console, line, "bold")
            if block.rows:
                console.print(_rich_table(console, block))
            for note in block.notes:
                _print_paragraph(console, note)
    return "\n".join(line.rstrip(" ") for line in captured.get().split("\n"))


def show(blocks: Iterable[Block], gap: bool = False) -> int:
    """Prints blocks to standard output, after an empty line if `gap`. Returns the line count."""
    text = _rendered(_console(), blocks, gap)
    sys.stdout.write(text)
    return text.count("\n")


def as_text(blocks: Iterable[Block]) -> str:
    """Returns blocks as a terminal of 80 columns shows them, without bold or colour."""
    console = _console(width=80, color_system=None, force_jupyter=False, legacy_windows=False)
    return _rendered(console, blocks, gap=False).rstrip("\n")


def height(block: Block) -> int:
    """Returns how many lines a block without a table takes on the terminal."""
    return _line_count(_console(), (block.title, *block.notes))


def notice_text(notice: Notice, whole: bool) -> str:
    """Returns 'Warning (code): …' or 'Remark (code): …', `whole` or cut to its first sentence."""
    kind = "Remark" if notice.level is Level.REMARK else "Warning"
    message = notice.message if whole else first_sentence(notice.message)
    return f"{kind} ({notice.code}): {message}"


def _ever_shorter(notices: Sequence[Notice]) -> Iterator[list[tuple[str, str]]]:
    """Yields ways to print notices, from the fullest to the shortest, as pairs of text and style.

    Starting from the last, notices are cut to a sentence, and then to their codes. A fault always
    stays whole, and the first of the others keeps its sentence.
    """
    paragraphs = {}
    for number, notice in enumerate(notices):
        is_remark = notice.level is Level.REMARK
        paragraphs[number] = notice_text(notice, whole=not is_remark), "" if is_remark else "yellow"
    yield list(paragraphs.values())

    minor = [number for number, notice in enumerate(notices) if notice.level is not Level.FAULT]
    for number in reversed(minor):
        _, style = paragraphs[number]
        paragraphs[number] = notice_text(notices[number], whole=False), style
        closing = "--details prints the warnings in full, with their cures."
        yield [*paragraphs.values(), (closing, "yellow")]

    codes: list[str] = []
    for number in reversed(minor[1:]):
        del paragraphs[number]
        codes.insert(0, notices[number].code)
        distinct = ", ".join(dict.fromkeys(codes))
        closing = f"Also: {distinct}. --details prints every warning in full."
        yield [*paragraphs.values(), (closing, "yellow")]


def warn(notices: Iterable[Notice], room: int | None = None) -> None:
    """Prints warnings to standard error, after whatever standard output still holds.

    They are shortened as far as it takes to stay within `room` lines, if that can be done.
    """
    sys.stdout.flush()
    notices = list(notices)
    if not notices:
        return
    console = _console(stderr=True)
    console.print()
    for paragraphs in _ever_shorter(notices):
        if room is None or _line_count(console, (text for text, _ in paragraphs)) < room:
            break
    for text, style in paragraphs:
        _print_paragraph(console, text, style)


def tell(message: str) -> None:
    """Prints one unwrapped line to standard error."""
    print(printable(message), file=sys.stderr)


class _ProgressDisplay:
    """A bar on a terminal. In a log or the old Windows console, it is a line at each quarter."""

    def __init__(self) -> None:
        self.bar: Progress | None = None
        self.task: TaskID | None = None
        self.last_quarter = -1

    def update(self, label: str, done: int, total: int) -> None:
        """Shows that `done` of `total` steps are done."""
        if self.bar is None and (not sys.stderr.isatty() or _console(stderr=True).legacy_windows):
            if total > 1 and 4 * done // total != self.last_quarter:
                self.last_quarter = 4 * done // total
                tell(f"{label}: {done} of {total}")
            return
        if self.bar is None or self.task is None:
            from rich.progress import Progress

            console = _console(stderr=True)
            self.bar = Progress(console=console, transient=True, redirect_stdout=False)
            self.task = self.bar.add_task(label, total=total)
            self.bar.start()
        self.bar.update(self.task, description=label, total=total, completed=done)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of (label, done, total) that shows progress on standard error."""
    display = _ProgressDisplay()
    try:
        yield display.update
    finally:
        if display.bar is not None:
            display.bar.stop()
