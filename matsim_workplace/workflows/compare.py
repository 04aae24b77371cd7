"""Compare two assignments of one population."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import read_model
from matsim_workplace.report.pages.change import change_report
from matsim_workplace.results.comparison import Comparison, Side
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import SUMMARY, check_folder, result_folder
from matsim_workplace.store.result import Result, write_summary
from matsim_workplace.workflows.resolve import Sources, validated

_TABLES = ("zones", "groups", "modes", "flows", "moved")


def compare(
    base: str | PathLike[str],
    other: str | PathLike[str],
    *,
    out: str | PathLike[str],
    no_report: bool = False,
) -> Result:
    """Write who moved between two results, and what changed by zone and by group.

    Raises
    ------
    InputError
        If the results have other zones, seeds or populations.
    """
    return run_compare(Path(base), Path(other), {"out": out, "no_report": no_report}, Journal())


def run_compare(base: Path, other: Path, options: dict[str, Any], journal: Journal) -> Result:
    """Check that the results can be compared, join them, and write."""
    sources = Sources(validated(options, "options"), None, journal)
    results = Base.open(base), Base.open(other)
    inputs = [result.folder / SUMMARY for result in results]
    check_folder(sources.out, [*(f"{name}.csv" for name in _TABLES), SUMMARY], inputs)
    comparison = Comparison(
        *(Side.read(Result(result.folder, result.summary)) for result in results)
    )
    _check(comparison, *results, journal)
    _pass_on(*results, journal)
    with result_folder(sources.out, inputs, "compare") as stage:
        for name in _TABLES:
            write_csv(stage / f"{name}.csv", getattr(comparison, name), threads=sources.threads)
        figures = {
            "base": results[0].folder.resolve().name,
            "other": results[1].folder.resolve().name,
            **comparison.figures(),
        }
        return write_summary(
            stage,
            sources.out,
            "compare",
            figures,
            sources.changed(seed=results[0].summary["seed"]),
            partial(change_report, comparison),
        )


def _pass_on(base: Base, other: Base, journal: Journal) -> None:
    """Repeat what casts doubt on either result, since the comparison is what gets handed on."""
    for result, twin in ((base, other), (other, base)):
        name = result.folder.resolve().name
        for text in result.summary["warnings"]:
            journal.warn(f"In {'both' if text in twin.summary['warnings'] else name}: {text}")
        if over := result.summary["over_capacity"]:
            journal.warn(f"In {name}: workplaces are over capacity by {counted(over, 'worker')}.")
    if base.settings["method"] != other.settings["method"]:
        journal.warn("The two have another --method, which moves workers by itself.")
    own_base = other.settings.get("base")
    if own_base and base.folder.resolve() in (own_base.resolve(), own_base.resolve() / "final"):
        differences = other.summary["base"]["differences"]
        journal.assume(
            f"Other than in the base: {listing(differences, 20) if differences else 'nothing'}."
        )


def _check(comparison: Comparison, base: Base, other: Base, journal: Journal) -> None:
    remedy = f"Run the scenario with --base {base.folder}."
    seeds = base.summary["seed"], other.summary["seed"]
    if seeds[0] != seeds[1]:
        problem = (
            f"its seed is {seeds[1]} and the base's {seeds[0]}, so nearly all would move by chance"
        )
        raise bad_input(other.folder, problem, remedy)
    if unlike := comparison.unlike_zones:
        problem = (
            f"its zones are not the base's ({listing(unlike, 3)}), and tastes are drawn for "
            "each zone"
        )
        raise bad_input(other.folder, problem, remedy)
    workers, most = len(comparison.before), max(base.summary["workers"], other.summary["workers"])
    if 2 * workers <= most:
        raise bad_input(
            other.folder,
            f"it is from another population: {workers:,} of {most:,} workers are in both",
            remedy,
        )
    homes = (side["home_zone"].fillna("") for side in (comparison.before, comparison.after))
    if 2 * np.not_equal(*homes).sum() > workers:
        problem = "it is from another population: most workers live in another zone there"
        raise bad_input(other.folder, problem, remedy)
    if workers < most:
        journal.warn(f"Only the {counted(workers, 'worker')} in both results are compared.")
    if base.summary["tastes"] != other.summary["tastes"]:
        journal.warn(
            f"The tastes of the two are drawn in different ways, so many move by chance. {remedy}"
        )
    models = [read_model(str(result.folder / "model.toml")) for result in (base, other)]
    if any(
        getattr(models[0], part) != getattr(models[1], part) for part in ("term", "scale", "mode")
    ):
        journal.warn(f"The models differ, so the change in welfare says little. {remedy}")
    incomes = comparison.before["income"], comparison.after["income"]
    if "income" in models[1].traits and not np.array_equal(*incomes, equal_nan=True):
        journal.warn(
            "Incomes differ, and with them the utilities, so the change in welfare says little."
        )
    if comparison.other_selection:
        journal.warn(
            "The two have another --only, so their workers chose among other jobs, and welfare is "
            "left out. For it, compare with a run on the base that has this --only and no change."
        )
    elif lost := int(comparison.changes["welfare_change_min"].isna().sum()):
        placed = (side["status"] == "assigned" for side in (comparison.before, comparison.after))
        say = journal.warn if np.not_equal(*placed).any() else journal.assume
        say(f"Welfare leaves out {counted(lost, 'worker')} who are not placed in both results.")
    journal.assume(
        "Welfare is the logsum with the shadow prices paid back, in minutes of each "
        "worker's own commute."
    )
