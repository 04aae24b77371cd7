"""Catch a name in --columns that no table has, since the run would go on with another column."""

from contextlib import suppress

from matsim_workplace.errors import InputError, bad_input, nearest
from matsim_workplace.formats.tables.table import column_name, read_table
from matsim_workplace.workflows.resolve import Sources

_READ_BY_SOME_COMMANDS = ("jobs", "add_jobs", "external_zones", "in_commuters", "survey", "flows")
# Skims have these too, and a settings file may name them for a survey that this run is not given.
_SHARED = ("origin", "destination")


def check_column_names(sources: Sources) -> None:
    """Refuse a name that no table has if a table has ours instead, and else warn of it."""
    settings, headers = sources.settings, sources.headers
    inherited = sources.base.settings.get("columns", {}) if sources.base else {}

    def lacking() -> dict[str, str]:
        known = set[str]().union(*headers.values())
        return {
            ours: theirs
            for ours, theirs in settings.columns.items()
            if column_name(theirs) not in known and inherited.get(ours) != theirs
        }

    for path in (getattr(settings, name) for name in _READ_BY_SOME_COMMANDS):
        if path and path not in headers and lacking():
            with suppress(InputError):
                read_table(path, (), sources.dialect)
    for ours, theirs in lacking().items():
        for path, names in headers.items():
            if column_name(ours) in names and column_name(ours) not in _SHARED:
                problem = f'no column "{theirs}", which --columns names, so "{ours}" would be used'
                hint = nearest(column_name(theirs), sorted(names))
                raise bad_input(
                    path, problem, f"{hint}Correct --columns, or take {ours} out of it."
                )
        sources.journal.warn(f'No table has the column "{theirs}", which --columns names.')
