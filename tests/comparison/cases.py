"""The tables of tests/cases/compare, and short ways to look at a comparison."""

from pathlib import Path

import twistfit
from benchmarks.compare import BP

CASES = Path(__file__).parents[1] / "cases" / "compare"


def compared_case(name, by, **options):
    return twistfit.compare(CASES / f"{name}.csv", by=by, bp=BP, **options)


def real_changes(result):
    changes = (item for own in result.changes.values() for item in own.items())
    return {name for name, entry in changes if entry and entry["significant"]}


def message(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)
