"""What to tell the user about the comparison of two results."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.results.compare.compared import ComparedResult
from matsim_workplace.results.compare.comparison import (
    FEWEST_RUNS,
    Comparison,
    own_runs,
    unlike_zones,
)
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import (
    CHARTS,
    PAGE,
    SUMMARY,
    ComparisonFigures,
    result_in,
    table_file,
)


def same_draws(first: ComparedResult, second: ComparedResult) -> None:
    """Refuse two results whose tastes are not drawn for the same seed and zones."""
    base, other = first.result, second.result
    remedy = f"Run the scenario with --base {base.folder}."
    seeds = base.summary["seed"], other.summary["seed"]
    if seeds[0] != seeds[1]:
        problem = (
            f"its seed is {seeds[1]} and the base's {seeds[0]}, so nearly all would move by chance"
        )
        raise bad_input(other.folder, problem, remedy)
    if unlike := unlike_zones(first, second):
        problem = (
            f"its zones are not the base's ({listing(unlike, 3)}), and tastes are drawn for "
            "each zone"
        )
        raise bad_input(other.folder, problem, remedy)


def comparability(comparison: Comparison, journal: Journal) -> None:
    """Say who is compared, and warn of what blurs a comparison."""
    base, other = comparison.before.result, comparison.after.result
    remedy = f"Run the scenario with --base {base.folder}."
    workers, most = len(comparison.before), max(base.summary["workers"], other.summary["workers"])
    if workers < most:
        journal.assume(
            "study.only_shared_workers",
            "options.csv, districts_full_scale.csv and the zones' totals count everyone. The other "
            f"figures are of the {counted(workers, 'worker')} in both results.",
        )
    if base.summary["tastes"] != other.summary["tastes"]:
        journal.warn(
            "study.other_tastes",
            f"The tastes of the two are drawn in different ways, so many move by chance. {remedy}",
        )
    if comparison.other_persons:
        journal.assume(
            "study.other_persons",
            "The two have different persons, so there is no welfare. To appraise a scheme in a future "
            "year, compare it with that year's result without the scheme.",
        )
    elif comparison.other_models:
        journal.warn("study.other_models", f"The models differ, so welfare is left out. {remedy}")
    elif comparison.other_selection:
        journal.warn(
            "study.other_selection",
            "The two have another --only, so their workers chose among other jobs, and welfare is "
            "left out, as are the expected effects. For those, "
            "compare with a run on the base that has this --only and no change.",
        )
    elif lost := int(np.isnan(comparison.welfare_min).sum()):
        first, second = (side.placed for side in comparison.sides)
        reasons = {
            "who stay put": int((~first & ~second).sum()),
            "who are not placed in both results": int((first != second).sum()),
        }
        reasons["whose mode or income differs in the input, or who do not mind time"] = lost - sum(
            reasons.values()
        )
        (journal.warn if (first != second).any() else journal.assume)(
            "study.welfare_leaves_out",
            "Welfare leaves out "
            + " and ".join(f"{counted(n, 'worker')} {why}" for why, n in reasons.items() if n)
            + ".",
        )
    journal.assume(
        "study.welfare",
        "Welfare is the logsum with the shadow prices paid back, in minutes of each "
        "worker's own commute.",
    )


def expected_effects(comparison: Comparison, figures: ComparisonFigures, journal: Journal) -> None:
    """Say what the expected effects rest on, and what is missing for them."""
    for side, stored in zip(comparison.sides, comparison.expectations, strict=True):
        if stored is None:
            remedy = (
                "Use fewer zones for those."
                if "kind" in side.workers
                else f"For those, write it again, as with assign --base {side.result.folder} --no-plans."
            )
            journal.assume(
                "study.no_probabilities",
                f"{side.result.name} does not hold its choice probabilities, so only the zones have an "
                f"expected change, and errors, revenue and jobs within reach are left out. {remedy}",
            )
    if not comparison.effects:
        return
    if comparison.before.result.summary["tastes"] != "unconditional":
        journal.assume(
            "study.kept_base",
            "The expected effects are the model's. Where the kept workplaces do not follow the "
            "model, a drawn change strays from them by more than its standard error says.",
        )
    if (
        "switched_mode" in comparison.after.result.summary
        and comparison.after.result.settings["change_modes"]
    ):
        journal.assume(
            "study.modes_respond", "Modes respond, and welfare and revenue count those who switch."
        )
    else:
        journal.assume("study.modes_held", "Each worker's mode is held in the expected effects.")
    if figures["revenue"]:
        sample = comparison.after.result.summary["sample"]
        journal.assume(
            "study.revenue",
            "Revenue is what all workers are expected to pay for one trip to work, at full scale "
            f"(the sample share is {sample:g}): tolls and parking by car, and fares by transit. "
            "Welfare counts what workers pay, and not what the revenue is spent on.",
        )


def simulation_noise(comparison: Comparison, figures: ComparisonFigures, journal: Journal) -> None:
    """State the noise of MATSim's runs, and warn of an effect that lies within it."""
    if not comparison.has_other_runs or (effect := figures["mean_welfare_change_min"]) is None:
        return
    if (noise := figures["mean_welfare_noise_min"]) is None:
        runs = min(filter(None, (own_runs(side.result) for side in comparison.sides)))
        remedy = (
            f"a loop of {counted(runs, 'round')} is too short to tell it. Give both loops 3 or more "
            "--rounds."
            if runs < FEWEST_RUNS
            else "a loop here does not hold its single runs. Call loop again on its folder, which "
            "runs no finished round again, and compare the final results."
        )
        journal.warn(
            "study.noise_unknown",
            f"The effect may be only the noise of MATSim's runs, and {remedy}",
        )
    elif abs(effect) <= noise and noise > 0:
        journal.warn(
            "study.within_noise",
            f"The change in welfare of {effect:+.2f} minutes lies within the noise of MATSim's "
            f"runs, which is ±{noise:.2f} at 95%. Give more --rounds or --iterations to tell the two apart.",
        )
    else:
        journal.assume(
            "study.noise",
            f"The noise of MATSim's runs in the change in welfare is ±{noise:.2f} minutes at 95%, "
            "by the differences between each loop's rounds.",
        )


