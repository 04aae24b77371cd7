"""What to tell the user about a model that is applied to some workers."""

from collections.abc import Sequence

import numpy as np

from matsim_workplace.errors import counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model


def note_terms(designs: Sequence[Design], model: Model, journal: Journal) -> None:
    """Say which terms reach nobody, and who is reached by no term on travel."""
    used = {number for design in designs for number in design.terms_in_use()}
    if idle := [term.name for number, term in enumerate(model.term) if number not in used]:
        journal.assume(f"No worker meets the conditions of the terms {listing(idle)}.")
    names = [name for mode in model.mode for name in (mode.name, *(t.name for t in mode.term))]
    met = np.any(
        [(d.classes.levels[:, len(d.travel_terms) :] >= 0).any(axis=0) for d in designs], axis=0
    )
    if idle := [name for name, some in zip(names, met, strict=True) if not some]:
        journal.assume(f"No worker meets the conditions of {listing(idle)} in the mode model.")
    count = 0
    for design in designs:
        untouched = design.classes.levels[:, : len(design.travel_terms)].max(axis=1, initial=-1) < 0
        count += int(untouched[design.classes.of_chooser].sum())
    if count:
        journal.warn(
            f"No term on travel applies to {counted(count, 'worker')}, so distance does "
            "not deter them."
        )
