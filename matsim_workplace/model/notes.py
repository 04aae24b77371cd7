"""What to tell the user about a model that is applied to some workers."""

from collections.abc import Sequence

import numpy as np

from matsim_workplace.arrays import IntArray
from matsim_workplace.errors import counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.context import LEAST_SHARE
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.model.pairs import PairConstants


def _note_reach(
    pairs: PairConstants, district: IntArray, designs: Sequence[Design], journal: Journal
) -> None:
    """Warn of zones with homes or jobs to which some pair constants do not apply."""
    used = designs[0].variables.jobs.get("jobs", np.zeros(len(district))) > 0
    for design in designs:
        used[design.row_origin] = True
    if (missed := used & (district < 0)).any():
        why = (
            "are not those that they were made for"
            if pairs.centres is None
            else "lie far from all of their centres"
        )
        journal.warn(
            "model.pairs_do_not_apply",
            f"The model's pair constants do not apply to {missed.sum():,} of {counted(used.sum(), 'zone')}, "
            f"which {why}: {listing(designs[0].variables.zones.names(missed))}.",
        )


def _note_savings(design: Design, model: Model, journal: Journal) -> None:
    """Warn where a fall in cost is worth more than the trip's time, which a curve cannot take."""
    variables, homes = design.variables, np.unique(design.row_origin)
    curved = {term.variable for term in model.all_terms() if term.transform != "linear"}
    for mode in money.plain if (money := variables.money) and money.before else ():
        if money and (name := f"{mode}_time") in curved:
            saved = -money.change_min(mode, lambda matrix: matrix[homes])
            if count := int((saved > (1 - LEAST_SHARE) * variables.skims.get(name)[homes]).sum()):
                journal.warn(
                    "money.saving_cut",
                    f"For {counted(count, 'pair')} of zones, the fall in cost is worth nearly all of "
                    f"{name} or more. The model's curve needs a positive time, so the saving is cut "
                    "short there. Make the base with the lower costs, and the scenario with the higher.",
                )


def note_terms(designs: Sequence[Design], model: Model, journal: Journal) -> None:
    """Say which terms reach nobody, and who is reached by no term on travel."""
    used = {number for design in designs for number in design.terms_in_use()}
    if idle := [term.name for number, term in enumerate(model.term) if number not in used]:
        journal.assume(
            "model.idle_terms", f"No worker meets the conditions of the terms {listing(idle)}."
        )
    names = [name for mode in model.mode for name in (mode.name, *(t.name for t in mode.term))]
    met = np.any(
        [
            (d.classes.levels[:, len(d.travel_terms) : d.first_curve] >= 0).any(axis=0)
            for d in designs
        ],
        axis=0,
    )
    if idle := [name for name, some in zip(names, met, strict=True) if not some]:
        journal.assume(
            "model.idle_modes",
            f"No worker meets the conditions of {listing(idle)} in the mode model.",
        )
    for number, pairs in enumerate(model.pairs):
        _note_reach(pairs, designs[0].districts[number], designs, journal)
    _note_savings(designs[0], model, journal)
    count = 0
    for design in designs:
        untouched = design.classes.levels[:, : len(design.travel_terms)].max(axis=1, initial=-1) < 0
        count += int(untouched[design.classes.of_chooser].sum())
    if count:
        journal.warn(
            "model.no_travel_term",
            f"No term on travel applies to {counted(count, 'worker')}, so distance does "
            "not deter them.",
        )
