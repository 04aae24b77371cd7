"""`estimate` on a small region, against statsmodels and on bad input."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from builders import facility, said, term, warned, worker
from pyproj import Transformer
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from surveys import chances, draw

from matsim_workplace import InputError, estimate

ZONES, PERSONS = 8, 400
RANDOM = np.random.default_rng(0)
IDS = np.array(list("abcdefgh"))
POINTS = RANDOM.integers(20_000, size=(ZONES, 2)) + np.array([400_000, 5_000_000])
JOBS = RANDOM.integers(30, 120, ZONES)
KM = np.hypot(*(POINTS[:, None] - POINTS).T) / 1000
np.fill_diagonal(KM, np.sort(KM, axis=1)[:, 1] / 2)
HOME, HAS_CAR = RANDOM.integers(ZONES, size=PERSONS), RANDOM.random(PERSONS) < 0.6
WORK = draw(chances(np.log(JOBS / KM[HOME]))[0], RANDOM)
SURVEY = pd.DataFrame({"origin": IDS[HOME], "destination": IDS[WORK], "car_available": HAS_CAR})
FLOWS = SURVEY.groupby(["origin", "destination"]).size().reset_index(name="workers")
COUNTS = np.bincount(HOME * ZONES + WORK, minlength=ZONES**2).reshape(ZONES, ZONES)
TIMES = (np.array([2, 3, 4])[:, None, None] * KM + RANDOM.uniform(2, 20, (3, *KM.shape))).round()
PAIRS = pd.MultiIndex.from_product([IDS] * 2, names=["origin", "destination"])
SKIMS = pd.DataFrame(TIMES.reshape(3, -1).T, PAIRS, ["car_time", "pt_time", "bike_time"])
DECAY = term("distance", 0.0, "decay", transform='"log"')
SIZE = term("jobs", 1.0, "size", transform='"log"', fixed="true")


@pytest.fixture
def region(town):
    town.centroids(**dict(zip(IDS, POINTS, strict=True)))
    town.table("jobs", "zone_id,jobs", *zip(IDS, JOBS, strict=True))
    town.model(DECAY, SIZE)
    return town


def fit(town, *, without=(), **settings):
    """Estimate. A setting that is a DataFrame is written to a file first."""
    for name, value in settings.items():
        if isinstance(value, pd.DataFrame):
            settings[name] = town.write(None, f"{name}.csv", value.to_csv(index=False))
    files = {name: path for name, path in town.settings.items() if name not in without}
    return estimate(**files | settings, out=town.folder / "fit", no_report=True)


def estimated(result, column="value"):
    table = result.table("estimates")
    return table[column][table["status"] == "estimated"].to_numpy()


def poisson(counts, variables, offset=0.0, *, keep=True, priced=False, **options):
    """The logit as a Poisson regression with a constant for each row, and maybe each column."""
    row, zone = np.nonzero(np.broadcast_to(keep, counts.shape))
    columns = [np.broadcast_to(values, counts.shape)[row, zone] for values in variables]
    columns += [row == n for n in np.unique(row)] + [zone == n for n in range(1, ZONES * priced)]
    shift = np.broadcast_to(offset, counts.shape)[row, zone]
    model = sm.GLM(counts[row, zone], np.column_stack(columns), sm.families.Poisson(), offset=shift)
    return model.fit(tol=1e-12, **options)


def assert_like(result, reference):
    values = estimated(result)
    assert values == pytest.approx(reference.params[: len(values)], rel=1e-5)
    assert estimated(result, "std_err") == pytest.approx(reference.bse[: len(values)], rel=1e-5)


def conditional_logit(variables, chosen, available=True):
    person, option = np.nonzero(np.broadcast_to(available, variables.shape[1:]))
    model = ConditionalLogit(
        1 * (chosen[person] == option), variables[:, person, option].T, groups=person
    )
    return model.fit(method="newton", disp=False)


def sandwich(reference, weight=1.0):
    model, bread = reference.model, reference.cov_params()
    scores = np.array([model.score_grp(n, reference.params) for n in range(model._n_groups)])
    return np.sqrt(np.diag(bread @ (scores.T * weight) @ scores @ bread))


def test_a_survey_gives_what_statsmodels_gives(region):
    carless = term("distance", 0.0, "carless", when="{ car_available = false }")
    region.model(DECAY, carless, term("jobs", 0.0, transform='"log"'))
    result = fit(region, survey=SURVEY)
    variables = np.broadcast_arrays(np.log(KM[HOME]), KM[HOME] * ~HAS_CAR[:, None], np.log(JOBS))
    reference = conditional_logit(np.array(variables), WORK)
    assert_like(result, reference)
    assert estimated(result, "robust_std_err") == pytest.approx(sandwich(reference), rel=1e-5)
    assert estimated(result, "t") == pytest.approx(reference.tvalues, rel=1e-4)
    assert estimated(result, "p") == pytest.approx(reference.pvalues, abs=1e-5)
    value, null = reference.model.loglike(reference.params), -PERSONS * np.log(ZONES)
    assert result.summary["log_likelihood"] == pytest.approx(value, rel=1e-7)
    assert result.summary["rho_squared"] == pytest.approx(1 - value / null, rel=1e-6)
    assert result.summary["log_likelihood_priced"] is None


def test_survey_weights_have_the_mean_1_and_are_squared_in_robust_errors(region):
    weight = np.random.default_rng(1).uniform(0.1, 2, PERSONS)
    result = fit(region, survey=SURVEY.assign(weight=weight / 7))
    counts = np.eye(ZONES)[WORK] * weight[:, None] / weight.mean()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.repeat(range(PERSONS), ZONES)}}
    options["cov_kwds"]["use_correction"] = False
    robust = poisson(counts, [np.log(KM[HOME])], np.log(JOBS), **options)
    assert estimated(result, "robust_std_err") == pytest.approx(robust.bse[:1], rel=1e-5)
    assert_like(result, poisson(np.eye(ZONES)[HOME].T @ counts, [np.log(KM)], np.log(JOBS)))


def test_a_weight_is_found_by_its_usual_names_and_asked_for_under_others(region):
    weight = np.random.default_rng(1).uniform(0.1, 2, PERSONS)
    wanted = estimated(fit(region, survey=SURVEY.assign(weight=weight)))
    assert estimated(fit(region, survey=SURVEY.assign(PSEXPFAC=weight))) == pytest.approx(wanted)
    with pytest.raises(InputError, match=r"--columns survey\.weight=NAME"):
        fit(region, survey=SURVEY.assign(trip_weight=weight))


@pytest.mark.parametrize("other", ["Farm", "farm."])
def test_a_label_in_two_spellings_is_refused(region, other):
    region.model(DECAY, term("distance", 0.0, when='{ sector = "farm" }'), SIZE)
    with pytest.raises(InputError, match=f'line 3: sector has both "farm", "{other}"'):
        fit(region, survey=SURVEY.assign(sector=["farm", other] * 200))


@pytest.mark.parametrize("axes", [("x", "y"), ("lon", "lat")])
def test_a_survey_by_coordinates_equals_one_by_zones(region, axes):
    crs = 4326 if "lon" in axes else 32632
    places = Transformer.from_crs(32632, crs, always_xy=True).transform(*(POINTS + 20).T)
    ends = {"home": HOME, "work": WORK}
    survey = {f"{e}_{axes[n]}": places[n][zone] for e, zone in ends.items() for n in (0, 1)}
    result = fit(region, survey=pd.DataFrame(survey), crs="EPSG:32632")
    assert_like(result, poisson(COUNTS, [np.log(KM)], np.log(JOBS)))


@pytest.mark.parametrize("with_prices", [False, True])
def test_flows_alone_give_the_singly_or_doubly_constrained_gravity_model(region, with_prices):
    result = fit(region, flows=FLOWS, without=("jobs", "model"), with_prices=with_prices)
    variables = [np.log(KM), KM, np.eye(ZONES)]
    reference = poisson(COUNTS, variables, np.log(COUNTS.sum(axis=0)), priced=with_prices)
    assert_like(result, reference)
    flows = result.table("flows").sort_values(["origin", "destination"])
    assert flows["observed"].tolist() == COUNTS.ravel().tolist()
    assert flows["modelled"].to_numpy() == pytest.approx(reference.mu, abs=1e-3)
    common = np.minimum(COUNTS.ravel(), reference.mu).sum() / PERSONS
    assert result.summary["common_part_of_commuters"] == pytest.approx(common, abs=1e-5)
    for band in result.table("trip_lengths").fillna(np.inf).to_dict("records"):
        within = (band["from"] <= KM) & (band["below"] > KM)
        assert band["observed"] == COUNTS[within].sum()
        assert band["modelled"] == pytest.approx(reference.mu[within.ravel()].sum(), abs=1e-3)


@pytest.mark.parametrize("with_prices", [False, True])
def test_flows_without_the_diagonal_are_a_choice_among_the_other_zones(region, with_prices):
    flows, keep = FLOWS.query("origin != destination"), ~np.eye(ZONES, dtype=bool)
    result = fit(region, flows=flows, without=("jobs", "model"), with_prices=with_prices)
    size = np.log((COUNTS * keep).sum(axis=0))
    assert_like(result, poisson(COUNTS, [np.log(KM), KM], size, keep=keep, priced=with_prices))
    assert said(result, "model.no_flow_within_zones")


@pytest.mark.parametrize(
    "settings", [{}, {"with_prices": True}, {"with_prices": True, "sample": 0.5}]
)
def test_workers_from_outside_count_as_jobs_that_are_taken(region, settings):
    outside = pd.DataFrame([("far", "a", 60), ("b", "far", 9)], columns=FLOWS.columns)
    result = fit(region, flows=pd.concat([FLOWS, outside]), without=["jobs"], **settings)
    size = np.log(COUNTS.sum(axis=0) + 60 * (IDS == "a"))
    assert_like(result, poisson(COUNTS, [np.log(KM)], size, priced=bool(settings)))
    assert len(set(warned(result)) - {"model.no_response"}) == 1
    assert '"far"' in said(result, "model.commutes_outside")


def test_a_zone_that_only_outsiders_work_in_is_priced_out(region):
    region.centroids(**dict(zip(IDS, POINTS, strict=True)), z=(440_000, 5_040_000))
    outside = pd.DataFrame([("far", "z", 60)], columns=FLOWS.columns)
    result = fit(region, flows=pd.concat([FLOWS, outside]), without=["jobs"], with_prices=True)
    assert_like(result, poisson(COUNTS, [np.log(KM)], priced=True))


def populate(region):
    homes, works = POINTS[HOME].tolist(), (POINTS[WORK] + 30).tolist()
    persons = enumerate(zip(homes, works, strict=True))
    region.population([worker(f"p{n}", tuple(home), tuple(work)) for n, (home, work) in persons])


def test_the_plans_give_a_model_that_assign_takes(region):
    populate(region)
    skims = pd.DataFrame({"distance": KM.ravel()}, PAIRS).reset_index()
    result = fit(region, from_plans=True, skims=skims)
    assert_like(result, poisson(COUNTS, [np.log(KM)], np.log(JOBS)))
    applied = region.assign(model=result.folder / "model.toml")
    assert applied.summary["assigned"] == PERSONS
    terms = tomllib.loads((applied.folder / "model.toml").read_text("utf-8"))["term"]
    assert [part["coefficient"] for part in terms] == pytest.approx([*estimated(result), 1])


def test_the_plans_give_the_modes_too(region):
    mode = np.array(["car", "pt", "pt", "pt"] * 100)
    days = zip(POINTS[HOME].tolist(), (POINTS[WORK] + 30).tolist(), mode, strict=True)
    region.population([worker(n, tuple(a), tuple(b), by) for n, (a, b, by) in enumerate(days)])
    modes = '[[mode]]\nname = "car"\nfixed = true\n[[mode]]\nname = "pt"'
    region.model(DECAY, term("mode_logsum", 1.0, fixed="true"), modes)
    assert estimated(fit(region, from_plans=True))[-1] == pytest.approx(np.log(3), rel=1e-5)


def test_prices_balance_the_population_and_not_the_survey(region):
    populate(region)
    skims = pd.DataFrame({"distance": KM.ravel()}, PAIRS).reset_index()
    result = fit(region, survey=SURVEY[:100], skims=skims, with_prices=True, jobs_per_worker=1.05)

    def priced(decay):
        utility, capacity = np.log(JOBS * KM[HOME] ** decay), JOBS * 1.05 * PERSONS / JOBS.sum()
        return np.log(chances(utility, 1.0, capacity)[0][range(100), WORK[:100]]).sum()

    (best,) = estimated(result)
    assert result.summary["log_likelihood_priced"] == pytest.approx(priced(best), rel=1e-7)
    assert priced(best) > max(priced(best - 1e-3), priced(best + 1e-3))


def test_skims_stand_in_for_a_zones_file(region):
    region.model(term("car_time", 0.0), SIZE)
    result = fit(region, survey=SURVEY, skims=SKIMS.reset_index(), without=["zones"])
    assert_like(result, poisson(COUNTS, [TIMES[0]], np.log(JOBS)))


def test_facilities_give_the_jobs_without_any_plans(region):
    region.facilities([facility(IDS[n], tuple(POINTS[n]), JOBS[n]) for n in range(ZONES)])
    result = fit(region, survey=SURVEY, without=["jobs"])
    assert_like(result, poisson(COUNTS, [np.log(KM)], np.log(JOBS)))


@pytest.mark.parametrize("source", [{"survey": SURVEY}, {"flows": FLOWS}])
def test_a_holdout_is_judged_but_not_fitted(region, source):
    whole = fit(region, **source)
    (on_all,), (error,) = estimated(whole), estimated(whole, "std_err")
    result = fit(region, holdout=0.3, **source)
    held, (decay,) = result.summary["holdout"], estimated(result)
    assert held["observations"] + result.summary["observations"] == PERSONS
    assert held["observations"] == pytest.approx(120, abs=25)
    assert decay != pytest.approx(on_all, abs=1e-4)
    assert estimated(result, "std_err") == pytest.approx(error / 0.7**0.5, rel=0.1)
    total = (COUNTS * np.log(chances(np.log(JOBS * KM**decay))[0])).sum()
    assert held["log_likelihood"] + result.summary["log_likelihood"] == pytest.approx(total)


def test_the_mode_model_and_its_logsum_give_what_statsmodels_gives(region):
    def utilities(values, times):
        return np.append(0, values[:2]) + np.moveaxis(times, 0, -1) * values[2:]

    available, times = HAS_CAR[:, None] | (np.arange(3) > 0), TIMES[:, HOME, WORK]
    true = np.where(available, utilities([0.3, -0.4, -0.07, -0.05, -0.06], times), -np.inf)
    mode = draw(chances(true)[0], np.random.default_rng(2))
    survey = SURVEY.assign(mode=np.array(["Car", "bus", "walk"])[mode])
    result = fit(region, survey=survey, skims=SKIMS.reset_index(), model="logsum")
    own = np.eye(3)[:, None] * np.ones((PERSONS, 1))
    modes = conditional_logit(np.concatenate([own[1:], own * times.T]), mode, available)
    assert estimated(result)[1:] == pytest.approx(modes.params, rel=1e-5)
    assert estimated(result, "std_err")[1:] == pytest.approx(modes.bse, rel=1e-5)
    assert estimated(result, "robust_std_err")[1:] == pytest.approx(sandwich(modes), rel=1e-5)
    assert result.summary["mode_log_likelihood"] == pytest.approx(modes.model.loglike(modes.params))

    logsum = logsumexp(utilities(modes.params, TIMES[:, HOME]), axis=2, b=available[:, None])
    places = poisson(np.eye(ZONES)[WORK], [logsum], np.log(JOBS))
    assert estimated(result)[0] == pytest.approx(places.params[0], rel=1e-5)
    share = places.mu.reshape(PERSONS, ZONES)
    both = [x - (x * share).sum(axis=1, keepdims=True) for x in (logsum, np.log(TIMES[0, HOME]))]
    covariance = np.cov([x.ravel() for x in both], aweights=share.ravel())
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    found = result.summary["logsum_correlation"]["log(car_time)"]
    assert found == pytest.approx(correlation, abs=1e-4)


@pytest.mark.parametrize("delimiter", ",;")
def test_modes_may_be_numeric_codes(region, delimiter):
    modes = [
        f'[[mode]]\nname = "m{n}"\nincludes = ["{n}"]\nfixed = {fixed}'
        for n, fixed in ((1, "true"), (2, "false"))
    ]
    region.model(DECAY, term("mode_logsum", 1.0, fixed="true"), *modes)
    text = SURVEY.assign(mode=[1, 2, 2, 2] * 100).to_csv(sep=delimiter, index=False)
    result = fit(region, survey=region.write(None, "coded.csv", text))
    assert estimated(result)[-1] == pytest.approx(np.log(3), rel=1e-5)


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        (
            term("distance", 0.0, "odd", transform='"log"', unit=5),
            '"odd" is collinear with "decay"',
        ),
        (
            term("distance", 0.0, "odd", when="{ age = { from = 99 } }"),
            '"odd". The category is empty',
        ),
    ],
)
def test_a_term_that_cannot_be_estimated_is_named_and_held(region, extra, warning):
    region.model(DECAY, extra, SIZE)
    result = fit(region, survey=SURVEY.assign(age=40))
    assert warning in said(result, "model.idle_coefficients", "model.collinear")
    assert result.table("estimates")["status"].tolist() == ["estimated", "held", "fixed"]
    assert_like(result, poisson(COUNTS, [np.log(KM)], np.log(JOBS)))


@pytest.mark.parametrize("level", [0.1, 0.7, 3.3, 17.9])
def test_a_column_that_varies_only_between_unconnected_islands_is_held(region, level):
    side = np.arange(ZONES) < 3
    region.table("zones", "zone_id,x,y,rent", *zip(IDS, *POINTS.T, side * level, strict=True))
    region.model(term("car_time", 0.0), term("rent", 0.0), SIZE)
    skims = SKIMS.assign(car_time=np.where(side == side[:, None], TIMES[0], np.inf).ravel())
    result = fit(region, survey=SURVEY[side[HOME] == side[WORK]], skims=skims.reset_index())
    assert 'Held at their starting values: "rent"' in said(result, "model.idle_coefficients")


def changed(frame, **cells):
    """The table with other cells on line 5."""
    frame = frame.astype(object)
    frame.loc[3, list(cells)] = list(cells.values())
    return frame


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"survey": changed(SURVEY, origin="nowhere")}, 'line 5: zone "nowhere" is not in zones'),
        ({"survey": changed(SURVEY.assign(weight=1), weight=-2)}, "line 5: weight is -2"),
        ({"flows": changed(FLOWS, workers=-2)}, "line 5: workers is -2"),
        ({"flows": FLOWS.assign(workers=0)}, "no commute has a weight"),
        ({"flows": FLOWS.assign(origin="x" + FLOWS.origin)}, 'line 2: zone "xa" is not in zones'),
        (
            {"survey": SURVEY, "jobs": pd.DataFrame({"zone_id": IDS[1:], "jobs": 5})},
            f'line {np.argmax(WORK == 0) + 2}: the chosen zone "a" has no jobs',
        ),
        (
            {
                "survey": SURVEY,
                "model": "basic",
                "skims": SKIMS.mask(
                    SKIMS.assign(**dict.fromkeys(SKIMS, (IDS[HOME[0]], IDS[WORK[0]]) == PAIRS)),
                    np.inf,
                ).reset_index(),
            },
            f'line 2: the chosen zone "{IDS[WORK[0]]}" has no connection',
        ),
        ({"survey": SURVEY, "without": ["jobs"]}, "nothing says where the jobs are"),
        ({"survey": SURVEY, "without": ["zones"]}, "nothing says where the zones are"),
        ({"survey": SURVEY, "with_prices": True}, "whose number is not known"),
        ({"survey": SURVEY, "flows": FLOWS}, "needs one source"),
        ({"survey": SURVEY, "two_step": True}, "no free term with a scale"),
        ({"survey": SURVEY, "model": "singapore-2016"}, 'needs the column "income"'),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(region, settings, message):
    with pytest.raises(InputError, match=message):
        fit(region, **settings)
    assert not (region.folder / "fit").exists()


@pytest.mark.parametrize("stays", [HOME == WORK, HOME != WORK], ids=["always", "never"])
def test_a_fit_with_no_maximum_says_so_and_keeps_the_earlier_model(region, stays):
    earlier = (fit(region, survey=SURVEY).folder / "model.toml").read_bytes()
    region.model(DECAY, term("same_zone", 0.0, "stay", when="{ farmer = true }"), SIZE)
    with pytest.raises(InputError, match=r'"stay": the fit did not converge'):
        fit(region, survey=SURVEY.assign(farmer=stays))
    assert (region.folder / "fit/model.toml").read_bytes() == earlier
