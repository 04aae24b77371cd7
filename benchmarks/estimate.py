"""The paper's estimate at its own size, and an eighth of it against Larch."""

import json
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measure import Cost, row, run, timed, tool
from benchmarks.peers import python_of
from matsim_workplace.commands.estimate import evidence_of
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.fitting.estimation.choice_problem import ChoiceProblem
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import read_model
from tests.surveys import Island, write_quickly


def _command(files: dict[str, Path], *options: str) -> Cost:
    named = (f"--{name}={path}" for name, path in files.items())
    return tool("estimate", *named, "--no-report", *options)


def _against_larch(work: Path, files: dict[str, Path]) -> None:
    """Time both from data in memory to coefficients with their errors."""
    inputs = resolve(None, files, journal := Journal())
    model = read_model(str(files["model"]))
    evidence = evidence_of(model, inputs, journal)

    def fit() -> float:
        with threadpool_limits(1, "blas"):
            problem = ChoiceProblem(
                model, evidence, inputs.settings, journal, threads=inputs.settings.thread_count
            )
            _, final, _ = problem.solve(evidence.commutes.weight)
        return final.fit.point.value

    ours, value = min(timed(fit) for _ in range(3))
    script = Path(__file__).parent / "peers" / "larch_fit.py"
    cost = run(python_of(work, "larch"), script, files["jobs"].parent, files["survey"])
    larch = json.loads(next(line for line in cost.output.splitlines() if '"search"' in line))
    theirs = larch["search"] + larch["errors"]
    row(
        f"fit and errors for {len(evidence.commutes.weight):,} commutes, against Larch once "
        "compiled",
        f"{theirs / ours:.0f} x as fast ({ours:.2f} s against {theirs:.1f} s, of which "
        f"{larch['search']:.1f} s to search; Larch takes {cost.gigabytes:.1f} GB)",
        "20 x",
        theirs >= 20 * ours,
    )
    figure = f"{value:.3f} against {larch['log_likelihood']:.3f}"
    row("their log likelihoods", figure, "equal", abs(value - larch["log_likelihood"]) < 0.05)


def benchmark(work: Path) -> None:
    """Measure on surveys drawn from singapore-2016, starting from zeros."""
    folder, island = work / "island", Island()
    files, survey = island.write(folder) | {"out": folder / "out"}, island.survey(0)
    cost = _command(files | {"survey": write_quickly(survey, folder / "plain.csv")})
    what = "`estimate`, 12,292 commutes x 1,087 zones, 44 coefficients"
    row(what, str(cost), "5 s, 1 GB", cost.seconds < 5 and cost.gigabytes < 1)
    priced = write_quickly(Island(jobs_per_worker=1.2).survey(0), folder / "priced.csv")
    cost = _command(files | {"survey": priced}, "--with-prices")
    row("the same `--with-prices`, at 1.2 jobs per worker", str(cost), "30 s", cost.seconds < 30)
    eighth = write_quickly(survey[::8].drop(columns="weight"), folder / "eighth.csv")
    _against_larch(work, files | {"survey": eighth})
