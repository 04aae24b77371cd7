"""What must hold of a result. Each rule yields a sentence for each breach."""

import math
from collections import Counter, defaultdict
from statistics import fmean

from judge import point
from mixes.written import summary, table


def differences(what, stated, true, tolerance=1e-6):
    """Hold two mappings of numbers against each other. A missing number is zero."""
    for key in sorted({*stated, *true}):
        found, wanted = float(stated.get(key, 0)), true.get(key, 0)
        if not math.isclose(found, wanted, abs_tol=tolerance):
            yield f"{what}: {key} is {found:g}, not {wanted:g}"


def figures(what, stated, true, tolerance=1e-6):
    """Like `differences`, for just the keys of `true`."""
    return differences(what, {key: stated[key] for key in true}, true, tolerance)


def nobody_is_lost(run):
    if list(run.given.persons) != list(run.plans.persons):
        yield "the persons differ from the input's"
    if changed := run.workers.keys() ^ run.before.keys():
        yield f"workers are gained or lost: {sorted(changed)}"
    if [row["person_id"] for row in table(run.folder, "assignments")] != list(run.workers):
        yield "assignments.csv does not list the workers of the plans"
    if len(run.facilities) != len(run.facility_nodes):
        yield "a facility id is used twice"
    for name, person in run.given.persons.items():
        if name not in run.workers and person.raw != run.plans.persons[name].raw:
            yield f"no worker, but changed: {name}"


def the_right_workers_move(run):
    earlier = run.base.workers if run.base else run.before
    for name, worker in run.workers.items():
        was, status = run.before.get(name), run.rows[name]["status"]
        is_at_home = was and was.is_at_home and not run.options.get("move_home_workers")
        must_stay = not worker.home or is_at_home or worker.traits["group"] not in run.groups
        if name in run.movers and must_stay:
            yield f"placed, but should stay: {name}"
        if not must_stay and status not in ("assigned", "workplace_not_an_option"):
            yield f"should be placed: {name} is {status}"
        stays = name in run.stayers or run.options.get("keep_current")
        if stays and name in earlier and worker.work != earlier[name].work:
            yield f"moved, but should stay: {name} ({status})"


def assignments_agree(run):
    for name, worker in run.workers.items():
        row, workplace = run.rows[name], run.workplace_of(name)
        if (row["home_zone"], row["work_zone"]) != (worker.home_zone, worker.zone):
            yield f"other zones than in the plan: {name} works in {worker.zone}, but has {row}"
        if row["facility_id"] != (workplace or worker.facility or ""):
            yield f"another facility than in the plan: {name} is at {workplace}, but has {row}"
        if workplace and point(run.facilities[workplace]) != worker.work:
            yield f"not at the facility's point: {name}"
        if name in run.movers and not workplace:
            yield f"placed at no workplace: {name}"
        km = run.km(name)
        if km is not None and abs(float(row["distance_km"] or "inf") - km) > 0.002:
            yield f"another distance than in the plan: {name} has {km:.3f} km, but {row}"


def facilities_agree(run):
    stated = {name: run.stated(name, "Assigned") for name in run.workplaces}
    yield from differences("Assigned", stated, run.load(run.workers))
    for name in run.workplaces:
        if run.stated(name, "Zone") != run.zone_of(point(run.facilities[name])):
            yield f"Zone: {name} is not in {run.stated(name, 'Zone')}"


def _own_places(run):
    """The stayers who work at no workplace: at home, or in a zone with no job but added ones."""
    jobs = Counter(_expected_jobs(run, whole=False)[1])
    loose = (run.workers[name] for name in run.stayers if not run.workplace_of(name))
    return Counter(
        one.zone for one in loose if one.zone and (one.is_at_home or jobs[one.zone] < 1e-9)
    )


def _of_workplaces(run, column):
    """A column of zones.csv without those stayers."""
    own = run.column("own_places")
    return {zone: value - own[zone] for zone, value in run.column(column).items()}


def zones_agree(run):
    workers = run.workers
    for column, true in {
        "resident_workers": Counter(one.home_zone for one in workers.values() if one.home),
        "assigned": Counter(one.zone for one in workers.values() if one.zone),
        "stayers": Counter(workers[name].zone for name in run.stayers if workers[name].zone),
        "own_places": _own_places(run),
    }.items():
        yield from differences(column, run.column(column), true)
    yield from differences("capacity", _of_workplaces(run, "capacity"), run.by_zone(run.capacity))


