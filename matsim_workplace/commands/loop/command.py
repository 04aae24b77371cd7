"""The outer loop: assign, run MATSim, refresh the skims, and assign again.

Each step reads what the last one left on disk, so a loop that resumes takes the same path as one that
was never interrupted.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import FloatArray
from matsim_workplace.assignment.stayers import PreviousAssignment
from matsim_workplace.commands.assign import assign_step, placement_of, write_step
from matsim_workplace.commands.calls import with_files
from matsim_workplace.commands.compiling import compiling_aside
from matsim_workplace.commands.inputs import ScenarioPath, files_of_run, lists_settings, resolve
from matsim_workplace.commands.keywords import LoopKeywords
from matsim_workplace.commands.loading import skims_for
from matsim_workplace.commands.loop.folder import (
    claim,
    is_assigned,
    read_round,
    round_of,
    write_round,
    write_rounds,
)
from matsim_workplace.commands.loop.simulation import Hook, Round, Simulation, command_words
from matsim_workplace.commands.old_base import as_it_was
from matsim_workplace.commands.prepare import Step, prepare
from matsim_workplace.commands.result import Result, read_result
from matsim_workplace.days.relocation import Start
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.matsim.facilities import read_facilities
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.matsim.runs import find_run
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import read_model
from matsim_workplace.model.skim_kinds import TIMES, without_money
from matsim_workplace.results.handoff.config import config_for
from matsim_workplace.results.previous import read_earlier
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES
from matsim_workplace.skims.matrices import Skims, commute_minutes
from matsim_workplace.skims.study import Study
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import (
    Folders,
    locked,
    result_folder,
    whole_file,
    withdraw,
)
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    FINAL,
    PAGE,
    ROUND_RECORD,
    ROUND_SKIMS,
    LoopFigures,
    RoundFigures,
)
from matsim_workplace.store.temporary import is_temporary


@lists_settings
def loop(
    scenario: ScenarioPath = None,
    *,
    command: str | list[str] | Callable[[Any], Any] | None = None,
    **settings: Unpack[LoopKeywords],
) -> Result:
    """Assign and run MATSim in turns, going on from where an earlier call stopped.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    command
        Runs MATSim: a command with ``{config}``, or a function. The function gets the round, which
        has the attributes `number`, `config`, `plans`, `facilities` and `output`, and must leave
        MATSim's files in `output`. With none, the next round is prepared and nothing is run.
    **settings
        Any of the settings below, as in `assign`. A loop needs ``out`` and ``rounds``.

    Returns
    -------
    The final result; or, where ``summary["loop"]["finished"]`` is false, the round to run next.

    Raises
    ------
    MatsimError
        If the command fails. Earlier rounds are kept.
    """
    journal, function = Journal(), command if callable(command) else None
    with with_files({**settings, "command": None if function else command}) as options:
        if (base := options.get("base")) and is_temporary(Path(base)):
            raise bad_input(
                "base",
                "a loop would outlast this temporary result",
                "Keep it with save(), and give that.",
            )
        return run_loop(resolve(scenario, options, journal), journal, function)


def run_loop(inputs: Inputs, journal: Journal, function: Hook | None = None) -> Result:
    """Finish each round that is not finished yet, and then assign on the last times."""
    settings, out = inputs.settings, inputs.out
    if settings.no_plans:
        problem = "a loop needs the plans of each round for MATSim"
        raise bad_input("no_plans", problem, "Leave this setting out, or use assign.")
    if settings.rounds is None:
        raise bad_input("--rounds", "this is missing", "Say how many MATSim runs to make at most.")
    hook = function or (None if settings.command is None else command_words(settings.command))
    has_config = inputs.config or settings.network
    if not has_config and isinstance(hook, list) and any("{config}" in word for word in hook):
        remedy = "Give one as SCENARIO, or give --network for a small one."
        raise bad_input("--command", "{config} needs a MATSim config", remedy)
    with threadpool_limits(1, "blas"), locked(out), compiling_aside(journal, settings.thread_count):
        state = _Loop(inputs, journal)
        claim(out, inputs, journal)
        rows: list[RoundFigures] = []
        for number in range(1, settings.rounds + 1):
            current = round_of(out, number)
            if not (current.folder / ROUND_RECORD).exists():
                (out / PAGE).unlink(missing_ok=True)
                withdraw(out / FINAL)
                if not is_assigned(current):
                    state.assign(current.folder, rows, finished=False)
                if not state.simulate(current, hook):
                    return read_result(out / current.folder.name)
            rows.append(row := read_round(current)[0])
            write_rounds(out, rows)
            journal.tell(
                f"Round {number}: {row['moved_share']:.1%} of the workers moved, "
                f"and the run changed their times by {row['skim_change']:.1%}."
            )
            if number > 1 and row["moved_share"] < settings.settled:
                break
        final = state.assign(out / FINAL, rows, finished=True)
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
        if path is None or not error.where.startswith(str(path)):
            raise
        raise InputError(
            f"{error}\nOr delete this file: the loop can go on without MATSim's routes."
        ) from None


class _Averaged:
    """The skims that a round stored: the mean over the runs so far."""

    def __init__(self, last: Round, study: Study) -> None:
        self._file = OmxFile(last.folder / ROUND_SKIMS, MAX_ZONES)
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

    def __init__(self, inputs: Inputs, journal: Journal) -> None:
        self._inputs, self._journal = inputs, journal
        as_it_was(inputs, journal, placement_of, may_copy=False)
        self._loaded, self._first = prepare(inputs, journal)
        self._scenario, self._study = self._loaded.scenario, self._first.study
        if not without_money(self._first.model.variables) & set(TIMES):
            problem = f"the model uses none of {listing(TIMES)}, so no run could move anyone"
            raise bad_input(
                "--model", problem, "Give a model with a term on travel time, or use assign."
            )

    def _skims_after(self, runs: int) -> Skims:
        if not runs:
            return self._first.skims
        return self._first.skims.behind(_Averaged(round_of(self._inputs.out, runs), self._study))

    def _assignment(self, current: Round) -> PreviousAssignment:
        return read_earlier(Base.open(current.folder), self._scenario)

    def _step_after(self, last: Round) -> Step:
        """Go on from a round: from its model, its workplaces, and the times and plans of its run."""
        self._journal.recall(read_round(last)[1])
        earlier = self._assignment(last)
        preassigned = earlier.settled(self._first.preassigned, earlier.status)
        return replace(
            self._first,
            model=read_model(str(earlier.result.model_file)),
            skims=self._skims_after(last.number),
            preassigned=preassigned,
            last_round=earlier,
            start=Start(self._plans_after(last), earlier.workplace, preassigned.moving),
        )

    def assign(self, folder: Path, rows: list[RoundFigures], *, finished: bool) -> Result:
        """Assign on the times after the rounds in `rows`."""
        inputs, journal, last = self._inputs, self._journal, round_of(self._inputs.out, len(rows))
        step = self._step_after(last) if rows else self._first
        start, earlier = step.start, step.last_round or step.base
        plans = start.source.path if start and start.source.path != last.plans else None
        with _plans_of_run(plans), result_folder(folder, inputs.files().values()) as stage:
            outcome = assign_step(self._loaded, step, stage, inputs, journal)
            placement = outcome.placement
            before = earlier.workplace if earlier else self._scenario.workers.workplace
            moved = round(float((placement.workplace != before)[placement.market.movers].mean()), 6)
            if finished and moved >= max(inputs.settings.settled, 0.02):
                journal.warn(
                    "matsim.loop_unsettled",
                    f"{moved:.1%} of the workers still moved at the end. Give more --rounds.",
                )
            outcome = replace(
                outcome, loop=LoopFigures(finished=finished, moved_share=moved, rounds=rows)
            )
            return write_step(outcome, self._loaded, step, Folders(stage, folder), inputs, journal)

    def _plans_after(self, last: Round) -> PopulationSource:
        """Go on from MATSim's plans, so that those who do not move keep their routes."""
        source, own = self._loaded.source, self._loaded.source.locator
        if (plans := find_run(last.output).files.get("plans")) is None:
            self._journal.assume(
                "matsim.no_run_plans",
                "A run wrote no plans, so the next round starts from its input.",
            )
        with _plans_of_run(plans):
            file = Population(plans or last.plans)
        facilities, crs = None, own.crs
        if source.facilities:  # else the plans have all locations by themselves
            threads = self._inputs.settings.thread_count
            facilities = read_facilities(
                last.facilities, source.work.in_facilities, threads=threads
            )
        # MATSim does not know of --crs. It has projected the plans only if it names another CRS.
        declared = parse_crs(file.properties().get(CRS_ATTRIBUTE))
        believed = replace(own.network.crs_finder, given=None).of(source.file, "plans")
        if declared and believed and declared != believed:
            crs = declared
        locator = Locator(crs, facilities, own.facility_crs or own.crs, own.network)
        return PopulationSource(file, facilities, locator, source.work, source.home)

    def simulate(self, current: Round, hook: Hook | list[str] | None) -> bool:
        """Bring a round's run to its end and take its times; or return false if the user must."""
        journal = self._journal
        journal.recall(read_result(current.folder).summary["notes"])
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
        folders = Folders(current.folder, current.folder)
        if (config := config_for(folders, self._loaded, self._inputs, self._journal)) is None:
            return
        settings = {
            "outputDirectory": current.output.as_posix(),
            "overwriteFiles": "deleteDirectoryIfExists",
        }
        if (iterations := self._inputs.settings.iterations) is not None:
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
        study, variables = self._study, self._first.model.variables
        if study.network.path is None:
            found = files_of_run(current.output, {"network": "network"}, None, self._journal)
            study = replace(study, network=study.network.other(found.get("network")))
        skims, _ = skims_for(
            study,
            variables,
            self._inputs,
            self._loaded.tables,
            self._journal,
            own_run=current.output,
        )
        times = [name for name in TIMES if name in {"car_time", "pt_time", *variables}]
        parts = costs.parts if (costs := self._first.skims.costs) else []
        return {name: skims.get(name) for name in (*times, *parts)}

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
        with whole_file(current.folder / ROUND_SKIMS) as draft:
            write_omx(draft, self._study.zones.ids, averaged)
        earlier, scenario = self._assignment(current), self._scenario
        trips = (
            scenario.workers.home_zone,
            np.where(earlier.status == Status.ASSIGNED, earlier.zone, -1),
        )
        old, new = (
            commute_minutes(get, *trips, scenario.workers.traits.car_available)
            for get in (before.get, averaged.__getitem__)
        )
        known = np.isfinite(old)
        row: RoundFigures = {
            "round": current.number,
            "moved_share": earlier.result.summary["loop"]["moved_share"],
            "skim_change": round(
                float(np.abs(new[known] - old[known]).sum() / max(old[known].sum(), 1e-9)), 6
            ),
            "mean_travel_time_min": earlier.result.summary["mean_travel_time_min"],
        }
        write_round(current, row, self._journal)
