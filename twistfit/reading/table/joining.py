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

_ReadTable = tuple[Head, list[Dataset]]

_MOST_TABLES_OF_A_MOLECULE = 3  # more may be the hats and stretching curves of two
# The words of a title that say which kind of curve it is, and so name no sample.
_KIND_OF_CURVE = re.compile(
    r"(?i)\b(?:hats?|rotations?|rot|(?:super)?coiling|twist(?:ing)?|turns?|sigma|torque"
    r"|stretch(?:ing)?|pull(?:ing)?|forces?|ext(?:ension)?|distance|height|f[-_ ]?[dexz]c?|wlc"
    r"|relaxed|untwisted|(?:0|zero) turns|curves?|data|scan|sweep|ramp|vs|versus|at|of)\b"
    r"|\d[\d.,]*(?: ?pN)? ?(?:-|–|to) ?\d[\d.,]* ?pN"
)


def join_tables(tables: list[_ReadTable], reading: Reading) -> list[Dataset]:
    """Returns the tables' Datasets, with one Source for each condition.

    They are one molecule, unless titles or headers name different samples.
    """
    datasets = [data for _, of_table in tables for data in of_table]
    if len(tables) < 2:
        return datasets
    samples = _sample_of_each_dataset(tables, reading)
    datasets = _named_by_sample(datasets, samples, reading)
    notices = _joining_warnings(tables, samples, reading)
    columns_read = []
    for number, (_, of_table) in enumerate(tables, 1):
        _census, first, *others = of_table[0].source.understood
        columns_read += [f"table {number}, {first}", *others]
    for condition in dict.fromkeys(data.condition for data in datasets):
        of_condition = [data for data in datasets if data.condition == condition]
        sources = list(dict.fromkeys(data.source for data in of_condition))
        rows = sum(source.rows for source in sources)
        skipped = sum(source.rows_skipped for source in sources)
        earlier_notices = [notice for source in sources for notice in source.notices]
        joint = replace(
            sources[0],
            rows=rows,
            rows_skipped=skipped,
            understood=(census(of_condition, rows, skipped), *columns_read),
            notices=tuple(dict.fromkeys(earlier_notices + notices)),
        )
        datasets = [replace(d, source=joint) if d.condition == condition else d for d in datasets]
    return datasets


def _sample_of_each_dataset(tables: list[_ReadTable], reading: Reading) -> list[str]:
    """Returns the name of each Dataset's sample, in its first spelling, or an empty string.

    A table that names none has the sample of the table before, if that had only one.
    """
    first_spelling: dict[str, str] = {}
    samples = []
    previous = ""
    for head, datasets in tables:
        in_head = "" if reading.one_molecule else _sample_in_head(head)
        names = []
        for data in datasets:
            if data.named_in_table:
                name = _sample_in_title(data.name) or data.name
            else:
                name = in_head or previous
            names.append(first_spelling.setdefault(name.casefold(), name))
        previous = names[0] if len(set(names)) == 1 else ""
        samples += names
    return samples


def _sample_in_head(head: Head) -> str:
    """Returns the sample that a table's headers or titles name, or an empty string."""
    above = [cells for number, cells in head.other_lines if number < (head.header_row or 1)]
    titles = [" ".join(cells) for cells in reversed(above)]
    surest_first = [
        *(parse_header(name).molecule for name in head.names),
        *map(molecule_tag, titles),
        *map(_sample_in_title, titles),
    ]
    return next((name for name in surest_first if name), "")


def _sample_in_title(title: str) -> str:
    """Returns the sample that a title names: 'Bare DNA' for 'Bare DNA, hat at 0.4 pN'."""
    sample = _KIND_OF_CURVE.sub(" ", title_of(_KIND_OF_CURVE.sub(" ", title)))
    return tidy_name(re.sub(r"\(\W*\)", "", sample)).strip(" ,;:.-–_/()[]=")


def _distinct(samples: list[str]) -> list[str]:
    """Returns each name once and in order, without the empty one."""
    return [name for name in dict.fromkeys(samples) if name]


def _named_by_sample(
    datasets: list[Dataset], samples: list[str], reading: Reading
) -> list[Dataset]:
    """Returns the Datasets under their samples' names. The name of a lone sample holds for all.

    They keep the file's name if nothing tells them apart, or chooses among them.
    """
    names = _distinct(samples)
    if len(names) < 2 and not reading.molecules and not any(d.named_in_table for d in datasets):
        return datasets
    if len(names) == 1:
        samples = names * len(datasets)
    return [
        replace(data, name=sample, named_in_table=True) if sample else data
        for data, sample in zip(datasets, samples, strict=True)
    ]


def _joining_warnings(
    tables: list[_ReadTable], samples: list[str], reading: Reading
) -> list[Notice]:
    """Returns a warning if the tables are read as one molecule, but may well be several."""
    names = _distinct(samples)
    if len(names) > 1 or reading.same_molecule:
        return []
    # A name over the first table may hold for all. One that comes later sets its table apart.
    is_named_late = bool(names) and not samples[0]
    if len(tables) <= _MOST_TABLES_OF_A_MOLECULE and not is_named_late:
        return []
    titled = f" (one is titled {listed(map(repr, names))})" if names else ""
    first_head, _ = tables[0]
    message = (
        f"{first_head.label}: its {len(tables)} tables{titled} are read as one molecule. If they "
        "are different samples, name the sample above each table; if not, say --same-molecule."
    )
    return [Notice("blocks-joined", message)]