def _flows(run, names):
    workers = (run.workers[name] for name in names)
    return Counter((one.home_zone, one.zone) for one in workers if one.home and one.work)


def _by_pair(rows, column):
    return {(row["origin"], row["destination"]): row[column] for row in rows}


def flows_agree(run):
    stated = _by_pair(table(run.folder, "flows"), "workers")
    return differences("workers", stated, _flows(run, run.workers))


def _changed(before, after, field):
    """Those who are workers on both sides, and whose `field` differs."""
    return [
        name
        for name, worker in after.items()
        if name in before and getattr(before[name], field) != getattr(worker, field)
    ]


def _mean_km(run, names):
    return fmean(km for name in names if (km := run.km(name)) is not None)


def _moves(base, run):
    return {
        "changed_zone": len(_changed(base.workers, run.workers, "zone")),
        "changed_facility": len(_changed(base.workers, run.workers, "work")),
    }


def summary_agrees(run):
    true = {
        "persons": len(run.plans.persons),
        "workers": len(run.workers),
        "assigned": len(run.movers),
        "moved": len(_changed(run.before, run.workers, "work")),
        "mean_distance_km": _mean_km(run, run.movers),
    }
    yield from figures("summary", run.summary, true, 0.002)
    statuses = Counter(run.rows[name]["status"] for name in run.stayers)
    yield from differences("stayed_put", run.summary["stayed_put"], statuses)
    if run.base:
        yield from figures("base", run.summary["base"], _moves(run.base, run))


def limits_hold(run):
    movers, stayers = run.load(run.movers), run.load(run.stayers)
    over = {
        name: max(movers[name] - max(limit - stayers[name], 0), 0)
        for name, limit in run.capacity.items()
    }
    if run.options.get("method", "exact") == "exact":
        yield from differences("movers over a limit", over, {})
        yield from figures("method exact", run.summary, {"over_capacity": 0})
    # The files do not show which place a stayer fills who works at no workplace.
    unseen = sum(not run.workplace_of(name) for name in run.stayers)
    for key, seen in {
        "over_capacity": sum(over.values()),
        "stayers_over_capacity": sum(max(n - run.capacity[at], 0) for at, n in stayers.items()),
    }.items():
        if not seen <= run.summary[key] <= seen + unseen:
            yield f"{key}: the summary has {run.summary[key]}, and the files {seen:g}"
    # Whoever works at a home that is no workplace fills no place.
    filling = (one for n, one in run.workers.items() if run.workplace_of(n) or not one.is_at_home)
    assigned, capacity = Counter(one.zone for one in filling), run.column("capacity")
    excess = sum(max(assigned[zone] - limit, 0) for zone, limit in capacity.items() if limit)
    if excess > run.summary["over_capacity"] + run.summary["stayers_over_capacity"]:
        yield f"the zones have more excess than the summary: {excess:g}"


def _given_jobs(run):
    """The input's jobs, as (zone, sector, jobs, whether they are at a home)."""
    city = run.city
    if city.source != "plans":
        return [(site.zone, site.sector, site.jobs, False) for site in city.jobs]
    sectors = {site.point: site.sector for site in city.sites}
    listed = {site.point for site in run.added + city.external}
    counted = [
        (one.zone, sectors.get(one.work), 1 / city.sample, one.is_at_home)
        for one in run.before.values()
        if one.work
        and one.work not in listed
        and not (one.is_at_home and run.options.get("move_home_workers"))
    ]
    return _target_jobs(run, counted) if city.flows else counted


def _target_jobs(run, counted):
    """Each district's arrivals under the target's shares, spread like the jobs `counted` in the plans."""
    city, arrivals, held = run.city, Counter(), Counter()
    for one in run.before.values():
        if one.home and (run.options.get("move_home_workers") or not one.is_at_home):
            row = {p: n for p, n in city.flows.items() if p[0] == city.districts.get(one.home_zone)}
            for (_, end), workers in (row or city.flows).items():
                arrivals[end] += workers / sum((row or city.flows).values()) / city.sample
        elif not one.is_at_home:
            held[one.zone] += 1 / city.sample
    weights, idle = [job for job in counted if not job[3]], _idle_sectors(run)
    by_zone, by_district, jobs = Counter(), Counter(), [job for job in counted if job[3]]
    for zone, _, size, _ in weights:
        by_zone[zone] += size
        by_district[city.districts[zone]] += size
    for zone, district in city.districts.items():
        even = 1 / list(city.districts.values()).count(district)
        share = by_zone[zone] / by_district[district] if by_district[district] else even
        total = arrivals[district] * share + held[zone]
        own = [(sector, size / by_zone[zone]) for at, sector, size, _ in weights if at == zone]
        own = own or [(sector, 1 / len(idle[zone])) for sector in idle[zone]] or [(None, 1)]
        jobs += [(zone, sector, total * part, False) for sector, part in own]
    return _in_all_sectors(jobs, city.external) if city.is_matched else jobs


