"""The tables of a recording: what became of each bead, and its forces."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..measurements.dataset import Dataset
from ..measurements.records import records
from ..rounding import digits, fixed, with_error
from .text import Block

if TYPE_CHECKING:
    from ..studies.calibration import Calibration

MOST_ROWS = 40


def law_line(law: Mapping[str, float]) -> str:
    """As a config has it."""
    terms = (f"{key} = {float(format(value, '.5g'))}" for key, value in law.items())
    return f"force_law = {{ {', '.join(terms)} }}"


def read_block(inputs: Sequence[Mapping[str, Any]]) -> Block:
    """What was understood of each recording."""
    notes = []
    for entry in inputs:
        census, *rest = entry["understood"]
        notes += [f"Read {entry['path']}: {census}", "  " + "; ".join(rest)]
    return Block("", notes=notes)


def _cut(rows: list[list[str]], most: int | None, where: str) -> tuple[list[list[str]], list[str]]:
    more = len(rows) - (most or len(rows))
    return rows[:most], [f"... and {more} more; {where} them all."] * (more > 0)


def reduction_blocks(datasets: Sequence[Dataset], most: int | None = None) -> list[Block]:
    """A row for each bead of each recording, up to `most`. Tables have none."""
    rows = []
    for data in datasets:
        if (own := data.reduction) is None:
            continue
        factor = "-"
        if own.force_factor and own.force_error:
            factor = with_error(own.force_factor, own.force_factor * own.force_error)
        forces = dict.fromkeys(digits(f, 3) for f in (data.force_pN.min(), data.force_pN.max()))
        rows.append(
            [
                data.name,
                str(len(data)),
                f"{own.frames_used:.0%}",
                " to ".join(forces),
                factor,
                own.ended or own.odd_length,
            ]
        )
    rows, notes = _cut(rows, most, "the table holds")
    headers = ["bead", "steps", "frames used", "force (pN)", "factor on the law", ""]
    return [Block("Each bead of the recording", headers, rows, "lrrrrl", notes)] if rows else []


def calibration_blocks(found: "Calibration") -> Iterator[Block]:
    """The law's own line is left to the caller, which must not wrap it."""
    yield read_block(found.inputs)
    rows = [
        [p["molecule"], digits(p["magnet_mm"]), with_error(p["force_pN"], p["force_error_pN"]),
         digits(p["force_across_pN"], 3), digits(1000 * p["stiffness_pN_per_nm"], 3),
         digits(1000 * p["relaxation_s"], 3)]
        for p in records(found.points)
    ]  # fmt: skip
    rows, notes = _cut(rows, MOST_ROWS, "--csv prints")
    headers = [
        "bead",
        "magnets\n(mm)",
        "force\n(pN)",
        "across the\nfield (pN)",
        "stiffness\n(pN/µm)",
        "relaxes\nin (ms)",
    ]
    title = "Forces from fluctuations, with statistical errors"
    if found.exposure_unknown:
        title += " and that of the exposure"
    yield Block(title, headers, rows, "lrrrrr", notes)
    beads = list(records(found.beads))
    if beads[0]["force_factor"] is None:
        yield Block("", notes=[f"Drag: {beads[0]['drag_pNs_per_nm']:.3g} pN s/nm"])
        return
    rows = [
        [b["molecule"], with_error(b["force_factor"], b["force_factor"] * b["force_error"]),
         f"{b['drag_pNs_per_nm']:.2e}", fixed(b["zero_nm"], -1)]
        for b in beads
    ]  # fmt: skip
    rows, notes = _cut(rows, MOST_ROWS, "--json prints")
    against = "the config's law" if "the config's law" in found.curves else "the law"
    headers = ["bead", f"factor on {against}", "drag (pN s/nm)", "zero of height (nm)"]
    yield Block("Each bead, with the whole error of its force", headers, rows, "lrrr", notes)
    if found.law:
        heights = found.points["magnet_mm"]
        span = f"from {heights.min():.4g} to {heights.max():.4g} mm"
        yield Block(f"The law of a typical bead {span}, to paste under [instrument]")
    elif found.points["magnet_mm"].max() > found.points["magnet_mm"].min():
        yield Block("", notes=["No law that is positive and monotonic fits these forces."])
    else:
        yield Block("", notes=["A law needs two magnet heights or more."])
