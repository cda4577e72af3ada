"""How large an input may be. docs/your-data.md states the same figures."""

from ..errors import DataError
from ..measurements import text

FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 400 * 2**20
ROWS = 3_000_000
COLUMNS = 2_000
LINE_LENGTH = text.LINE_LENGTH
VALUES = 30_000_000  # rows times the columns in use; in a workbook, times all its columns
MEASUREMENTS = 6_000_000  # rows times the measured columns of one table
POINTS = 2_000_000  # of all inputs together, once raw traces are averaged into blocks


def exceeded(label: str, limit: int, what: str) -> DataError:
    """Returns the error for an input that is past a limit. `what` is the limit's unit."""
    return DataError(
        f"{label} is past the limit of {limit:,} {what}. Export only the rows and columns "
        "to be fitted, or average them first."
    )
