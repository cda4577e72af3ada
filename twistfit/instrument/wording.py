"""Says what was done to a recording, in phrases for the terminal and in sentences for a paper."""

import numpy as np

from ..errors import counted, listed
from ..theory.terms import Index
from .forces import Forces
from .run import Run
from .step_table import StepTable
from .zero import StatedGeometry

_SOURCES_OF_FORCE = {
    "given": "from --force",
    "law": "the config's law",
    "both": "the config's law, times each bead's own factor",
    "fluctuations": "from fluctuations",
}


def understood(
    run: Run, number: int, table: StepTable, forces: Forces, level: Index
) -> tuple[str, ...]:
    """Returns phrases for the run's recording of this `number`: its size, and how it was read."""
    part = run.parts[number]
    steps = table.part == number
    molecules = int(np.isfinite(table.height[:, steps]).any(axis=1).sum())
    heights = len(set(level[steps]))
    z_factor = run.instrument.z_factor
    phrases = [
        f"{counted(part.frames, 'frame')} at {1 / part.interval:.3g} Hz, "
        f"{counted(molecules, 'molecule')}, "
        f"{counted(int(steps.sum()), 'step')} at {counted(heights, 'magnet height')}",
        *part.understood,
        f"z factor: {z_factor:g}" if z_factor != 1 else "no z factor",
        f"reference: {listed(part.references, 4) or 'none'}",
    ]
    if part.stuck:
        phrases.append(f"stuck, and not used: {listed(part.stuck, 4)}")
    phrases.append(f"force: {_SOURCES_OF_FORCE[forces.source]}")
    return tuple(phrases)


def _recording_sentence(run: Run) -> str:
    """Returns the sentence on the camera's rate and the scale of the heights."""
    rates = " and ".join(dict.fromkeys(f"{1 / part.interval:.3g}" for part in run.parts))
    z_factor = run.instrument.z_factor
    scaled = f", and heights were multiplied by {z_factor:g}" if z_factor != 1 else ""
    return f"Bead positions were recorded at {rates} Hz{scaled}."


def _drift_sentence(run: Run) -> str:
    """Returns the sentence on the reference beads."""
    references = {name for part in run.parts for name in part.references}
    if not references:
        return "No reference bead was tracked, so drift was not subtracted."
    return f"The drift of {counted(len(references), 'stuck reference bead')} was subtracted."


def _averaging_sentence(table: StepTable) -> str:
    """Returns the sentence on the kinds of step over which the heights were averaged."""
    kinds = []
    if (~table.turning & ~table.ramp).any():
        kinds.append("each rest of the magnets, after the bead had settled")
    if table.ramp.any():
        kinds.append("short stretches of a slow force ramp")
    if table.turning.any():
        kinds.append("whole turns of the steadily turning magnets")
    return (
        f"Heights were averaged over {', and over '.join(kinds)}, without tracking glitches; "
        "their errors allow for the correlation between frames."
    )


def _force_sentence(source: str, stated: StatedGeometry) -> str:
    """Returns the sentence on forces from the "law", from "fluctuations" or from "both"."""
    law = "the magnets' calibration against their height"
    if source == "law":
        return f"Forces were taken from {law}."
    zero = "as given" if np.isfinite(stated.zero).all() else "from the known length"
    allan = (
        "the Allan variance of its motion along the field, allowing for the camera's exposure "
        "(Lansdorp and Saleh, Rev. Sci. Instrum. 83, 025115, 2012), with the zero of its extension "
        f"{zero}"
    )
    if source == "both":
        return f"Forces follow {law}, times one factor for each bead from {allan}."
    return (
        f"Each bead's force was measured from {allan}, as one factor on a dependence on magnet "
        "height that all beads share."
    )


def methods(run: Run, table: StepTable, forces: Forces, stated: StatedGeometry) -> tuple[str, ...]:
    """Returns the sentences for a paper's methods, which hold for every bead of the run."""
    sentences = [_recording_sentence(run), _drift_sentence(run)]
    if table.frames.max() > 1:
        sentences.append(_averaging_sentence(table))
    if forces.source != "given":
        sentences.append(_force_sentence(forces.source, stated))
    return tuple(sentences)
