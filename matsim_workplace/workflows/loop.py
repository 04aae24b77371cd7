"""The outer loop: assign, run MATSim, refresh the skims, and assign again.

Each step reads what the last one left on disk, so a loop that resumes takes the same path as one that
was never interrupted.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import FloatArray
from matsim_workplace.assignment.earlier import Earlier, read_earlier
from matsim_workplace.assignment.market import open_market
from matsim_workplace.assignment.placement import place
from matsim_workplace.days.relocation import Start
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.matsim.facilities import read_facilities
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.matsim.runs import find_run
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.geography.places import LazyNetwork, Locator
from matsim_workplace.geography.space import crs_of
from matsim_workplace.geography.zone_files import MAX_ZONES
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import read_model
from matsim_workplace.people.workers import Status
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.variation import on_base
from matsim_workplace.results.write import matsim_config
from matsim_workplace.scenario.scenario import load_scenario
from matsim_workplace.skims.congestion import with_base_congestion
from matsim_workplace.skims.gather import gather_skims
from matsim_workplace.skims.matrices import TIMES, Skims, commute_minutes
from matsim_workplace.skims.study import Study
from matsim_workplace.store.folder import (
    PAGE,
    locked,
    read_json,
    result_folder,
    whole_file,
    withdraw,
    write_json,
)
from matsim_workplace.store.result import Result, read_result
from matsim_workplace.workflows.assign import chosen_model, write_outcome
from matsim_workplace.workflows.loop_folder import (
    ROUND_RECORD,
    SKIMS,
    claim,
    is_assigned,
    round_of,
    write_rounds,
)
from matsim_workplace.workflows.resolve import ScenarioPath, Sources, resolve
from matsim_workplace.workflows.simulation import Hook, Round, Simulation, command_words


def loop(
    scenario: ScenarioPath = None,
    *,
    command: str | list[str] | Callable[[Any], Any] | None = None,
    **settings: Any,
) -> Result:
    """Assign and run MATSim in turns, going on from where an earlier call stopped.

    Takes the arguments of `assign`, and ``rounds``, ``iterations`` and ``settled``.

    Parameters
    ----------
    command
        Runs MATSim: a command with ``{config}``, or a function. The function gets the round, which
        has the attributes `number`, `config`, `plans`, `facilities` and `output`, and must leave
        MATSim's files in `output`. With none, the next round is prepared and nothing is run.

    Returns
    -------
    The final result; or, where ``summary["loop"]["finished"]`` is false, the round to run next.

    Raises
    ------
    MatsimError
        If the command fails. Earlier rounds are kept.
    """
    if callable(command):
        return run_loop(resolve(scenario, settings, Journal()), command)
    return run_loop(resolve(scenario, {**settings, "command": command}, Journal()))


def run_loop(sources: Sources, function: Hook | None = None) -> Result:
    """Finish each round that is not finished yet, and then assign on the last times."""
    settings, out, journal = sources.settings, sources.out, sources.journal
    if settings.rounds is None:
        raise bad_input("--rounds", "this is missing", "Say how many MATSim runs to make at most.")
    hook = function or (None if settings.command is None else command_words(settings.command))
    if not sources.config and isinstance(hook, list) and any("{config}" in word for word in hook):
        raise bad_input("--command", "{config} needs a MATSim config", "Give one as SCENARIO.")
    with threadpool_limits(1, "blas"), locked(out):
        state = _Loop(sources)
        claim(out, sources)
        rows: list[dict[str, Any]] = []
        for number in range(1, settings.rounds + 1):
            current = round_of(out, number)
            if not (current.folder / ROUND_RECORD).exists():
                (out / PAGE).unlink(missing_ok=True)
                withdraw(out / "final")
                if not is_assigned(current):
                    state.assign(current.folder, rows, finished=False)
                if not state.simulate(current, hook):
                    return read_result(out / current.folder.name)
            row = read_json(current.folder / ROUND_RECORD)
            rows.append({name: value for name, value in row.items() if name != "journal"})
            write_rounds(out, rows)
            journal.tell(
                f"Round {number}: {row['moved_share']:.1%} of the workers moved, "
                f"and the run changed their times by {row['skim_change']:.1%}."
            )
            if number > 1 and row["moved_share"] < settings.settled:
                break
        final = state.assign(out / "final", rows, finished=True)
        if PAGE in final.summary["files"]:
            with whole_file(out / PAGE) as draft:
                shutil.copyfile(final.folder / PAGE, draft)
        else:
            (out / PAGE).unlink(missing_ok=True)
        return final


@contextmanager
def _plans_of_run(path: Path | None) -> Iterator[None]:
    """Add the way out to an error about MATSim's plans, whose round is not run again."""
    try:
        yield
    except InputError as error:
        if path is None or str(path) not in str(error):
            raise
        raise InputError(
            f"{error}\nOr delete this file: the loop can go on without MATSim's routes."
        ) from None


