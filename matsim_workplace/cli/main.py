"""The ``matsim-workplace`` command. Workflows are imported late, so that ``--help`` is quick."""

import errno
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from matsim_workplace.errors import BrokenResultError, InputError, MatsimError
from matsim_workplace.journal import Journal
from matsim_workplace.version import VERSION

if TYPE_CHECKING:
    from matsim_workplace.cli.terminal import ClosingJournal
    from matsim_workplace.store.inputs import Inputs
    from matsim_workplace.store.summary import AssignmentSummary, EstimateSummary


import inspect
from collections.abc import Callable

from matsim_workplace.settings import SECTIONS, Settings, settings_of

Command = Callable[..., None]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Scenario = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A workplace.toml, a MATSim config, or a folder that holds one of them.",
        show_default=False,
    ),
]


_FIRST = {
    "population", "persons", "facilities", "network", "zones", "jobs", "sample", "skims", "target_flows",
    "mean_commute_km", "base", "out", "survey", "flows", "from_plans", "rounds", "command",
}  # fmt: skip
_MOST_SHOWN = 16


def _print_all_help(context: typer.Context, wanted: bool) -> None:
    if wanted:
        for option in context.command.params:
            vars(option).update(hidden=False, rich_help_panel=_SECTION_OF.get(option.name or ""))
        typer.echo(context.get_help())
        raise typer.Exit


_SECTION_OF = {
    name: (own.__doc__ or "").rstrip(".") for own in SECTIONS for name in own.model_fields
}
_HELP_ALL = typer.Option(
    "--help-all",
    callback=_print_all_help,
    is_eager=True,
    expose_value=False,
    help="Show all options.",
)


def _option(name: str, *, hidden: bool) -> inspect.Parameter:
    field = Settings.model_fields[name]
    flag, text = "--" + name.replace("_", "-"), field.description or ""
    kind: Any = str | None  # the settings check the values, so every source gets the same errors
    if field.annotation is bool:
        kind = bool | None
        flag += "" if name.startswith("no_") or name == "quiet" else f"/--no-{flag[2:]}"
    elif field.default not in (None, [], {}):
        text += f" Default: {field.default}."
    option = typer.Option(
        flag, help=text, metavar=field.title or None, hidden=hidden, show_default=False
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def with_settings(command: Command) -> Command:
    """Give a command an option for each setting that it takes. Of many, --help shows those of a first run."""
    names, signature = settings_of(command.__name__), inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shown = _FIRST - {"survey"} if command.__name__ != "estimate" else _FIRST
    options = [
        _option(name, hidden=len(names) > _MOST_SHOWN and name not in shown) for name in names
    ]
    options.append(
        inspect.Parameter(
            "help_all",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[bool | None, _HELP_ALL],
        )
    )
    command.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in own + options}
    return command


def _resolved(scenario: Path | None, options: dict[str, Any]) -> tuple["Inputs", Journal]:
    from matsim_workplace.cli.terminal import TerminalJournal
    from matsim_workplace.commands.inputs import resolve

    journal = TerminalJournal()
    inputs = resolve(scenario, options, journal)
    journal.begin(quiet=inputs.settings.quiet)
    return inputs, journal


@contextmanager
def _keeping_notes(
    scenario: Path | None, options: dict[str, Any]
) -> Iterator[tuple["Inputs", "ClosingJournal"]]:
    """Keep the notes for the closing lines. A run that fails or is stopped prints them first."""
    from matsim_workplace.cli.terminal import ClosingJournal
    from matsim_workplace.commands.inputs import resolve

    journal = ClosingJournal()
    journal.begin(quiet=bool(options.get("quiet")))
    try:
        inputs = resolve(scenario, options, journal)
        journal.begin(quiet=inputs.settings.quiet)
        if inputs.settings.quiet:
            journal.warn_at_once()
        yield inputs, journal
    except BaseException:
        journal.print_notes()
        raise


def _journal(quiet: bool | None) -> Journal:
    from matsim_workplace.cli.terminal import TerminalJournal

    journal = TerminalJournal()
    journal.begin(quiet=bool(quiet))
    return journal


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"matsim-workplace {VERSION}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Decide where each agent of a MATSim population works, within the jobs that exist."""


@app.command(
    epilog=(
        "Example: matsim-workplace assign --persons persons.csv --zones "
        "zones.gpkg --jobs jobs.csv --out result"
    )
)
@with_settings
def assign(scenario: Scenario = None, **options: Any) -> None:
    """Give each worker a workplace, and write plans and facilities back."""
    from matsim_workplace.cli import closing
    from matsim_workplace.commands.assign import run_assign

    with _keeping_notes(scenario, options) as (inputs, journal):
        result = run_assign(inputs, journal)
    summary = cast("AssignmentSummary", result.summary)
    closing.print_outcome(summary, journal)
    if not inputs.settings.quiet:
        closing.print_written(result)


@app.command()
@with_settings
def skim(scenario: Scenario = None, **options: Any) -> None:
    """Write travel times between zones, as a table (.csv) or as matrices (.omx)."""
    from matsim_workplace.commands.skim import run_skim

    inputs, journal = _resolved(scenario, options)
    journal.tell(f"Written to {run_skim(inputs, journal)}.")


