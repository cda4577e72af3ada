"""What the shape of a molecule's curves shows before any fit: doubled, off centre, reversed."""

from collections.abc import Iterator

from ..curves.grouping import is_one_force
from ..errors import Level, Notice, listed
from ..fitting.problem import Problem, per_molecule
from ..settings.parameters import split_name


def off_centre(problem: Problem) -> dict[int, float]:
    """The turn count of the top, for each molecule whose held turn0 is plainly not there."""
    wanted = per_molecule(problem.wanted, "turn0")
    held = per_molecule(problem.start, "turn0")
    return {
        m: s.top for m, s in enumerate(problem.matches) if s and s.top != held[m] and not wanted[m]
    }


def off_centre_notice(problem: Problem, centres: dict[int, float]) -> Notice:
    """The warning for these molecules."""
    # A top at or past the end of the data is too uncertain to be advised as a value.
    unseen = [
        m for m in centres if (match := problem.matches[m]) and match.moved and not match.both_sides
    ]
    tops = listed(
        (
            f"{problem.molecules[m]} "
            + ("at or past an end of the data" if m in unseen else f"at {turns:+.1f}")
            for m, turns in centres.items()
        ),
        4,
    )
    if any(split_name(name).base == "turn0" for name in problem.settings.fix):
        cure = "Correct --fix turn0, or leave it out and add --free turn0."
    elif len(unseen) == len(centres):
        cure = "Measure the extension on both sides of the top, or give it with --fix turn0=VALUE."
    elif problem.settings.infer.turns:
        cure = "Add --free turn0."
    elif is_one_force(problem.points.force):
        cure = "Use --config lab, which can separate turn0 from D at a single force."
    else:
        cure = "Add --free turn0, or use --config lab."
    return Notice(
        "off-centre",
        "The hat curve is off centre, which distorts C and D. Its top lies, in turns: "
        f"{tops}. {cure}",
    )


def double_tethers(problem: Problem) -> Iterator[Notice]:
    """Two molecules on one bead wind round each other from the first half turn."""
    pairs = zip(problem.molecules, problem.matches, strict=True)
    if names := [name for name, match in pairs if match and match.tent]:
        yield Notice(
            "double-tether",
            f"The curve of {listed(names, 4)} is shaped like a tent, straight from its top to both "
            "sides, as with a double tether. The theory describes a single molecule, so "
            + (
                "measure another bead."
                if len(problem.molecules) == 1
                else "leave it out, or use --each."
            ),
        )


def odd_lengths(problem: Problem) -> Iterator[Notice]:
    """A recording may have shown that a tether has not the length that the fit takes for it."""
    odd = {d.name: d.reduction.odd_length for d in problem.datasets if d.reduction}
    if names := [f"{name} is {how}" for name, how in odd.items() if how]:
        yield Notice(
            "tether-length",
            f"The tether of {listed(names, 4)} for the stated length, so A and C are wrong.",
            cure="Check --bp, or measure another bead."
            if len(problem.molecules) == 1
            else "Choose other beads with --molecule, or use --each.",
        )


def sense_notices(problem: Problem) -> Iterator[Notice]:
    """Where the turns were reversed unasked, and where they should have been and were not."""
    shown = [
        (name, s.sense if s else 0, used)
        for name, s, used in zip(problem.molecules, problem.matches, problem.senses, strict=True)
    ]
    if wrong := [name for name, sense, used in shown if sense == -used]:
        if problem.settings.reverse_turns is True:
            cure = "Leave out --reverse-turns."
        elif problem.settings.infer.turns:
            cure = "Use --reverse-turns."
        else:
            cure = "Use --reverse-turns, or --config lab, which detects this."
        yield Notice(
            "turns-reversed",
            f"The flat, melted side of {listed(wrong, 4)} lies where the fit expects overwinding, "
            f"which distorts C, D and P. {cure}",
        )
    elif problem.settings.reverse_turns == "auto" and (
        turned := [n for n, _, used in shown if used < 0]
    ):
        yield Notice(
            "turns-reversed",
            f"The turns of {listed(turned, 4)} were reversed, because the flat, melted side lies "
            "at positive turns. If that is right, add --reverse-turns.",
            Level.INPUT,
        )
