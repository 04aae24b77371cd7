"""`estimate --flows` and `assign --target-flows` read a file alike."""

import numpy as np
import pytest
from builders import said, workers
from fitting.estimation.test_estimate import (
    COUNTS,
    FLOWS,
    IDS,
    JOBS,
    KM,
    POINTS,
    estimated,
    fit,
    region,  # noqa: F401
)
from scipy.optimize import minimize_scalar

from matsim_workplace import InputError

CLEAN = FLOWS.to_csv(index=False)
BY_SEX = "origin,destination,sex,workers\n" + "".join(
    f"{a},{b},{sex},{count / 2}\n" for a, b, count in FLOWS.to_numpy() for sex in "fm"
)
MATRIX = f",{','.join(IDS)}\n" + "".join(
    f"{zone},{','.join(map(str, row))}\n" for zone, row in zip(IDS, COUNTS, strict=True)
)


@pytest.fixture
def commands(region):  # noqa: F811
    """Each gives a result for a text of flows, and a figure that rests on all of them."""
    homes = zip(IDS, POINTS, strict=True)
    region.population(w for zone, point in homes for w in workers(20, tuple(point), prefix=zone))

    def estimate(text):
        result = fit(region, flows=region.write(None, "f.csv", text), without=["population"])
        return result, estimated(result).tolist()

    def assign(text):
        result = region.assign(target_flows=region.write(None, "f.csv", text))
        return result, result.table("fit").query("kind == 'flow'")["target"].tolist()

    return estimate, assign


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (CLEAN + "a,abroad,9\nabroad,elsewhere,2\n", "model.commutes_outside"),
        (BY_SEX, "files.pairs_added"),
        (MATRIX, None),
    ],
    ids=["outside", "by sex", "matrix"],
)
def test_both_take_it_as_the_clean_file_with_the_same_words(commands, text, code):
    notes = set()
    for run in commands:
        result, figures = run(text)
        notes.add(said(result, code) if code else "none")
        assert figures == pytest.approx(run(CLEAN)[1])
    assert len(notes) == 1 and all(notes)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (CLEAN + "a,a,1\n", "duplicate pair"),
        (CLEAN.replace(",1\n", ",-1\n"), "workers is -1"),
        ("origin,destination,workers\nx1,x2,5\n", 'zone "x1" is not in'),
    ],
    ids=["repeat", "negative", "other ids"],
)
def test_both_refuse_it_with_the_same_words(commands, text, problem):
    errors = set()
    for run in commands:
        with pytest.raises(InputError, match=problem) as caught:
            run(text)
        errors.add(str(caught.value))
    assert len(errors) == 1


def test_flows_between_districts_give_the_maximum_of_their_own_likelihood(region):  # noqa: F811
    district = np.arange(8) // 2
    region.table("districts", "zone_id,district", *((z, f"D{n // 2}") for n, z in enumerate(IDS)))
    member = np.eye(4)[district]
    counts = member.T @ COUNTS @ member
    lines = ((f"D{a}", f"D{b}", counts[a, b]) for a, b in np.ndindex(4, 4))
    region.table("flows", "origin,destination,workers", *lines)

    def loss(beta):
        pull = JOBS * KM**beta
        chance = member.T @ (pull / pull.sum(axis=1, keepdims=True)) @ member / 2
        return -(counts * np.log(chance)).sum()

    best = minimize_scalar(loss, (-2, 0), tol=1e-10).x
    curvature = (loss(best + 1e-3) - 2 * loss(best) + loss(best - 1e-3)) / 1e-6
    result = fit(region)
    assert estimated(result) == pytest.approx([best], rel=1e-4)
    assert estimated(result, "std_err") == pytest.approx([curvature**-0.5], rel=1e-3)
    assert result.summary["log_likelihood"] == pytest.approx(-loss(best), rel=1e-6)
