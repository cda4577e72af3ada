"""Lays out a --help that lists its options by task, the everyday ones first."""

import click

# Each section's title, with the names that click gives its options. One that is not listed is last.
SECTIONS = {
    "Everyday options": "config bp temperature z_factor each plot plot_style report details",
    "Naming the conditions": "by control unpaired",
    "Reading a table": "force column sheet decimal reverse_turns example",
    "Reading a recording": "motors reference",
    "Choosing the data": "molecule same_molecule where force_range include_all",
    "Parameters and model": "fix free prior set model kinks whole_curve",
    "Errors": "force_error errors seed",
    "Saving and repeating": "output saved residuals curves lines as_csv as_json",
}
_LAST_SECTION = "Other options"
_OPTION_WIDTH = 24  # characters in the first column; a longer option gets a line of its own


class SectionedCommand(click.Command):
    """A command whose --help groups its options as SECTIONS says.

    It uses plain click, because a library that draws help would slow every start.
    """

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes one list of options for each section that has any."""
        unplaced = {}  # by an option's name: how it is typed, and its help
        for param in self.get_params(ctx):
            record = param.get_help_record(ctx) if isinstance(param, click.Option) else None
            if record:
                unplaced[param.name] = record
        for title, names in SECTIONS.items():
            records = [unplaced.pop(name) for name in names.split() if name in unplaced]
            _write_section(formatter, title, records)
        _write_section(formatter, _LAST_SECTION, list(unplaced.values()))


def _write_section(
    formatter: click.HelpFormatter, title: str, records: list[tuple[str, str]]
) -> None:
    """Writes a titled list of options with their help, unless there are none."""
    if records:
        rows = [(option.ljust(_OPTION_WIDTH), text) for option, text in records]
        with formatter.section(title):
            formatter.write_dl(rows, _OPTION_WIDTH)
