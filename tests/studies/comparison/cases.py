"""The tables of tests/cases/compare, and short ways to look at a comparison."""

from pathlib import Path

import twistfit
from benchmarks.compare import BP

CASES = Path(__file__).parents[2] / "cases" / "compare"


def compared_case(name, by, **options):
    """Returns the comparison of the conditions in one of those tables."""
    return twistfit.compare(CASES / f"{name}.csv", by=by, bp=BP, **options)


def significant_changes(result):
    """Returns the names of the parameters that changed beyond their errors in any condition."""
    return {
        name
        for changes in result.changes.values()
        for name, entry in changes.items()
        if entry and entry["significant"]
    }


def codes(result):
    """Returns the codes of a result's warnings."""
    return [notice.code for notice in result.warnings]


def message(result, code):
    """Returns the text of the first warning with this code."""
    return next(notice.message for notice in result.warnings if notice.code == code)


def first_bead(frame):
    """Returns the rows of bead1 in a simulated experiment."""
    return frame[frame.molecule == "bead1"]


def split_conditions(frame):
    """Returns a table's conditions as tables of their own, by name."""
    groups = frame.groupby("condition", sort=False)
    return {name: rows.drop(columns="condition") for name, rows in groups}
