"""Run a scenario against a base: carry the base over, and find what has changed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from matsim_workplace.assignment.earlier import Earlier, Standing
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.journal import Journal
from matsim_workplace.people.status import Status
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.read_earlier import read_earlier
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Studies
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import BaseFigures


def on_base(
    scenario: Scenario, base: Base, settings: Studies, journal: Journal
) -> tuple[Standing, Earlier]:
    """Return the base's worker statuses and capacities for a scenario, and the base's assignment."""
    earlier = read_earlier(base, scenario)
    if earlier.other_zones:
        problem = f"its zones are not those of {scenario.zones.name}"
        remedy = "Leave out --zones, so that the base's are used, and keep its --external-zones."
        raise bad_input(base.folder, problem, remedy)
    known = earlier.status >= 0
    if 2 * (earlier.home_zone != scenario.workers.home_zone)[known].sum() > known.sum():
        problem = "this base is from another population: most workers live in another zone there"
        raise bad_input(base.folder, problem, "Make a base from these plans.")
    # Those whom the base did not place stay as they were, unless --only is what kept them.
    stayed = (earlier.status > 0) & (earlier.status != Status.NOT_SELECTED)
    if not settings.only:
        stayed |= earlier.status == Status.NOT_SELECTED
    stayed &= (earlier.status != Status.WORKS_AT_HOME) | scenario.workers.at_home
    stayed &= scenario.workers.status != Status.WORKS_AT_HOME
    status = np.where(stayed, earlier.status, scenario.workers.status)
    if (status != Status.ASSIGNED).all():
        raise bad_input(base.folder, "no worker is left to place", "Check --only against the base.")
    if earlier.anchors and (
        loose := int(
            (known & (status == Status.ASSIGNED) & (earlier.anchors.destination < 0)).sum()
        )
    ):
        journal.warn(
            f"{counted(loose, 'worker')} that the base left out are drawn afresh, and move by "
            "chance. If its --only did that, make the base with --keep-current for everyone."
        )
    # With no prices to start from, as in the base, the very same ones are found.
    return earlier.settled(Standing.of(scenario), status), replace(earlier, prices=None)


def skim_digests(outcome: Outcome) -> dict[str, str]:
    """Fingerprint the skims that some worker's utility rests on."""
    market = outcome.placement.market
    used = set().union(*(part.design.variables_in_use(market.model) for part in market.parts))
    homes = np.unique(outcome.scenario.workers.home_zone[outcome.scenario.workers.home_zone >= 0])
    names = sorted(used & set(outcome.skims.origins))
    return {
        name: hashlib.sha256(outcome.skims.get(name)[homes].tobytes()).hexdigest()[:16]
        for name in names
    }


@dataclass(frozen=True)
class Variation:
    """How a result differs from its base.

    Attributes
    ----------
    differences
        The inputs and settings that are not the base's.
    used_skims, changed_skims
        Those that some worker's utility rests on, and those of them that are not the base's.
    new_workers, lost_workplaces
        The workers that the base lacks, and those whose workplace there the scenario lacks.
    """

    differences: list[str]
    used_skims: list[str]
    changed_skims: set[str]
    new_workers: int
    lost_workplaces: int
    changed_zone: int
    changed_facility: int

    @classmethod
    def of(
        cls, outcome: Outcome, base: Earlier, differences: list[str], digests: Mapping[str, str]
    ) -> "Variation":
        placement, known = outcome.placement, base.status >= 0
        before = base.result.summary["skim_digests"]
        return cls(
            differences,
            list(digests),
            {name for name in digests if digests[name] != before.get(name)},
            new_workers=int((~known).sum()),
            lost_workplaces=int(((base.workplace < 0) & (base.status == Status.ASSIGNED)).sum()),
            changed_zone=int((placement.zone != base.zone)[known].sum()),
            changed_facility=int((placement.workplace != base.workplace)[known].sum()),
        )

    def figures(self) -> BaseFigures:
        return {
            "differences": self.differences,
            "changed_zone": self.changed_zone,
            "changed_facility": self.changed_facility,
        }
