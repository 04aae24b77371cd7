"""Place two choosers, with arrays of the types of a real run. Run as a program, this fills numba's cache."""

import numpy as np

from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.logit import Utility
from matsim_workplace.choice.places import choose_places
from matsim_workplace.choice.shortlist import Tastes


def rehearse() -> None:
    """Call each kernel of the choice."""
    keys, ones, first = np.array([1, 2], np.uint64), np.ones(2), np.zeros(2, np.int32)
    utility = Utility(np.zeros((1, 2), np.float32), np.zeros((1, 2)), first, first)
    zone = clear(Tastes(utility, keys, keys, seed=0), ones, 0 * ones).destination
    choose_places(
        zone, keys, place_destination=np.arange(2), place_keys=keys, size=ones, room=ones, seed=0
    )


if __name__ == "__main__":
    rehearse()
