"""Road pricing files, and the skims of a town."""

import pandas as pd
from builders import element

import matsim_workplace


def toll_file(town, kind, links, *general):
    """`links` maps an id to its own costs. A cost is (start, end, amount)."""

    def costs(own):
        return "".join(element("cost", start_time=s, end_time=e, amount=a) for s, e, a in own)

    listed = "\n".join(element("link", costs(own), id=name) for name, own in links.items())
    body = element("links", f"\n{listed}\n") + costs(general)
    return town.write("tolls", "toll.xml", element("roadpricing", body, type=kind, name="test"))


def skims(town, name="skims.csv", **settings):
    path = matsim_workplace.skim(**town.settings | settings, out=town.folder / name)
    return pd.read_csv(path).set_index(["origin", "destination"])
