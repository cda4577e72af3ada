"""Joins the hats and stretching curves of one sheet, which were read as separate tables."""

import re
from dataclasses import replace

from ...errors import Notice, listed
from ...measurements.dataset import Dataset
from ..headers import molecule_tag, parse_header, tidy_name
from ..options import Reading
from .assemble import census
from .head import Head
from .titles import title_of

# The words of a title that say which kind of curve it is, and so name no sample.
_KIND_OF_CURVE = re.compile(
    r"(?i)\b(?:hats?|rotations?|rot|(?:super)?coiling|twist(?:ing)?|turns?|sigma|torque"
    r"|stretch(?:ing)?|pull(?:ing)?|forces?|ext(?:ension)?|distance|height|f[-_ ]?[dexz]c?|wlc"
    r"|relaxed|untwisted|(?:0|zero) turns|curves?|data|scan|sweep|ramp|vs|versus|at|of)\b"
    r"|\d[\d.,]*(?: ?pN)? ?(?:-|–|to) ?\d[\d.,]* ?pN"
)


def _sample_in(title: str) -> str:
    """Returns the sample that a title names: 'Bare DNA' for 'Bare DNA, hat at 0.4 pN'."""
    rest = _KIND_OF_CURVE.sub(" ", title_of(_KIND_OF_CURVE.sub(" ", title)))
    return tidy_name(re.sub(r"\(\W*\)", "", rest)).strip(" ,;:.-–_/()[]=")


def _sample_of(head: Head) -> str:
    """Returns the sample that a table's headers or titles name, or an empty string."""
    above = [cells for number, cells in head.others if number < (head.header_row or 1)]
    titles = [" ".join(cells) for cells in reversed(above)]
    tags = [parse_header(name).molecule for name in head.names] + list(map(molecule_tag, titles))
    return next((name for name in (*tags, *map(_sample_in, titles)) if name), "")


def joined(tables: list[tuple[Head, list[Dataset]]], reading: Reading) -> list[Dataset]:
    """Returns the tables' Datasets, with one Source. They are one molecule unless named apart."""
    if len(tables) < 2:
        return [data for _, datasets in tables for data in datasets]
    datasets, notices = _named(tables, reading)
    details = []
    sources = [dict.fromkeys(data.source for data in own) for _, own in tables]
    for number, own_sources in enumerate(sources, 1):
        first, *rest = next(iter(own_sources)).understood[1:]
        details += [f"table {number}, {first}", *rest]
    for condition in dict.fromkeys(data.condition for data in datasets):
        own = [data for data in datasets if data.condition == condition]
        parts = list(dict.fromkeys(data.source for data in own))
        rows, skipped = sum(s.rows for s in parts), sum(s.rows_skipped for s in parts)
        source = replace(
            parts[0],
            rows=rows,
            rows_skipped=skipped,
            understood=(census(own, rows, skipped), *details),
            notices=tuple(dict.fromkeys([*(n for s in parts for n in s.notices), *notices])),
        )
        datasets = [replace(d, source=source) if d.condition == condition else d for d in datasets]
    return datasets


def _named(
    tables: list[tuple[Head, list[Dataset]]], reading: Reading
) -> tuple[list[Dataset], list[Notice]]:
    """Gives each Dataset its molecule. A table that names none has that of the table before."""
    spellings: dict[str, str] = {}
    named: list[tuple[Dataset, str]] = []
    before = ""
    for head, datasets in tables:
        sample = "" if reading.one_molecule else _sample_of(head)
        names = [
            (_sample_in(data.name) or data.name) if data.named_in_table else sample or before
            for data in datasets
        ]
        names = [name and spellings.setdefault(name.casefold(), name) for name in names]
        before = names[0] if len(set(names)) == 1 else ""
        named += zip(datasets, names, strict=True)
    samples = list(spellings.values())
    if len(samples) > 1 or reading.molecules or any(data.named_in_table for data, _ in named):
        only = samples[0] if len(samples) == 1 else ""
        result = [
            replace(data, name=name or only, named_in_table=True) if name or only else data
            for data, name in named
        ]
    else:
        result = [data for data, _ in named]
    # A name over the first table may hold for all. One that comes later sets its table apart.
    doubtful = len(tables) > 3 or (samples and not named[0][1])
    if len(samples) > 1 or not doubtful or reading.same_molecule:
        return result, []
    titled = f" (one is titled {listed(map(repr, samples))})" if samples else ""
    message = (
        f"{tables[0][0].label}: its {len(tables)} tables{titled} are read as one molecule. If they "
        "are different samples, name the sample above each table; if not, say --same-molecule."
    )
    return result, [Notice("blocks-joined", message)]
