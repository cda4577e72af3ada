"""What a Dataset that was made from a recording remembers of that."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Reduction:
    """Of one bead. Its heights have the z factor in them already."""

    force_error: float | None  # relative, of its calibration; None where that is not known
    drift_removed: bool  # by a reference bead
    methods: tuple[str, ...]  # sentences for a methods paragraph
