"""Opens a file as a store, whatever its format."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from .store import Store
from .text import Progress, TextStore, open_text

_HDF5, _TDMS = b"\x89HDF", b"TDSm"
_MATLAB_HEADER = 512  # bytes before the HDF5 in a .mat file


def kind_of(path: str) -> bytes | None:
    """The mark of a binary format."""
    start = first_bytes(path, _MATLAB_HEADER + 4)
    if start[:4] in (_HDF5, _TDMS):
        return start[:4]
    return _HDF5 if start[_MATLAB_HEADER:] == _HDF5 else None


def text_of(
    path: str, instrument: Instrument, decimal: str | None = None, progress: Progress | None = None
) -> TextStore | None:
    """A line that holds a name from the config is the header."""
    places = [*(instrument.columns or {}).values(), *(instrument.motor_columns or {}).values()]
    return open_text(path, decimal, {f"{place}".lower() for place in places}, progress)


def opened(
    path: str, instrument: Instrument, decimal: str | None, progress: Progress | None = None
) -> AbstractContextManager[Store | None]:
    """None for a text file without rows of numbers."""
    if (kind := kind_of(path)) is None:
        if not Path(path).stat().st_size:
            return nullcontext()
        return nullcontext(text_of(path, instrument, decimal, progress))
    from . import hdf5, tdms

    return (hdf5.open_hdf5 if kind == _HDF5 else tdms.open_tdms)(path)