def both_results(base: Base, other: Base, journal: Journal) -> None:
    """Repeat what casts doubt on either result, since the comparison is what gets handed on."""
    for result, twin, role in ((base, other, "the base"), (other, base, "the scenario")):
        name = result.name if base.name != other.name else f"{result.name} ({role})"
        for note in (note for note in result.summary["notes"] if note["level"] == "warning"):
            text = note["text"]
            journal.warn(
                note["code"], f"In {'both' if text in twin.summary['warnings'] else name}: {text}"
            )
        if over := result.summary["over_capacity"]:
            journal.warn(
                "study.over_capacity",
                f"In {name}: workplaces are over capacity by {counted(over, 'worker')}.",
            )
    if (versions := (base.summary["version"], other.summary["version"]))[0] != versions[1]:
        journal.warn(
            "study.other_version",
            f"{base.name} is from version {versions[0]} and {other.name} from {versions[1]}. What "
            "changed between them can pass for an effect of the scenario; CHANGELOG.md lists it.",
        )
    if base.has_plans != other.has_plans:
        journal.warn(
            "study.without_plans",
            f"Only {(other if base.has_plans else base).name} was made with --no-plans, and so has "
            "the input's modes. The drawn modes differ for that reason alone.",
        )
    if base.settings["method"] != other.settings["method"]:
        journal.warn(
            "study.other_method", "The two have another --method, which moves workers by itself."
        )
    own_base = other.settings.get("base")
    if own_base and base.folder.resolve() == result_in(own_base).resolve():
        if other.summary.get("base_state", base.state) != base.state:
            problem = (
                f"it rests on an earlier state of {base.name}, which has been written again since"
            )
            raise bad_input(other.folder, problem, "Run the scenario again.")
        differences = other.summary["base"]["differences"]
        journal.assume(
            "study.differences",
            f"Other than in the base: {listing(differences, 20) if differences else 'nothing'}.",
        )


def same_base(base: Base, others: Sequence[Base]) -> None:
    """Refuse several options unless all are scenarios on this base, with names of their own."""
    names = [other.name for other in others]
    for other in others:
        own = other.settings.get("base")
        is_on_it = own is not None and base.folder.resolve() == result_in(own).resolve()
        if other.summary.get("base_state", base.state if is_on_it else "") != base.state:
            rests = "an earlier state of it" if is_on_it else Path(own).name if own else "no base"
            problem = f"the options must all rest on {base.name}, and this one rests on {rests}"
            raise bad_input(other.folder, problem, f"Run it again with --base {base.folder}.")
        if names.count(other.name) > 1 or other.name in (
            CHARTS,
            SUMMARY,
            PAGE,
            table_file("options"),
        ):
            problem = f'its files would go into a folder "{other.name}", and that name is taken'
            raise bad_input(other.folder, problem, "Rename the option's folder.")
