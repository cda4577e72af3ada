"""The tables of a recording: what became of each bead, and its forces."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..measurements.dataset import Dataset
from ..measurements.records import records
from ..rounding import digits, fixed, with_error
from .text import Block

if TYPE_CHECKING:
    from ..studies.calibration import Calibration

MOST_ROWS = 40  # on the terminal; more would fill a screen


def law_line(law: Mapping[str, float]) -> str:
    """Returns the line of a config that states this force law, to five digits."""
    terms = (f"{key} = {float(format(value, '.5g'))}" for key, value in law.items())
    return f"force_law = {{ {', '.join(terms)} }}"


def read_block(inputs: Sequence[Mapping[str, Any]]) -> Block:
    """Returns what was understood of each recording."""
    notes = []
    for entry in inputs:
        contents, *channels = entry["understood"]
        notes += [f"Read {entry['path']}: {contents}", "  " + "; ".join(channels)]
    return Block("", notes=notes)


def _shortened(block: Block, most: int | None, where_all_are: str) -> Block:
    """Returns a table with at most so many rows, and a note that says where the others are."""
    if most is None or len(block.rows) <= most:
        return block
    note = f"... and {len(block.rows) - most} more; {where_all_are} them all."
    return block._replace(rows=block.rows[:most], notes=[note])


def reduction_blocks(datasets: Sequence[Dataset], most: int | None = None) -> list[Block]:
    """Returns a table with a row for each recorded bead, up to `most`; none without a recording."""
    rows = []
    for data in datasets:
        reduction = data.reduction
        if reduction is None:
            continue
        factor = "-"
        if reduction.force_factor and reduction.force_error:
            error = reduction.force_factor * reduction.force_error
            factor = with_error(reduction.force_factor, error)
        forces = dict.fromkeys(digits(f, 3) for f in (data.force_pN.min(), data.force_pN.max()))
        rows.append(
            [
                data.name,
                str(len(data)),
                f"{reduction.frames_used:.0%}",
                " to ".join(forces),
                factor,
                reduction.ended or reduction.odd_length,
            ]
        )
    if not rows:
        return []
    headers = ["bead", "steps", "frames used", "force (pN)", "factor on the law", ""]
    block = Block("Each bead of the recording", headers, rows, "lrrrrl")
    return [_shortened(block, most, "the table holds")]


def _forces_block(calibration: "Calibration") -> Block:
    """Returns the table of the force on each bead at each height of the magnets."""
    rows = [
        [
            point["molecule"],
            digits(point["magnet_mm"]),
            with_error(point["force_pN"], point["force_error_pN"]),
            digits(point["force_across_pN"], 3),
            digits(1000 * point["stiffness_pN_per_nm"], 3),
            digits(1000 * point["relaxation_s"], 3),
        ]
        for point in records(calibration.points)
    ]
    headers = [
        "bead",
        "magnets\n(mm)",
        "force\n(pN)",
        "across the\nfield (pN)",
        "stiffness\n(pN/µm)",
        "relaxes\nin (ms)",
    ]
    title = "Forces from fluctuations, with statistical errors"
    if calibration.exposure_unknown:
        title += " and that of the exposure"
    return _shortened(Block(title, headers, rows, "lrrrrr"), MOST_ROWS, "--csv prints")


def _beads_block(calibration: "Calibration") -> Block:
    """Returns the table of each bead's factor on the force law, its drag and its zero of height."""
    rows = [
        [
            bead["molecule"],
            with_error(bead["force_factor"], bead["force_factor"] * bead["force_error"]),
            f"{bead['drag_pNs_per_nm']:.2e}",
            fixed(bead["zero_nm"], -1),
        ]
        for bead in records(calibration.beads)
    ]
    law = "the config's law" if "the config's law" in calibration.curves else "the law"
    headers = ["bead", f"factor on {law}", "drag (pN s/nm)", "zero of height (nm)"]
    block = Block("Each bead, with the whole error of its force", headers, rows, "lrrr")
    return _shortened(block, MOST_ROWS, "--json prints")


def _law_block(calibration: "Calibration") -> Block:
    """Returns the heading for the fitted force law, or else why there is no law."""
    heights = calibration.points["magnet_mm"]
    if calibration.law:
        span = f"from {heights.min():.4g} to {heights.max():.4g} mm"
        return Block(f"The law of a typical bead {span}, to paste under [instrument]")
    if heights.max() > heights.min():
        return Block("", notes=["No law that is positive and monotonic fits these forces."])
    return Block("", notes=["A law needs two magnet heights or more."])


def calibration_blocks(calibration: "Calibration") -> Iterator[Block]:
    """Yields all that `calibrate` prints but the law's own line, which must not be wrapped."""
    yield read_block(calibration.inputs)
    yield _forces_block(calibration)
    first_bead, *_ = records(calibration.beads)
    if first_bead["force_factor"] is None:
        yield Block("", notes=[f"Drag: {first_bead['drag_pNs_per_nm']:.3g} pN s/nm"])
    else:
        yield _beads_block(calibration)
        yield _law_block(calibration)
