"""What was done to a recording, in a line for the terminal and in sentences for a paper."""

import numpy as np

from ..errors import counted, listed
from ..theory.terms import Index
from .forces import Forces
from .run import Run, StepTable
from .zero import Known

_SOURCES = {
    "given": "from --force",
    "law": "the config's law",
    "both": "the config's law, times each bead's own factor",
    "fluctuations": "from fluctuations",
}


def understood(
    run: Run, number: int, table: StepTable, forces: Forces, level: Index
) -> tuple[str, ...]:
    """Of one recording: a census, and then how each thing was read."""
    part, own = run.parts[number], table.part == number
    beads = int(np.isfinite(table.height[:, own]).any(axis=1).sum())
    census = (
        f"{counted(part.frames, 'frame')} at {1 / part.interval:.3g} Hz, "
        f"{counted(beads, 'molecule')}, "
        f"{counted(int(own.sum()), 'step')} at {counted(len(set(level[own])), 'magnet height')}"
    )
    return (
        census,
        *part.understood,
        f"z factor: {run.instrument.z_factor:g}" if run.instrument.z_factor != 1 else "no z factor",
        f"reference: {listed(part.references, 4) or 'none'}",
        *[f"stuck, and not used: {listed(part.stuck, 4)}"] * bool(part.stuck),
        f"force: {_SOURCES[forces.source]}",
    )


def methods(run: Run, table: StepTable, forces: Forces, known: Known) -> tuple[str, ...]:
    """Sentences that hold for every bead of the run."""
    instrument, references = run.instrument, {n for part in run.parts for n in part.references}
    rates = " and ".join(dict.fromkeys(f"{1 / part.interval:.3g}" for part in run.parts))
    scaled = f", and heights were multiplied by {instrument.z_factor:g}" * (
        instrument.z_factor != 1
    )
    sentences = [
        f"Bead positions were recorded at {rates} Hz{scaled}.",
        f"The drift of {counted(len(references), 'stuck reference bead')} was subtracted."
        if references
        else "No reference bead was tracked, so drift was not subtracted.",
    ]
    if table.frames.max() > 1:
        over = ["each rest of the magnets, after the bead had settled"] * bool(
            (~table.turning & ~table.ramp).any()
        )
        over += ["short stretches of a slow force ramp"] * bool(table.ramp.any())
        over += ["whole turns of the steadily turning magnets"] * bool(table.turning.any())
        sentences.append(
            f"Heights were averaged over {', and over '.join(over)}, without tracking glitches; "
            "their errors allow for the correlation between frames."
        )
    allan = (
        "the Allan variance of its motion along the field, allowing for the camera's exposure "
        "(Lansdorp and Saleh, Rev. Sci. Instrum. 83, 025115, 2012), with the zero of its extension "
    ) + ("as given" if np.isfinite(known.zero).all() else "from the known length")
    law = "the magnets' calibration against their height"
    sentences += {
        "given": [],
        "law": [f"Forces were taken from {law}."],
        "both": [f"Forces follow {law}, times one factor for each bead from {allan}."],
        "fluctuations": [
            f"Each bead's force was measured from {allan}, as one factor on a dependence on magnet "
            "height that all beads share."
        ],
    }[forces.source]
    return tuple(sentences)
