"""The example city at benchmark sizes, made once and kept in the work folder."""

import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from isal import igzip

from benchmarks.measure import Cost, run, tool
from matsim_workplace.commands.example.command import write_city
from matsim_workplace.commands.example.commutes import STOP_SHARE
from matsim_workplace.journal import Journal

SINGAPORE, ZONES = 5_400_000, 1087
PLANS = "population.xml.gz"
_COPY = """import shutil, sys
from isal import igzip
with igzip.open(sys.argv[1]) as source, igzip.open(sys.argv[2], "wb") as target:
    shutil.copyfileobj(source, target, 1 << 22)"""
_LEG = re.compile(rb'<leg mode="(\w+)" />')
_ROUTED = b"""<leg mode="%s">
\t\t\t\t<attributes>
\t\t\t\t\t<attribute name="routingMode" class="java.lang.String">%s</attribute>
\t\t\t\t</attributes>
\t\t\t\t%s
\t\t\t</leg>"""


def _made_once(folder: Path, make: Callable[[Path], object]) -> Path:
    if not folder.exists():
        shutil.rmtree(unfinished := folder.with_suffix(".part"), ignore_errors=True)
        unfinished.mkdir(parents=True)
        make(unfinished)
        unfinished.rename(folder)
    return folder


def city(work: Path, persons: int, zones: int = ZONES, *, stops: bool = False) -> Path:
    """Return the folder of a city. With `stops`, half of the workers stop at a shop."""
    return _made_once(
        work / f"city-{persons}-{zones}{'-stops' * stops}",
        lambda own: write_city(
            own, persons, zones, 0, Journal(), stop_share=0.5 if stops else STOP_SHARE
        ),
    )


def blocks_of(folder: Path) -> Iterator[bytes]:
    """Yield what stands before the persons, blocks of whole persons, and what follows them."""
    with igzip.open(folder / PLANS) as file:
        head, mark, rest = file.read(1 << 12).partition(b"\n\t<person ")
        yield head
        rest = mark + rest
        while block := file.read(1 << 22):
            text, end, rest = (rest + block).rpartition(b"</person>")
            yield text + end
        yield rest


def with_plans(source: Path, name: str, blocks: Iterable[bytes]) -> Path:
    """Return a copy of a city with other plans."""

    def make(folder: Path) -> None:
        shutil.copytree(source, folder, ignore=shutil.ignore_patterns(PLANS), dirs_exist_ok=True)
        with igzip.open(folder / PLANS, "wb") as file:
            file.writelines(blocks)

    return _made_once(source.with_name(f"{source.name}-{name}"), make)


def diaries(work: Path, persons: int) -> Path:
    """Return the city with stops as after a MATSim run: with routes, and three plans a person."""
    source, dice = city(work, persons, stops=True), np.random.default_rng(0)
    drawn = (dice.integers(1, 2000, dice.integers(5, 60)).astype("S") for _ in range(10_007))
    routes = cycle(
        b'<route type="links" start_link="%s" end_link="%s">%s</route>'
        % (own[0], own[-1], b" ".join(own))
        for own in drawn
    )

    def three(plan: re.Match[bytes]) -> bytes:
        return plan[0] + (b'\n\t\t<plan score="99.5" selected="no">' + plan[1]) * 2

    def routed(text: bytes) -> bytes:
        text = re.sub(rb'(?s)<plan selected="yes">(.*?</plan>)', three, text)
        return _LEG.sub(lambda leg: _ROUTED % (leg[1], leg[1], next(routes)), text)

    return with_plans(source, "routed", map(routed, blocks_of(source)))


def tenfold(source: Path) -> Path:
    """Return a city with each person ten times, streamed so that it is never in memory."""

    def blocks() -> Iterator[bytes]:
        yield next(blocks_of(source))
        for copy in range(10):
            for text in filter(lambda text: b"</person>" in text, blocks_of(source)):
                yield text.replace(b'<person id="', b'<person id="%d_' % copy)
        yield b"\n</population>\n"

    return with_plans(source, "tenfold", blocks())


def zone_shapes(folder: Path) -> np.ndarray:
    """Return a city's zones, in the order of their ids."""
    return shapely.get_parts(shapely.from_geojson((folder / "zones.geojson").read_text()))


def skims_of(folder: Path) -> Path:
    """Return a long table of a city's times."""
    path = folder.with_name(f"{folder.name}-skims.csv")
    if not path.exists():
        shapes = zone_shapes(folder)
        centres = shapely.get_coordinates(shapely.centroid(shapes))
        km = np.hypot(*(centres[:, None] - centres).T).ravel() / 1000 + 0.2
        ids = [f"Z{number:0{len(str(len(shapes)))}}" for number in range(1, len(shapes) + 1)]
        pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
        times = {"car_time": 3 + 2 * km, "pt_time": 10 + 3.5 * km}
        pd.DataFrame(times, pairs).round(2).to_csv(path)
    return path


def assign(folder: Path, *options: object) -> Cost:
    """Run ``assign`` on a city with the paper's model, skims from a file and no report."""
    if not {"--model", "--base"} & {*options}:
        options = *options, "--model", "singapore-2016"
    return default_run(folder, *options)


def default_run(folder: Path, *options: object) -> Cost:
    """Do the same with no model named."""
    out = folder.with_name("out")
    return tool(
        "assign", folder, "--skims", skims_of(folder), "--no-report", "--out", out, *options
    )


def slower_skims(folder: Path) -> Path:
    """Return those times with five minutes more for the car trips into a tenth of the zones."""
    skims, path = pd.read_csv(skims_of(folder)), folder.with_name("slower-skims.csv")
    zones = skims.destination.unique()
    skims.loc[skims.destination.isin(zones[: len(zones) // 10]), "car_time"] += 5
    skims.to_csv(path, index=False)
    return path


def floor(folder: Path) -> Cost:
    """Only unpack a city's plans and pack them again, with isal on one thread."""
    return run(sys.executable, "-c", _COPY, folder / PLANS, folder.with_name("copy.gz"))
