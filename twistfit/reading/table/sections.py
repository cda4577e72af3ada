"""What comments, titles and a file's name say of its rows: their force and their molecule."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.labels import Label, read_label
from ...theory.terms import Array
from ..headers import molecule_tag
from .body import Body, Labels
from .head import Head
from .layout import Layout
from .titles import title_of


class _Remark(NamedTuple):
    row: int  # 0 for the name of a sheet
    text: str
    label: Label


def unreadable_force(label: str, row: int | None, text: str, cure: str) -> DataError:
    """The refusal of text that looks like a force."""
    where = f"{label}, row {row}" if row else label
    return DataError(
        f"{where}: '{text[:80]}' looks like a force, but not like a single one. Write it as in "
        f"'F = 0.5 pN'{cure}."
    )


@dataclass(frozen=True)
class Remarks:
    """The text around and among the rows of a table."""

    label: str
    path: str
    lines: dict[int, str]  # by row, in order

    @cached_property
    def _about_force(self) -> list[_Remark]:
        remarks = (_Remark(row, text, read_label(text)) for row, text in self.lines.items())
        return [remark for remark in remarks if remark.label.forces or remark.label.in_doubt]

    def forces(self, body: Body, given: float | None) -> tuple[Array, str] | None:
        """The force of each row and where it was found, if anything names one."""
        (first, last), remarks = body.span, self._about_force
        name = PurePath(self.path).name
        in_name = read_label(name)
        if among := [remark for remark in remarks if first < remark.row < last]:
            above = [remark for remark in remarks if remark.row < first][-1:]
            remarks = above + among
            forces = self._single(remarks, "")
            unlabelled = not above and set(forces) != ({given} if given else {*in_name.forces})
            if unlabelled or (len(set(forces)) > 1 and given is not None):
                cure = (
                    f"Name the force of the rows above row {among[0].row} too"
                    if unlabelled
                    else "Leave out --force"
                )
                raise DataError(
                    f"{self.label}: comments among its rows name forces "
                    f"({listed(sorted(set(forces)))} pN). {cure}, or add a force column."
                )
            if len(set(forces)) > 1:
                section = np.searchsorted([remark.row for remark in remarks], body.row) - 1
                return np.array(forces)[section], "the comment above each section"
        if given is not None:
            return np.full(len(body.row), given), "--force"
        noted = set(self._single(remarks, ", or give the force with --force F"))
        # In 'bead_0_5pN' the force may be 0.5 or 5; in 'bead3_5pN' the 3 belongs to the bead.
        unclear = re.search(r"(?i)(?:^|[^a-z\d])(?:f?0|\d)[_-]\d+[ _]?pN", name) and not noted
        if len(noted | {*in_name.forces}) > 1 or unclear or in_name.in_doubt:
            raise DataError(
                f"{self.label} has no force column, and its name and comments leave the force in "
                "doubt. Give it with --force F, or in the name as in bead3_0.5pN.txt."
            )
        if in_name.force is not None:
            return np.full(len(body.row), in_name.force), "the file's name"
        return (np.full(len(body.row), noted.pop()), "the text above the table") if noted else None

    def _single(self, remarks: list[_Remark], cure: str) -> list[float]:
        for row, text, label in remarks:
            if label.in_doubt:
                raise unreadable_force(self.label, row, text, cure)
        return [remark.label.forces[0] for remark in remarks]

    def with_molecules(self, body: Body, head: Head, layout: Layout) -> tuple[Body, list[Notice]]:
        """Titled blocks, one below the other, are molecules like those side by side."""
        first, last = body.span
        if body.molecule or layout.wide or not any(first < n < last for n in self.lines):
            return body, []
        titles = self._tags(body) or self._titles_over_headers(body, head, layout)
        if len(set(titles.values())) > 1:
            names = list(dict.fromkeys(titles.values()))
            codes = np.array([names.index(title) for title in titles.values()])
            section = np.searchsorted(list(titles), body.row) - 1
            return replace(body, molecule=Labels(codes[section], names)), []
        return body, self._restarts(body, layout)

    def _tags(self, body: Body) -> dict[int, str]:
        """Lines such as 'bead 2' and 'bead 2, F = 1 pN'."""
        titles = {row: title_of(text) for row, text in self.lines.items() if row < body.span[1]}
        tags = {row: title for row, title in titles.items() if molecule_tag(title) == title}
        above = [row for row in tags if row < body.span[0]]
        return {row: tag for row, tag in tags.items() if row >= above[-1]} if above else {}

    def _titles_over_headers(self, body: Body, head: Head, layout: Layout) -> dict[int, str]:
        """As side by side, it takes one force under two titles to make two molecules."""
        header = self.lines.get(head.header_row or -1)
        again = [*body.repeated, *(n for n, text in self.lines.items() if text == header)]
        starts = sorted({head.header_row or 0, *again})
        starts = [row for row in starts if row - 1 not in starts]  # not a row of units
        if len(starts) < 2 or not all(row > 1 and row - 1 in self.lines for row in starts):
            return {}
        titles = {row - 1: title_of(self.lines[row - 1]) for row in starts}
        place = layout.curves[0].force
        if place is None:
            noted = [remark for remark in self._about_force if remark.label.forces]
            latest = np.searchsorted([remark.row for remark in noted], body.row)
            force = np.array([0.0, *(remark.label.forces[0] for remark in noted)])[latest]
        else:
            force = body.numbers[place]
        parts = np.split(force, np.searchsorted(body.row, starts[1:]))
        shared = len(np.unique(force)) < sum(len(np.unique(part)) for part in parts)
        return titles if shared and all(titles.values()) else {}

    def _restarts(self, body: Body, layout: Layout) -> list[Notice]:
        """A comment after which the same forces and twists start again may be a title."""
        curve, (first, last) = layout.curves[0], body.span
        columns = [body.numbers[place] for place in (curve.force, curve.twist) if place is not None]
        if not columns or (curve.force is None and any(r.row > first for r in self._about_force)):
            return []
        rows = np.array([row for row in self.lines if first < row < min(last, body.row[-1])], int)
        rows = rows[~np.isin(rows, body.ignored) | np.isin(rows, list(body.titles))]
        after = np.searchsorted(body.row, rows)
        again = np.all([values[after] == values[0] for values in columns], axis=0)
        again &= np.any([values[after - 1] != values[0] for values in columns], axis=0)
        if not again.any():
            return []
        message = (
            f"{self.label}: the curve starts again under the text in row "
            f"{listed(rows[again].tolist())}, and all is read as one molecule. If these are "
            "different ones, start each with a line such as '# molecule 2'; if not, say "
            "--same-molecule."
        )
        return [Notice("blocks-joined", message)]
