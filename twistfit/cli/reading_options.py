"""The options that say how to read a table or a recording, made from their declarations."""

from collections.abc import Callable
from typing import Any

import click

from ..reading.options import OPTIONS, Option
from .options import group


def _click_option(name: str, option: Option, text: str) -> Callable[[Any], Any]:
    flag = f"--{name.replace('_', '-')}"
    if option.kind is bool:
        return click.option(flag, is_flag=True, default=None, help=text)
    return click.option(
        flag,
        type=click.Choice(option.choices) if option.choices else option.kind,
        metavar=option.metavar,
        multiple=option.repeatable,
        help=f"{text} Repeatable." if option.repeatable else text,
    )


reading_options = group(*(_click_option(name, one, one.help) for name, one in OPTIONS.items()))
# Of the commands that take nothing but recordings.
recording_options = group(
    *(
        _click_option(name, one, one.for_recordings)
        for name, one in OPTIONS.items()
        if one.for_recordings
    )
)