def _idle_sectors(run):
    """By zone, the sector of each workplace that is no home and not added."""
    sectors, found = {site.point: site.sector for site in run.city.sites}, defaultdict(list)
    for name in run.workplaces:
        if not (run.stated(name, "IsHome") or run.stated(name, "IsAdded")):
            found[run.stated(name, "Zone")].append(sectors.get(point(run.facilities[name])))
    return found


def _in_all_sectors(jobs, external):
    """Share the jobs that have no sector, but for those at homes, as the others are."""
    totals, shared = Counter(), []
    for sector, size in [job[1:3] for job in jobs] + [(at.sector, at.jobs) for at in external]:
        totals[sector] += size * bool(sector)
    for zone, sector, size, is_home in jobs:
        parts = {sector: 1} if sector or is_home else +totals
        shared += [(zone, own, size * n / sum(parts.values()), is_home) for own, n in parts.items()]
    return shared


def _expected_jobs(run, whole=True):
    """Each zone's jobs, and those open to residents. Only the `whole` has homes and added jobs."""
    city, given = run.city, _given_jobs(run)
    given += [(site.zone, site.sector, site.jobs, False) for site in city.external]
    share = defaultdict(lambda: 1 - run.options.get("in_commuter_share", 0))
    share |= {site.zone: 1 for site in city.external}
    for zone, held in city.in_commuters.items():
        share[zone] = 1 - held / sum(site.jobs for site in city.jobs if site.zone == zone)
    replaced, others = Counter(), Counter()
    if run.options.get("other_jobs") == "scale":
        for site in run.added:
            replaced[city.is_matched and site.sector] += site.jobs
    for zone, sector, size, is_home in given:
        others[city.is_matched and sector] += size * share[zone] * (not is_home)
    jobs, open_jobs = Counter(), Counter()
    for zone, sector, size, is_home in given:
        group = city.is_matched and sector
        left = size if is_home or not size else size * (1 - replaced[group] / others[group])
        jobs[zone] += left
        # Under --match, nobody can take a job that has no sector.
        is_open = whole if is_home else sector or not city.is_matched
        open_jobs[zone] += left * share[zone] * bool(is_open)
    for site in run.added if whole else ():
        jobs[site.zone] += site.jobs
        open_jobs[site.zone] += site.jobs
    return jobs, open_jobs


def limits_fit_the_input(run):
    city, (jobs, open_jobs) = run.city, _expected_jobs(run)
    # Under a table by zone, a home keeps its workers' jobs even if the table has fewer.
    homes = sum(one.is_at_home for one in run.before.values()) * (city.source == "by zone")
    is_scaled = run.options.get("other_jobs") == "scale"
    if not (homes and is_scaled):
        yield from differences("jobs", run.column("jobs"), jobs, 0.01)
    if run.is_raised:
        return
    rounding = (2 if city.is_matched else 1) - 1e-6
    if ratio := run.options.get("jobs_per_worker"):
        if not run.base:
            total, wanted = (
                sum(run.capacity.values()),
                ratio * sum(bool(one.work) for one in run.workers.values()),
            )
            yield from differences("--jobs-per-worker", {"all": total}, {"all": wanted}, rounding)
        return
    places = {zone: size * city.sample for zone, size in open_jobs.items()}
    yield from differences("capacity", _of_workplaces(run, "capacity"), places, rounding + homes)
    for site in run.added:
        wanted = {site.name: site.jobs * city.sample}
        yield from figures("added capacity", run.capacity, wanted, 1 - 1e-6)


