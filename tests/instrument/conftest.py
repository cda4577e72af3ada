"""The fixtures of a simulated recording."""

from instrument.lab import lab, original_lab, record, refused, steps

__all__ = ["lab", "original_lab", "record", "refused", "steps"]