@app.command(
    epilog=(
        "Example: matsim-workplace loop config.xml --rounds 3 --command "
        '"./run-matsim.sh {config}" --out result'
    )
)
@with_settings
def loop(scenario: Scenario = None, **options: Any) -> None:
    """Assign and run MATSim in turns, until workplaces agree with the traffic that they cause."""
    from matsim_workplace.cli import closing
    from matsim_workplace.commands.loop.command import run_loop

    with _keeping_notes(scenario, options) as (inputs, journal):
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that MATSim is stopped too
        if inputs.settings.command is not None:  # it may run for hours
            journal.warn_at_once()
        result = run_loop(inputs, journal)
    summary = cast("AssignmentSummary", result.summary)
    closing.print_outcome(summary, journal)
    if not summary["loop"]["finished"]:
        closing.print_next_run(result.folder)
    elif not inputs.settings.quiet:
        closing.print_rounds(summary["loop"]["rounds"])
        closing.print_written(result)


@app.command(
    epilog="Example: matsim-workplace estimate --flows census.csv --zones zones.gpkg --out model"
)
@with_settings
def estimate(scenario: Scenario = None, **options: Any) -> None:
    """Estimate a model on the full choice set, from a survey, flows or the plans."""
    from matsim_workplace.cli import closing
    from matsim_workplace.commands.estimate import run_estimate

    inputs, journal = _resolved(scenario, options)
    result = run_estimate(inputs, journal)
    if not inputs.settings.quiet:
        closing.print_estimate(
            result.table("estimates").to_dict("records"), cast("EstimateSummary", result.summary)
        )
        closing.print_written(result)


@app.command(epilog="Example: matsim-workplace compare today toll rail --out appraisal")
@with_settings
def compare(
    base: Annotated[Path, typer.Argument(metavar="BASE_DIR", help="A result of assign or loop.")],
    others: Annotated[
        list[Path], typer.Argument(metavar="OTHER_DIR...", help="Results on that base.")
    ],
    by: Annotated[
        list[str] | None,
        typer.Option(
            "--by", metavar="ATTRIBUTE", help="Also group by this person attribute, or by district."
        ),
    ] = None,
    **options: Any,
) -> None:
    """Set one or more options against their base, and show who gains."""
    from matsim_workplace.cli import closing
    from matsim_workplace.commands.compare import run_compare

    journal = _journal(options["quiet"])
    given = {name: value for name, value in options.items() if value is not None}
    result = run_compare(base, others, given, journal, by=by or ())
    if not options["quiet"]:
        closing.print_comparison(result)
        closing.print_written(result)


@app.command()
@with_settings
def check(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A result of assign or loop.")
    ] = None,
    inputs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the result's input files are now.")
    ] = None,
    **options: Any,
) -> None:
    """Check that MATSim will take some plans and facilities, and do as they say. Exits 1 if not."""
    from matsim_workplace.cli import closing
    from matsim_workplace.commands.check.command import run_check

    checked = run_check(folder, inputs, options, _journal(options["quiet"]))
    closing.print_findings(checked, quiet=bool(options["quiet"]))
    raise typer.Exit(0 if checked.passed else 1)


@app.command()
def bundle(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result of assign or loop.")],
    out: Annotated[Path, typer.Option(metavar="DIR|FILE.zip", help="Where to write the bundle.")],
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
) -> None:
    """Copy a result with every file that it needs, so that it runs on another machine."""
    from matsim_workplace.commands.bundle.command import run_bundle

    journal = _journal(quiet)
    journal.tell(f"Written to {run_bundle(result, out, journal)}. Its README.md says what to run.")


@app.command()
@with_settings
def init(scenario: Scenario = None, **options: Any) -> None:
    """Say what a scenario holds, and write a commented workplace.toml for it."""
    from matsim_workplace.commands.init import run_init

    journal = _journal(options["quiet"])
    file = run_init(scenario, options, journal)
    journal.tell(f"Written to {file}. Next: matsim-workplace assign {shlex.quote(str(file))}")


@app.command()
def example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the scenario.")],
    persons: Annotated[int, typer.Option(metavar="N", help="Residents.")] = 8000,
    zones: Annotated[int, typer.Option(metavar="N", help="Zones.")] = 60,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed gives another city.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Write a synthetic island city that MATSim runs, at any size."""
    from matsim_workplace.commands.example.command import run_example

    run_example(folder, persons, zones, seed, _journal(quiet))
    if not quiet:
        typer.echo(f"Written to {folder}. Next: matsim-workplace assign {folder} --out output")


def main() -> None:
    """Run a command, and tell of bad input in a few lines."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an id may hold what the terminal cannot show
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="matsim-workplace")
    except (InputError, MatsimError) as error:
        from matsim_workplace.cli.terminal import printable

        typer.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(3 if isinstance(error, MatsimError) else 2)
    except BrokenResultError as error:
        typer.echo(
            f"Internal error: the result fails its own check ({error}), so nothing is written.\n"
            "This is a fault in matsim-workplace. Please report it, with the command.",
            err=True,
        )
        sys.exit(4)
    except MemoryError:
        remedy = "Use fewer zones or a smaller sample, or a machine with more."
        typer.echo(f"Error: the memory is used up, so nothing is written.\n{remedy}", err=True)
        sys.exit(2)
    except OSError as error:  # outside a result, as in the cache of compiled code
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        typer.echo(f"Error: a file could not be written ({error}).\nMake room.", err=True)
        sys.exit(2)