class _Averaged:
    """The skims that a round stored: the mean over the runs so far."""

    def __init__(self, last: Round, study: Study) -> None:
        self._file, self._runs = OmxFile(last.folder / SKIMS, MAX_ZONES), last.number
        self.names = self._file.names
        if not self._file.lookups["zone_id"].equals(study.zones.ids):
            problem = "these zones are no longer the scenario's"
            raise bad_input(
                self._file.path, problem, "Restore the config, or choose another --out folder."
            )

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        return self._file.read(name), "the mean over the loop's runs"


class _Loop:
    """What stays the same in all rounds: the workers, zones and jobs of the input."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._model, self._fit = chosen_model(sources)
        self._scenario, self._base = load_scenario(sources, self._model.traits), None
        if sources.base:
            self._scenario, self._base = on_base(self._scenario, sources.base, sources)
        self._study = Study.of(self._scenario)
        plain = gather_skims(self._study, self._model.variables, sources)
        self._first_skims = with_base_congestion(plain, sources)
        if not self._model.variables & set(TIMES):
            sources.journal.warn(
                f"The model uses none of {listing(TIMES)}, so no run can move anyone, and the "
                "loop will only seem to settle."
            )

    def _recall(self, record: Mapping[str, Any]) -> None:
        """Go on from the journal of the step before, whichever call took that step."""
        journal = self._sources.journal
        for name, notes in (("assumptions", journal.assumptions), ("warnings", journal.warnings)):
            notes[:] = dict.fromkeys([*record.get(name, ()), *notes])

    def _skims_after(self, runs: int) -> Skims:
        if not runs:
            return self._first_skims
        return self._first_skims.behind(_Averaged(round_of(self._sources.out, runs), self._study))

    def _assignment(self, current: Round) -> Earlier:
        return read_earlier(read_result(current.folder), self._scenario)

    def assign(self, folder: Path, rows: list[dict[str, Any]], *, finished: bool) -> Result:
        """Assign on the times after the rounds in `rows`."""
        sources, scenario, model = self._sources, self._scenario, self._model
        skims, earlier, start = self._skims_after(len(rows)), self._base, None
        if rows:
            last = round_of(sources.out, len(rows))
            self._recall(read_json(last.folder / ROUND_RECORD).get("journal", {}))
            earlier, model = self._assignment(last), read_model(str(last.folder / "model.toml"))
            scenario, start = earlier.settled(scenario, earlier.status), self._start(last, earlier)
        plans = start.population.path if start and start.population.path != last.plans else None
        with _plans_of_run(plans), result_folder(folder, sources.input_files().values()) as stage:
            choosing = sources.changed(keep_current=False) if rows else sources
            market = open_market(scenario, model, skims, choosing, fit=self._fit and not rows)
            placement = place(scenario, market, choosing, earlier)
            before = earlier.site if earlier else scenario.jobs.current
            moved = round(float((placement.site != before)[market.movers].mean()), 6)
            if finished and moved >= max(sources.settings.settled, 0.02):
                sources.journal.warn(
                    f"{moved:.1%} of the workers still moved at the end. Give more --rounds."
                )
            record = {"loop": {"finished": finished, "moved_share": moved, "rounds": rows}}
            outcome = Outcome(scenario, skims, placement, start)
            return write_outcome(
                stage,
                folder,
                outcome,
                sources,
                self._base,
                fitted=self._fit or bool(rows),
                more=record,
            )

    def _start(self, last: Round, earlier: Earlier) -> Start:
        """Go on from MATSim's plans, so that those who do not move keep their routes."""
        sources, own = self._sources, self._scenario.locator
        if (plans := find_run(last.output).files.get("plans")) is None:
            sources.journal.assume("A run wrote no plans, so the next round starts from its input.")
        with _plans_of_run(plans):
            population = Population(plans or last.plans)
        facilities, crs = None, own.crs
        if self._scenario.facilities:  # else the plans have all places by themselves
            facilities = read_facilities(
                last.facilities, self._scenario.activity.in_facilities, threads=sources.threads
            )
        # MATSim does not know of --crs. It has projected the plans only if it names another CRS.
        declared = parse_crs(population.properties().get(CRS_ATTRIBUTE))
        believed = crs_of(self._scenario.population, "plans", sources.changed(crs=None))
        if declared and believed and declared != believed:
            crs = declared
        locator = Locator(crs, facilities, own.facility_crs or own.crs, own.network)
        return Start(population, locator, earlier.site)

    def simulate(self, current: Round, hook: Hook | list[str] | None) -> bool:
        """Bring a round's run to its end and take its times; or return false if the user must."""
        journal = self._sources.journal
        self._recall(read_result(current.folder).summary)
        simulation, measured = Simulation(current, journal), None
        if simulation.state == "rejected" and simulation.is_finished():
            # The user may have put right what was wrong, which saves a run.
            try:
                measured = self._measure(current)
            except InputError as error:
                journal.tell(f"Round {current.number} must run again. {error}")
        if measured is None:
            if simulation.state == "rejected" or not simulation.is_finished():
                self._write_config(current)
                if hook is None:
                    simulation.hand_over()
                    return False
                simulation.run(hook)
            try:
                measured = self._measure(current)
            except InputError:
                simulation.reject()
                raise
        simulation.accept()
        self._record(current, measured)
        return True

    def _write_config(self, current: Round) -> None:
        if (original := self._sources.config) is None:
            return
        config = matsim_config(original, self._scenario, current.folder, self._sources)
        settings = {
            "outputDirectory": current.output.as_posix(),
            "overwriteFiles": "deleteDirectoryIfExists",
        }
        if (iterations := self._sources.settings.iterations) is not None:
            settings |= {"firstIteration": "0", "lastIteration": str(iterations)}
        for name in ("writeEventsInterval", "writeTripsInterval"):
            if config.get("controller", name) == "0":  # any other also writes the last iteration
                settings[name] = "1000000"
        if config.get("controller", "dumpDataAtEnd"):
            settings["dumpDataAtEnd"] = "true"
        for name, value in settings.items():
            config.set("controller", name, value)
        with whole_file(current.config) as draft:
            config.write(draft)

    def _measure(self, current: Round) -> dict[str, FloatArray]:
        sources = self._sources.changed(run=current.output).with_files_of_run(network="network")
        study = self._study
        if not self._sources.settings.network:
            study = replace(study, network=LazyNetwork(sources))
        skims = gather_skims(study, self._model.variables, sources, refresh=True)
        wanted = {"car_time", "pt_time", *self._model.variables}
        return {name: skims.get(name) for name in TIMES if name in wanted}

    def _record(self, current: Round, measured: Mapping[str, FloatArray]) -> None:
        """Store the mean of the runs so far. The times that round 1 began with are no run's."""
        before, averaged = self._skims_after(current.number - 1), {}
        for name, new in measured.items():
            old = before.get(name)
            # Who can reach what is settled in round 1.
            step = np.subtract(
                new, old, out=np.zeros_like(old), where=np.isfinite(new) & np.isfinite(old)
            )
            averaged[name] = old + step / current.number
            if current.number == 1:
                averaged[name] = np.where(step != 0, new, old)
        with whole_file(current.folder / SKIMS) as draft:
            write_omx(draft, self._study.zones.ids, averaged)
        earlier, scenario = self._assignment(current), self._scenario
        trips = scenario.home_zone, np.where(earlier.status == Status.ASSIGNED, earlier.zone, -1)
        old, new = (
            commute_minutes(get, *trips, scenario.traits.car_available)
            for get in (before.get, averaged.__getitem__)
        )
        known = np.isfinite(old)
        row = {
            "round": current.number,
            "moved_share": earlier.result.summary["loop"]["moved_share"],
            "skim_change": round(
                float(np.abs(new[known] - old[known]).sum() / max(old[known].sum(), 1e-9)), 6
            ),
            "mean_travel_time_min": earlier.result.summary["mean_travel_time_min"],
        }
        journal = self._sources.journal
        notes = {"assumptions": journal.assumptions, "warnings": journal.warnings}
        write_json(current.folder / ROUND_RECORD, row | {"journal": notes})
