"""A future year for Melun."""

import matsim_workplace as mw


def melun_future(config, folder, **settings):
    """Return the base and a future with a new quarter, a business park and high earners at home."""
    base = mw.assign(config, keep_current=True, out=folder / "base", no_report=True, **settings)
    zones, sample = base.table("zones").sort_values("resident_workers"), base.summary["sample"]
    new, more = zones.iloc[0], 0.15 * base.summary["workers"] / sample
    totals = zones.tail(3)[["zone_id"]].assign(
        workers=zones["resident_workers"].tail(3) / sample + more / 15
    )
    totals.loc[-1] = new["zone_id"], new["resident_workers"] / sample + 0.8 * more
    totals.to_csv(folder / "residents.csv", index=False)
    (folder / "park.csv").write_text(
        f"facility_id,x,y,jobs\npark,{new['x']},{new['y']},{more:.0f}\n"
    )
    (folder / "telework.csv").write_text("income_from,share\n4000,0.25\n")
    tables = {"residents": "residents", "add_jobs": "park", "telework": "telework"}
    return base, mw.assign(
        base=base.folder,
        out=folder / "future",
        **{k: folder / f"{v}.csv" for k, v in tables.items()},
    )
