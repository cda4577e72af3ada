"""Reads the force and the molecule of rows from comments, titles and the file's name."""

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
from .layout import TableLayout
from .titles import title_of

# In 'bead_0_5pN' the force may be 0.5 or 5; in 'bead3_5pN' the 3 belongs to the bead.
_UNCLEAR_FORCE_IN_NAME = re.compile(r"(?i)(?:^|[^a-z\d])(?:f?0|\d)[_-]\d+[ _]?pN")


class _Remark(NamedTuple):
    """A line of text, and what it says about force."""

    row: int  # 0 for the name of a sheet
    text: str
    label: Label


def unreadable_force(label: str, row: int | None, text: str, option_helps: bool) -> DataError:
    """Returns the error for text that looks like a force. It offers --force if `option_helps`."""
    where = f"{label}, row {row}" if row else label
    alternative = ", or give the force with --force F" if option_helps else ""
    return DataError(
        f"{where}: '{text[:80]}' looks like a force, but not like a single one. Write it as in "
        f"'F = 0.5 pN'{alternative}."
    )


@dataclass(frozen=True)
class Remarks:
    """The text around and among the rows of a table."""

    label: str
    path: str
    lines: dict[int, str]  # by row, in order

    @cached_property
    def _about_force(self) -> list[_Remark]:
        """The lines that name a force, be that readable or not."""
        remarks = (_Remark(row, text, read_label(text)) for row, text in self.lines.items())
        return [remark for remark in remarks if remark.label.forces or remark.label.in_doubt]

    @property
    def _file_name(self) -> str:
        return PurePath(self.path).name

    def forces(self, body: Body, given: float | None) -> tuple[Array, str] | None:
        """Returns the force of each row in pN and its source, or None if nothing names one.

        Comments that part the rows into sections come first, then the force `given` by --force,
        and then the file's name and the text around the table.
        """
        first, last = body.span
        remarks = self._about_force
        among_rows = [remark for remark in remarks if first < remark.row < last]
        if among_rows:
            last_above = [remark for remark in remarks if remark.row < first][-1:]
            remarks = last_above + among_rows
            forces = self._force_of_each(remarks, option_helps=False)
            several = len(set(forces)) > 1
            named_elsewhere = {given} if given else set(read_label(self._file_name).forces)
            if not last_above and set(forces) != named_elsewhere:
                cure = f"Name the force of the rows above row {among_rows[0].row} too"
                raise self._unclear_sections(forces, cure)
            if several and given is not None:
                raise self._unclear_sections(forces, "Leave out --force")
            if several:
                section = np.searchsorted([remark.row for remark in remarks], body.row) - 1
                return np.array(forces)[section], "the comment above each section"
        if given is not None:
            return np.full(len(body.row), given), "--force"
        return self._common_force(remarks, len(body.row))

    def _common_force(self, remarks: list[_Remark], rows: int) -> tuple[Array, str] | None:
        """Returns the one force of the remarks and the file's name, for each row, and its source.

        Returns None if they name none, and refuses them if they disagree.
        """
        in_text = set(self._force_of_each(remarks, option_helps=True))
        in_name = read_label(self._file_name)
        name_is_unclear = _UNCLEAR_FORCE_IN_NAME.search(self._file_name) and not in_text
        if len(in_text | set(in_name.forces)) > 1 or name_is_unclear or in_name.in_doubt:
            raise DataError(
                f"{self.label} has no force column, and its name and comments leave the force in "
                "doubt. Give it with --force F, or in the name as in bead3_0.5pN.txt."
            )
        if in_name.force is not None:
            return np.full(rows, in_name.force), "the file's name"
        if in_text:
            return np.full(rows, in_text.pop()), "the text above the table"
        return None

    def _force_of_each(self, remarks: list[_Remark], option_helps: bool) -> list[float]:
        """Returns the force in pN of each remark, and refuses one that names no single force."""
        for row, text, label in remarks:
            if label.in_doubt:
                raise unreadable_force(self.label, row, text, option_helps)
        return [remark.label.forces[0] for remark in remarks]

    def _unclear_sections(self, forces: list[float], cure: str) -> DataError:
        """Returns the error for comments among the rows that leave some rows' force unclear."""
        return DataError(
            f"{self.label}: comments among its rows name forces "
            f"({listed(sorted(set(forces)))} pN). {cure}, or add a force column."
        )

    def with_molecules(
        self, body: Body, head: Head, layout: TableLayout
    ) -> tuple[Body, list[Notice]]:
        """Returns the body with a molecule for each row, if titles part the rows into molecules.

        If they do not, it comes back as it is, with a warning where they might.
        """
        first, last = body.span
        if body.molecule or layout.wide or not any(first < row < last for row in self.lines):
            return body, []
        titles = self._molecule_tags(body) or self._titles_over_headers(body, head, layout)
        names = list(dict.fromkeys(titles.values()))
        if len(names) < 2:
            return body, self._restart_warnings(body, layout)
        code_of_section = np.array([names.index(title) for title in titles.values()])
        section = np.searchsorted(list(titles), body.row) - 1
        return replace(body, molecule=Labels(code_of_section[section], names)), []

    def _molecule_tags(self, body: Body) -> dict[int, str]:
        """Returns 'bead 2' for lines such as 'bead 2, F = 1 pN', by row.

        There are none unless one stands above the first numbers.
        """
        first, last = body.span
        titles = {row: title_of(text) for row, text in self.lines.items() if row < last}
        tags = {row: title for row, title in titles.items() if molecule_tag(title) == title}
        above = [row for row in tags if row < first]
        if not above:
            return {}
        return {row: tag for row, tag in tags.items() if row >= above[-1]}

    def _titles_over_headers(self, body: Body, head: Head, layout: TableLayout) -> dict[int, str]:
        """Returns the title over each repeat of the header, by row, if the titles name molecules.

        As for blocks side by side, it takes one force under two titles to make two molecules.
        """
        header_comment = self.lines.get(head.header_row or -1)
        repeats_in_comments = [row for row, text in self.lines.items() if text == header_comment]
        head_rows = sorted({head.header_row or 0, *body.repeated_head, *repeats_in_comments})
        starts = [row for row in head_rows if row - 1 not in head_rows]  # not a row of units
        if len(starts) < 2 or not all(row > 1 and row - 1 in self.lines for row in starts):
            return {}
        titles = {row - 1: title_of(self.lines[row - 1]) for row in starts}
        place = layout.curves[0].force
        force = self._last_named_force(body) if place is None else body.numbers[place]
        sections = np.split(force, np.searchsorted(body.row, starts[1:]))
        share_a_force = len(np.unique(force)) < sum(len(np.unique(part)) for part in sections)
        return titles if share_a_force and all(titles.values()) else {}

    def _last_named_force(self, body: Body) -> Array:
        """Returns, for each row, the last force in pN that a line above it names, or 0."""
        remarks = [remark for remark in self._about_force if remark.label.forces]
        remarks_above = np.searchsorted([remark.row for remark in remarks], body.row)
        return np.array([0.0, *(remark.label.forces[0] for remark in remarks)])[remarks_above]

    def _restart_warnings(self, body: Body, layout: TableLayout) -> list[Notice]:
        """Returns a warning if the first force and twist come again under a line of text.

        That line may be the title of another molecule.
        """
        curve = layout.curves[0]
        first, last = body.span
        axes = [body.numbers[place] for place in (curve.force, curve.twist) if place is not None]
        if not axes:
            return []
        if curve.force is None and any(remark.row > first for remark in self._about_force):
            return []  # the curve starts again at another force
        rows = np.array([row for row in self.lines if first < row < min(last, body.row[-1])], int)
        rows = rows[~np.isin(rows, body.ignored) | np.isin(rows, list(body.titles))]
        below = np.searchsorted(body.row, rows)
        at_start_below = np.all([values[below] == values[0] for values in axes], axis=0)
        elsewhere_above = np.any([values[below - 1] != values[0] for values in axes], axis=0)
        restarts = rows[at_start_below & elsewhere_above]
        if not restarts.size:
            return []
        message = (
            f"{self.label}: the curve starts again under the text in row "
            f"{listed(restarts.tolist())}, and all is read as one molecule. If these are "
            "different ones, start each with a line such as '# molecule 2'; if not, say "
            "--same-molecule."
        )
        return [Notice("blocks-joined", message)]