def sectors_hold(run):
    city = run.city
    if not city.is_matched:
        return
    by_point = {site.point: site.sector for site in run.added + city.external}
    if city.source != "by zone":
        by_point |= {site.point: site.sector for site in city.sites}
    by_zone = {(site.zone, site.sector) for site in city.jobs}
    earlier = run.base.workers if run.base else run.before
    for name in sorted(run.movers):
        one, sector = run.workers[name], run.workers[name].traits["sector"]
        if one.work in by_point:
            is_own = by_point[one.work] == sector
        else:
            is_own = city.source == "by zone" and (one.zone, sector) in by_zone
            is_own |= city.source == "plans" and bool(city.flows)  # which has jobs of all there
        if not is_own:
            was = name in earlier and earlier[name].work == one.work
            yield f"{'stays in' if was else 'takes'} a job of another sector: {name}"
    rows = table(run.folder, "sectors")
    placed = Counter((run.workers[n].traits["sector"], run.workers[n].zone) for n in run.movers)
    assigned = {(row["sector"], row["zone_id"]): float(row["assigned"]) for row in rows}
    capacity = {(row["sector"], row["zone_id"]): float(row["capacity"] or "inf") for row in rows}
    for key, count in placed.items():
        if count > assigned.get(key, 0):
            yield f"sectors.csv lacks movers: {key} has {count}"
        if count > capacity.get(key, 0) and run.options.get("method", "exact") == "exact":
            yield f"movers over a sector's limit: {key} has {count}"
    for column, values in {"assigned": assigned, "capacity": capacity}.items():
        totals = Counter()
        for (_, zone), value in values.items():
            totals[zone] += value
        yield from differences(
            f"sectors.csv's sum of {column}", totals, _of_workplaces(run, column)
        )


def added_jobs_agree(run):
    if not run.added:
        return
    rows, load = table(run.folder, "added_jobs"), run.load(run.workers)
    assigned = {site.name: load[site.name] for site in run.added}
    capacity = {site.name: run.capacity[site.name] for site in run.added}
    jobs = {site.name: site.jobs for site in run.added}
    for column, true in {"assigned": assigned, "capacity": capacity, "jobs": jobs}.items():
        yield from differences(column, {row["facility_id"]: row[column] for row in rows}, true)
    listed = Counter()
    for row in table(run.folder, "added_workers"):
        listed[row["facility_id"]] += int(row["workers"])
    yield from differences("added_workers.csv", listed, assigned)
    totals = {"assigned": sum(assigned.values()), "capacity": sum(capacity.values())}
    yield from figures("summary", run.summary["added_jobs"], totals)


OF_A_RESULT = (
    nobody_is_lost,
    the_right_workers_move,
    assignments_agree,
    facilities_agree,
    zones_agree,
    flows_agree,
    summary_agrees,
    limits_hold,
    limits_fit_the_input,
    sectors_hold,
    added_jobs_agree,
)


def comparison_agrees(run, folder):
    """`folder` holds the comparison of a run with its base."""
    base, stated = run.base, summary(folder)
    both = base.workers.keys() & run.workers.keys()
    counts = _moves(base, run) | {"workers": len(both)}
    means = {
        "mean_distance_km_before": _mean_km(base, both),
        "mean_distance_km_after": _mean_km(run, both),
    }
    yield from figures("summary", stated, counts | means, 0.002)
    moved = [row["person_id"] for row in table(folder, "moved")]
    if moved != _changed(base.workers, run.workers, "work"):
        yield f"moved.csv lists others than moved: {moved}"
    zones, flows = table(folder, "zones"), table(folder, "flows")
    for when, side in {"before": base, "after": run}.items():
        for name in ("jobs", "capacity", "assigned"):
            found = {row["zone_id"]: row[f"{name}_{when}"] or "inf" for row in zones}
            yield from differences(f"zones.csv's {name}_{when}", found, side.column(name))
        modes = {"all": sum(float(row[when]) for row in table(folder, "modes"))}
        yield from differences(f"modes.csv's {when}", modes, {"all": len(both)})
    change = _flows(run, both)
    change.subtract(_flows(base, both))
    yield from differences("flows.csv", _by_pair(flows, "change"), change)
    groups = defaultdict(Counter)
    for row in table(folder, "groups"):
        groups[row["by"]].update({key: float(row[key]) for key in counts})
    for by, totals in groups.items():
        yield from differences(f"groups.csv by {by}", totals, counts)


def nothing_changes(run, folder):
    """`run` repeats its base, and `folder` holds their comparison."""
    if moved := _changed(run.base.workers, run.workers, "work"):
        yield f"workers moved: {moved}"
    if found := run.summary["base"]["differences"]:
        yield f"differences are reported: {found}"
    yield from differences("Capacity", run.capacity, run.base.capacity)
    for row in table(folder, "groups"):
        for key in ("welfare_change_min", "logsum_change_min"):
            if abs(float(row[key] or 0)) > 0.01:
                yield f"{key}: {row[key]} for {row['by']} {row['group']}"
