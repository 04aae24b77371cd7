"""Lay a scenario's money out for a model and its workers, and keep it for later runs on this base."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, Labels, StringArray, sums
from matsim_workplace.errors import InputError
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits
from matsim_workplace.model.money import MODES, PASSENGER, PAYER, WEIGHT, Money
from matsim_workplace.model.skim_kinds import COST_OF, modes_with_money, times_among
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.tariff import Tariff
from matsim_workplace.vocabulary import of_kind, table_mode

BaseCosts = Mapping[str, FloatArray]

_INCOME_CLASSES = 5


def with_payers(traits: Traits) -> Traits:
    """Add which mode each worker pays for."""
    modes = Labels.of(traits.values["commute_mode"])
    rides = modes.that(lambda name: table_mode(name) == "ride")
    payer = np.select([of_kind(modes, "car"), of_kind(modes, "pt"), rides], [0, 1, PASSENGER], -1)
    return replace(traits, values=traits.values | {PAYER: payer.astype(np.int8)})


def with_values_of_time(
    traits: Traits, tariff: Tariff, journal: Journal, mean_income: FloatArray | None = None
) -> Traits:
    """Add which mode each worker pays for, their value of time, and with incomes their weight on money.

    Each income is measured against its `mean_income`, or else against the workers' mean.
    """
    traits = with_payers(traits)
    if not (tariff.car.value_of_time and tariff.pt.value_of_time):
        return traits
    values: dict[str, object] = {}
    value = np.where(
        traits.values[PAYER] == MODES.index("pt"), tariff.pt.value_of_time, tariff.car.value_of_time
    )
    income = traits.income
    if tariff.income_exponent and (known := np.isfinite(income)).any():
        levels = np.unique(income[known])
        if len(levels) > _INCOME_CLASSES:
            levels = np.unique(
                np.quantile(income[known], np.arange(_INCOME_CLASSES) / _INCOME_CLASSES)
            )
        level, weight = np.searchsorted(levels, income[known], "right") - 1, np.ones(traits.size)
        usual = np.full(traits.size, np.nan) if mean_income is None else mean_income
        own = (
            income[known] / np.nan_to_num(usual[known], nan=income[known].mean())
        ) ** -tariff.income_exponent
        weight[known] = (sums(level, own, len(levels)) / np.maximum(np.bincount(level), 1))[level]
        values[WEIGHT], value = weight, value / weight
        journal.assume(
            "money.by_income",
            f"The value of time grows as income to the power {tariff.income_exponent:g}, in "
            f"{len(levels)} classes, from {value.min():.3g} to {value.max():.3g} an hour. "
            "Routes use one value.",
        )
    return replace(
        traits, values=traits.values | values | {"value_of_time": value.astype(np.float32)}
    )


def plain_modes(variables: Collection[str]) -> list[str]:
    """Return the modes whose money a model has no term for."""
    return [mode for mode in MODES if mode not in modes_with_money(variables)]


def own_costs(skims: Skims, modes: Collection[str]) -> list[str]:
    """Name the skims that hold some modes' money, where they have any."""
    if skims.costs is None:
        return []
    names = [COST_OF[mode] for mode in modes if mode in skims.costs.sources]
    return names + ["car_detour"] * ("car" in modes and "car_detour" in skims.costs.parts)


def felt_money(skims: Skims, variables: Collection[str], before: BaseCosts | None) -> Money | None:
    """Return how a model with some variables feels money; None if there is none, now or in the base."""
    if (costs := skims.costs) is None or not (costs.sources or before):
        return None
    rates, plain = {}, []
    for mode, name in COST_OF.items():
        if mode not in costs.sources and name not in (before or ()):
            continue
        is_plain = mode in plain_modes(variables)
        try:
            rates[mode] = costs.minutes_a_unit(mode)
            plain += [mode] * is_plain
        except InputError:
            # Costs that stay as they are, or that have a term of their own, need no value of time.
            if is_plain and before is not None:
                now = skims.get(name) if mode in costs.sources else 0
                if np.any(now != before.get(name, 0)):
                    raise
    return Money(skims, rates, plain, before, own_costs(skims, MODES), not times_among(variables))


def change_digest(money: Money | None) -> str | None:
    """Fingerprint the change in cost since the base, if there is any."""
    changes = [money.change_min(mode, np.asarray) for mode in money.plain] if money else []
    if not any(map(np.any, changes)):
        return None
    return hashlib.sha256(
        b"".join(np.asarray(own, np.float32).tobytes() for own in changes)
    ).hexdigest()[:16]


def write_base_costs(
    path: Path, ids: StringArray, skims: Skims, variables: Collection[str], before: BaseCosts | None
) -> None:
    """Store the costs that are within the model's coefficients: the base's, or else today's."""
    if before is None:
        before = {name: skims.get(name) for name in own_costs(skims, plain_modes(variables))}
    if before:
        write_omx(path, ids, before)


def read_base_costs(path: Path | None) -> BaseCosts:
    """Read what `write_base_costs` wrote, if it wrote anything."""
    if path is None:
        return {}
    file = OmxFile(path, MAX_ZONES)
    return {name: file.read(name) for name in file.names}
