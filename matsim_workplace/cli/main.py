"""The ``matsim-workplace`` command. Workflows are imported late, so that ``--help`` is quick."""

import errno
import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matsim_workplace import settings
from matsim_workplace.cli.options import with_settings
from matsim_workplace.errors import InputError, MatsimError
from matsim_workplace.journal import Journal
from matsim_workplace.version import VERSION

if TYPE_CHECKING:
    from matsim_workplace.workflows.resolve import Sources

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Scenario = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A workplace.toml, a MATSim config, or a folder that holds one of them.",
        show_default=False,
    ),
]
_SCENARIO = settings.MatsimFiles, settings.People, settings.ZonesAndJobs, settings.TravelTimes
_CHECKED = (
    "config",
    "population",
    "facilities",
    "network",
    "crs",
    "sample",
    "activity",
    "work_types",
)
_ASSIGNMENT = (
    settings.ModelChoice,
    settings.Placing,
    settings.Studies,
    settings.Days,
    settings.NewDays,
)


def _sources(scenario: Path | None, options: dict[str, Any]) -> "Sources":
    from matsim_workplace.cli.terminal import TerminalJournal
    from matsim_workplace.workflows.resolve import resolve

    journal = TerminalJournal()
    sources = resolve(scenario, options, journal)
    journal.begin(quiet=sources.settings.quiet)
    return sources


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


@app.command()
@with_settings(settings.Output, *_SCENARIO, *_ASSIGNMENT, also=("survey",))
def assign(scenario: Scenario = None, **options: Any) -> None:
    """Give each worker a workplace, and write plans and facilities back."""
    from matsim_workplace.cli import closing
    from matsim_workplace.workflows.assign import run_assign

    sources = _sources(scenario, options)
    result = run_assign(sources)
    if not sources.settings.quiet:
        closing.print_assignment(result.summary)
        closing.print_written(result.summary, result.folder)


@app.command()
@with_settings(settings.Output, settings.Skimming, *_SCENARIO)
def skim(scenario: Scenario = None, **options: Any) -> None:
    """Write travel times between zones, as a table (.csv) or as matrices (.omx)."""
    from matsim_workplace.workflows.skim import run_skim

    sources = _sources(scenario, options)
    sources.journal.tell(f"Written to {run_skim(sources)}.")


@app.command()
@with_settings(settings.Output, settings.Looping, *_SCENARIO, *_ASSIGNMENT, also=("survey",))
def loop(scenario: Scenario = None, **options: Any) -> None:
    """Assign and run MATSim in turns, until workplaces agree with the traffic that they cause."""
    from matsim_workplace.cli import closing
    from matsim_workplace.workflows.loop import run_loop

    sources = _sources(scenario, options)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that MATSim is stopped too
    result = run_loop(sources)
    if not result.summary["loop"]["finished"]:
        closing.print_next_run(result.folder, (result.folder / "config.xml").exists())
    elif not sources.settings.quiet:
        closing.print_rounds(result.summary["loop"]["rounds"])
        closing.print_assignment(result.summary)
        closing.print_written(result.summary, result.folder)


@app.command()
@with_settings(settings.Output, settings.Estimating, *_SCENARIO, settings.ModelChoice)
def estimate(scenario: Scenario = None, **options: Any) -> None:
    """Estimate a model on the full choice set, from a survey, flows or the plans."""
    from matsim_workplace.cli import closing
    from matsim_workplace.workflows.estimate import run_estimate

    sources = _sources(scenario, options)
    result = run_estimate(sources)
    if not sources.settings.quiet:
        closing.print_estimate(result.table("estimates").to_dict("records"), result.summary)
        closing.print_written(result.summary, result.folder)


@app.command()
@with_settings(settings.Output)
def compare(
    base: Annotated[Path, typer.Argument(metavar="BASE_DIR", help="A result of assign or loop.")],
    other: Annotated[Path, typer.Argument(metavar="OTHER_DIR", help="A result on that base.")],
    **options: Any,
) -> None:
    """Show who moved between two results, and who gained."""
    from matsim_workplace.cli import closing
    from matsim_workplace.workflows.compare import run_compare

    journal = _journal(options["quiet"])
    result = run_compare(base, other, {k: v for k, v in options.items() if v is not None}, journal)
    if not options["quiet"]:
        closing.print_comparison(result.table("groups").to_dict("records"))
        closing.print_written(result.summary, result.folder)


@app.command()
@with_settings(also=(*_CHECKED, "threads", "quiet"))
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
    from matsim_workplace.workflows.check import run_check

    checked = run_check(folder, inputs, options, _journal(options["quiet"]))
    closing.print_findings(checked, quiet=bool(options["quiet"]))
    raise typer.Exit(0 if checked.passed else 1)


@app.command()
@with_settings(*_SCENARIO, settings.ModelChoice, also=("employed", "out", "threads", "quiet"))
def init(scenario: Scenario = None, **options: Any) -> None:
    """Say what a scenario holds, and write a commented workplace.toml for it."""
    from matsim_workplace.workflows.init import run_init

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
    from matsim_workplace.workflows.example import run_example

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
    except OSError as error:  # outside a result, as in the cache of compiled code
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        typer.echo(f"Error: a file could not be written ({error}).\nMake room.", err=True)
        sys.exit(2)
