"""The main job: give every worker a workplace."""

from typing import Any

from threadpoolctl import threadpool_limits

from matsim_workplace.commands.compiling import compiling_aside
from matsim_workplace.commands.inputs import Inputs, ScenarioPath, lists_settings, resolve
from matsim_workplace.commands.loading import table_reader
from matsim_workplace.commands.stages import choose, prepare, write_assignment
from matsim_workplace.journal import Journal
from matsim_workplace.store.folder import check_folder, result_folder
from matsim_workplace.store.result import Result
from matsim_workplace.store.summary import ASSIGNMENT_FILES, CONFIG, FACILITIES, PLANS


@lists_settings
def assign(scenario: ScenarioPath = None, **settings: Any) -> Result:
    """Give each worker of a MATSim population a workplace, and write plans and facilities back.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    **settings
        Any of the settings below. These win over the files.

    Returns
    -------
    Result
        The output folder, with its summary and tables.

    Raises
    ------
    InputError
        On bad input. Nothing has been written then.
    """
    journal = Journal()
    return run_assign(resolve(scenario, settings, journal), journal)


def run_assign(inputs: Inputs, journal: Journal) -> Result:
    """Load and skim, choose the workplaces, and write."""
    out, read = inputs.out, list(inputs.files().values())
    names = [*ASSIGNMENT_FILES, *([CONFIG] if inputs.config else [])]
    if inputs.settings.no_plans:
        names = [name for name in names if name not in (PLANS, FACILITIES, CONFIG)]
    check_folder(out, names, read)
    with threadpool_limits(1, "blas"), result_folder(out, read, "assign") as stage:
        tables = table_reader(inputs.settings, journal)
        with compiling_aside(journal, inputs.settings.thread_count):
            loaded, step = prepare(inputs, tables, journal)
            placement = choose(loaded, step, inputs, journal)
            return write_assignment(stage, out, loaded, placement, step, inputs, tables, journal)
