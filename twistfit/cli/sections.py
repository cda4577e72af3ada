"""A command whose --help lists its options by task, the everyday ones first."""

import click

# By the names that click gives the options. One that is not listed comes last.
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
_REST = "Other options"


class SectionedCommand(click.Command):
    """Plain click, because a library that draws help would slow every start."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """One list for each section."""
        left = {
            param.name: record
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx))
        }
        lists = {
            title: [left.pop(name) for name in names.split() if name in left]
            for title, names in SECTIONS.items()
        }
        lists[_REST] = list(left.values())
        width = 24  # of the first column; a longer option gets a line of its own
        for title, records in lists.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl([(o.ljust(width), text) for o, text in records], width)
