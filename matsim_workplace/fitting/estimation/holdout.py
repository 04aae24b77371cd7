"""Keep some commutes, or some home zones, out of a fit."""

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.settings import Estimating


def kept_for_fitting(evidence: Evidence, settings: Estimating, seed: int) -> FloatArray:
    """Return the weight of each commute that is not held out."""
    commutes, share = evidence.commutes, settings.holdout or settings.holdout_origins
    weight = commutes.weight
    if not share:
        return weight
    if settings.holdout_origins:
        draws = uniform(seeded(evidence.study.zones.keys, seed, Stream.HOLDOUT))
        kept = weight * (draws >= share)[commutes.origin]
    elif commutes.kind == "flows":
        random, (part, whole) = np.random.default_rng(seed), np.modf(weight)
        kept = weight - random.binomial(whole.astype(np.int64), share)
        kept -= part * (random.random(len(part)) < share)
    else:
        kept = weight * (
            uniform(seeded(np.arange(len(weight), dtype=np.uint64), seed, Stream.HOLDOUT)) >= share
        )
    if not 0 < kept.sum() < weight.sum():
        raise bad_input(
            "--holdout" if settings.holdout else "--holdout-origins",
            "one of the two parts is empty",
            "Give a share nearer to 0.5" + ("." if settings.holdout else ", or another --seed."),
        )
    return np.asarray(kept)
