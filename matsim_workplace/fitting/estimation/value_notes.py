"""What to tell the user about the values of time of an estimate."""

from collections.abc import Sequence

from matsim_workplace.errors import listing
from matsim_workplace.fitting.estimation.value_of_time import COSTS, Implied
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model
from matsim_workplace.store.summary import whose_value

_DOUBTS = {
    "untold": "No value of time ({}): these data cannot tell a coefficient on time or cost from the "
    "rest. Costs must vary apart from times and distances, as tolls and fare zones do.",
    "cost_sign": "No value of time ({}): the effect of cost has the wrong sign or is nil, so a "
    "charge would deter nobody. Cost may stand in for something that the model lacks, such as the "
    "pull of the centre.",
    "time_sign": "No value of time ({}): the effect of time has the wrong sign. Time and cost may "
    "be too alike in these data.",
    "cost_near_zero": "The value of time is unreliable ({}): the effect of cost is within two "
    "standard errors of zero, so the value may be far higher than its own error suggests.",
}


def note_values_of_time(found: Sequence[Implied], model: Model, journal: Journal) -> None:
    """Warn of each value of time that is missing or unsure, and say what the others leave out."""
    for doubt, text in _DOUBTS.items():
        if rows := [whose_value(own.figures) for own in found if own.doubt == doubt]:
            more = f"; and {len(rows) - 3} more" * (len(rows) > 3)
            journal.warn(text.format("; ".join(rows[:3]) + more))
    paired = {name for own in found for name in own.figures["variables"]}
    if alone := sorted(model.variables & COSTS.keys() - paired):
        journal.assume(
            f"No value of time is given for {listing(alone)}. That needs a term on the mode's plain "
            "time for the same commuters, none on its generalised time, and for a mode's own terms "
            "observed modes."
        )
    in_modes = {term.variable for mode in model.mode for term in mode.term}
    direct = (own.figures for own in found if own.figures["terms"] == "workplace")
    if model.uses_logsum and any(in_modes.intersection(row["variables"]) for row in direct):
        journal.warn(
            "The value of time of the workplace terms leaves out the part of time and cost that "
            "acts through the mode logsum."
        )
