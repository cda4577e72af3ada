"""What a Dataset that was made from a recording remembers of that."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..theory.terms import Array, Mask


@dataclass(frozen=True, eq=False)
class Reduction:
    """Of one bead. Its heights have the z factor in them already."""

    force_error: float | None  # relative, of its calibration; None where that is not known
    drift_removed: bool  # by a reference bead
    methods: tuple[str, ...]  # sentences for a methods paragraph
    # Where the forces' dependence on magnet height was measured too: how each point's force would
    # change, relatively, with one standard error of that.
    force_tilt: Array | None = None
    # The relative error of one magnet height's force that the other heights do not share. The
    # default is for forces from a smooth law, which were never measured one by one.
    force_scatter: float = 0.005
    force_factor: float | None = None  # on the law, if its own fluctuations gave one
    frames_used: float = 1.0  # as a fraction of all
    ended: str = ""  # such as 'lost at 312 s', if it did not last
    odd_length: str = ""  # such as 'at least 400 nm too short', if the surface shows that
    magnet_mm: Array = field(default_factory=lambda: np.empty(0))  # of each point
    # Magnet height, force and its error, in a row for each height that fluctuations measured.
    measured: Array = field(default_factory=lambda: np.empty((0, 3)))
    # The height at which each reference bead counted as not having drifted.
    references: dict[str, float] = field(default_factory=dict)

    def take(self, which: Mask) -> "Reduction":
        """Returns the same for some of the Dataset's points."""
        tilt = None if self.force_tilt is None else self.force_tilt[which]
        magnet_mm = self.magnet_mm[which] if self.magnet_mm.size else self.magnet_mm
        return replace(self, force_tilt=tilt, magnet_mm=magnet_mm)
