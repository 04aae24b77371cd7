"""Any mix of options on a small city gives a result whose limits hold and whose files agree.

MIXES=2000 runs the cases 0 to 1999, and MIXES=1000-2000 those from 1000 to 1999.
"""

import os
from itertools import islice

import pytest
from mixes import rules
from mixes.cities import City
from mixes.written import Run

import matsim_workplace

CASES = range(*map(int, os.environ.get("MIXES", "30").split("-")))
_SHOWN = 3  # breaches of one rule in one run

pytestmark = pytest.mark.usefixtures("any_shortage")


class Study:
    """Runs a city, and collects what its results breach."""

    def __init__(self, city, folder):
        self.city, self.folder, self.breaches = city, folder, []

    def judge(self, name, rule, *arguments):
        found = islice(rule(*arguments), _SHOWN)
        self.breaches += [f"{name} run, {rule.__name__}: {breach}" for breach in found]

    def assign(self, name, options, base=None):
        """Run and judge. Return None if the run is refused."""
        out, settings = self.folder / name, options | ({"base": base.folder} if base else {})
        try:
            matsim_workplace.assign(**settings, out=out, no_report=True, threads=1)
        except matsim_workplace.InputError as error:
            self.breaches.append(f"{name} run, valid input is refused: {error}")
            return None
        run = Run(self.city, (repeated(base) if base else {}) | options, out, base)
        for rule in rules.OF_A_RESULT:
            self.judge(name, rule, run)
        return run

    def vary(self, name, base, change):
        if run := self.assign(name, change, base):
            out = self.folder / f"{name}-effect"
            matsim_workplace.compare(base.folder, run.folder, out=out, no_report=True)
            self.judge(name, rules.comparison_agrees, run, out)
            if not change:
                self.judge(name, rules.nothing_changes, run, out)

    def run(self):
        if first := self.assign("first", self.city.options):
            self.vary("unchanged", first, {})
            self.vary("changed", first, self.city.change)
            written = {
                "population": first.folder / "plans.xml.gz",
                "facilities": first.folder / "facilities.xml.gz",
            }
            self.assign("fed back", repeated(first) | written)


def repeated(run):
    """The options of a run that apply to those that follow it."""
    return {name: value for name, value in run.options.items() if name != "keep_current"}


@pytest.mark.parametrize("case", CASES)
def test_a_mix_of_options(case, tmp_path):
    city = City(case, tmp_path / "city")
    title = f"Case {case} (MIXES={case}-{case + 1}); {city.describe()}"
    study = Study(city, tmp_path)
    try:
        if city.refusal:
            reason = f"counted from the {'flows' if city.flows else 'plans'}"
            with pytest.raises(matsim_workplace.InputError, match=reason):
                matsim_workplace.assign(**city.options, out=tmp_path / "first", no_report=True)
        else:
            study.run()
    except BaseException as error:
        error.add_note("\n".join([title, *study.breaches]))
        raise
    if study.breaches:
        pytest.fail("\n".join([title, *study.breaches]), pytrace=False)


def test_most_mixes_are_valid(tmp_path):
    assert sum(bool(City(case, tmp_path).refusal) for case in range(100)) <= 5
