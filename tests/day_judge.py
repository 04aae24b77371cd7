"""Measure the workers' days in a population file, sharing no code with the product."""

from collections import Counter

from judge import HOME, WORK


def has_stops_on_the_way(someone):
    kinds = "".join(
        "H" if HOME.fullmatch(kind) else "W" if WORK.fullmatch(kind) else "s"
        for kind in (stop.get("type") for stop in someone.day[0])
    )
    while "ss" in kinds:
        kinds = kinds.replace("ss", "s")
    return "HsW" in kinds or "WsH" in kinds


def measured(persons):
    """Total km, and km and trips by mode."""
    total = Counter()
    for someone in persons:
        for mode, km in zip(someone.modes, someone.trip_km, strict=False):
            total.update({"km": km, f"km by {mode}": km, "trips": 1, f"trips by {mode}": 1})
    return total


def changes(before, afters):
    """The mean change over some results: km as ratios, and the largest in a mode's share."""
    found = {}
    with_stops = [name for name, someone in before.workers.items() if has_stops_on_the_way(someone)]
    for label, names in (("with stops, ", with_stops), ("", before.workers)):
        old = measured(before.persons[name] for name in names)
        new = measured(after.persons[name] for after in afters for name in names)
        found |= {
            label + k: new[k] / len(afters) / old[k] - 1 for k in ("km", "km by car") if old[k]
        }
    modes = [key for key in old | new if key.startswith("trips by")]
    shares = (new[mode] / new["trips"] - old[mode] / old["trips"] for mode in modes)
    return found | {"share": max(shares, key=abs)}
