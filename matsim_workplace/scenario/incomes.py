"""Notice incomes that are in another period or currency than the model's."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.scenario.model import read_model
from matsim_workplace.scenario.sources import Sources

_FEWEST = 10
# A lone limit may be meant to set a small group apart, so it takes more to doubt it.
_NEARLY_ALL, _NEARLY_ALL_OF_ONE_LIMIT = 0.9, 0.99


def check_incomes(income: FloatArray, file: Path, sources: Sources) -> None:
    """Warn if nearly all incomes lie beyond one end of the model's bands and ranges."""
    known, name = income[~np.isnan(income)], sources.settings.model
    limits = [limit for limit in read_model(name).limits("income") if limit > 0] if name else []
    if not limits or len(known) < _FEWEST:
        return
    factor = sources.settings.income_factor
    for share, side, example in (
        (
            np.mean(known >= limits[-1]),
            f"at or above the model's highest limit, {limits[-1]:,.10g}",
            f"{factor / 12:.3g} if they are for a year",
        ),
        (
            np.mean(known < limits[0]),
            f"below the model's lowest limit, {limits[0]:,.10g}",
            f"{factor * 1000:g} if they are in thousands",
        ),
    ):
        if share >= (_NEARLY_ALL if len(limits) > 1 else _NEARLY_ALL_OF_ONE_LIMIT):
            sources.journal.warn(
                f"{file.name}: {share:.0%} of the incomes (median {np.median(known):,.0f}) are "
                f"{side}, so it hardly tells them apart. Convert them to a month and the model's "
                f"currency, as with --income-factor {example}."
            )
