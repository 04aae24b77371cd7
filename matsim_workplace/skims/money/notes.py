"""What to tell the user about a scenario's money."""

from collections.abc import Collection

import numpy as np

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import COST_OF
from matsim_workplace.skims.money.costs import Costs
from matsim_workplace.skims.money.tariff import RoadPrices, Tariff
from matsim_workplace.skims.study import Study


def check_tolls(
    prices: RoadPrices, study: Study, window_s: tuple[float, float], journal: Journal
) -> None:
    """Refuse tolls that do not fit the network, and warn of those that no commuter can pay."""
    if (tolls := prices.tolls) is None:
        return
    if (loaded := study.network.get()) is None or np.isnan(study.zones.centres).any():
        raise bad_input(
            tolls.path, "tolls need roads", "Give --network, and zones that have a place."
        )
    driven, edges_s = loaded[0].allows("car")[tolls.links_in(loaded[0])], prices.edges_s(*window_s)
    if not any((tolls.at(time_s)[driven] > 0).any() for time_s in (edges_s[1:] + edges_s[:-1]) / 2):
        journal.warn(
            "money.idle_toll",
            f"{tolls.path.name} charges no car link within --window, so nobody pays it.",
        )


def prices(
    costs: Costs, needed: Collection[str], journal: Journal, *, has_link_parking: bool
) -> None:
    """Say which value of time is used, and warn of money that is left out."""
    tariff, unread = costs.tariff, list(costs.tariff.unread)
    if tariff.has_parking_module and tariff.parking_rate and not has_link_parking:
        unread.append("the config's parking costs, for which no link has a known attribute")
    if unread:
        journal.warn(
            "money.unread",
            f"Some costs are unknown to this tool, and are not counted: {'; '.join(unread)}. To count them, "
            "give --tolls, --costs, parking_cost in the zones, or car_cost and pt_cost in --skims.",
        )
    for mode, source in costs.overruled.items():
        is_given = any(mode in name for name in tariff.given) or (
            mode == "car" and "--tolls" in tariff.given
        )
        if is_given or (mode == "car" and costs.parks_by_zone):
            problem = (
                f"this would add nothing, since the skims' {COST_OF[mode]} is all that is paid"
            )
            raise bad_input(source, problem, "Leave out one of the two.")
        journal.assume(
            "money.overruled",
            f"The skims' {COST_OF[mode]} is taken to be all of it, so {getattr(source, 'name', source)} "
            "adds nothing. Leave that skim out to use the prices.",
        )
    free = (name for mode, name in COST_OF.items() if mode not in costs.sources)
    if lacking := [name for name in free if name in needed and name in costs.names]:
        journal.warn(
            "money.no_costs",
            f"The model has a term on {listing(lacking)}, and nothing gives such costs, so they are 0. "
            "If that is wrong, give --tolls, --costs, or the skim in --skims.",
        )
    if costs.sources:
        _value_of_time(tariff, journal)


def _value_of_time(tariff: Tariff, journal: Journal) -> None:
    car, pt = tariff.car.value_of_time, tariff.pt.value_of_time
    if car:
        value = f"{car:.4g} an hour" + (f" by car and {pt:.4g} by transit" if pt != car else "")
        journal.assume("money.value_of_time", f"The value of time is {value}, from {tariff.basis}.")
    elif tariff.tolls:
        journal.warn(
            "money.fastest_routes",
            "No value of time is known, so drivers take the fastest route, whatever its toll.",
        )


def plain_model(modes: list[str], journal: Journal, *, has_change: bool) -> None:
    """Say what becomes of the money that a model has no term for."""
    costs = listing(COST_OF[mode] for mode in modes)
    if has_change:
        journal.assume(
            "money.change_as_minutes",
            f"The model has no term for {costs}, so a change since the base, or --tolls, counts as minutes.",
        )
    else:
        journal.assume(
            "money.within_coefficients",
            f"The model has no term for {costs}, and today's costs are taken to be within its "
            "coefficients. Only a change in them, on a --base, moves anyone.",
        )
