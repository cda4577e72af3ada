"""Tells what a library raised about a damaged file from a fault of twistfit or of the computer."""

import errno
from collections.abc import Collection
from traceback import walk_tb

from ..errors import TwistfitError

_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC)


def is_about_the_file(error: BaseException, packages: Collection[str]) -> bool:
    """Whether an exception arose inside one of the `packages` that decode a file.

    A lack of memory, disk space or file handles is the computer's fault, wherever it arises.
    """
    is_shortage = isinstance(error, OSError) and error.errno in _SHORTAGES
    if is_shortage or isinstance(error, TwistfitError | MemoryError):
        return False
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in packages for module in modules)
