"""Of a random population, `assign` changes only the moved activities and their trips."""

import random
from xml.sax.saxutils import escape

import pytest
from builders import facility
from judge import content
from lxml import etree

from matsim_workplace.formats.xml import document

PLACE = {"x", "y", "z", "link", "facility"}
DTDS = {4: "plans_v4", 5: "population_v5", 6: "population_v6"}
TEXTS = ["a", "é", "東", " ", "&", "<", ">", '"', "'", "</person>", "<person id='9'>", "]]>", "😀"]
NOISE = ["<!-- <person id='0'><act type='work'/> -->", "<?note </plan> ?>", "<!---->"]


class Author:
    """Writes a random valid population, with every liberty that XML allows."""

    def __init__(self, seed):
        self.draw, self.version = random.Random(seed), 4 + seed % 3
        self.gaps = self.draw.choice([[""], ["\n\t"], ["\r\n  "], ["", " ", "\n\n", *NOISE]])

    def maybe(self, value, chance=0.5):
        return value if self.draw.random() < chance else None

    def words(self):
        return "".join(self.draw.choices(TEXTS, k=self.draw.randint(1, 4)))

    def text(self):
        text = self.words()
        return self.maybe(f"<![CDATA[{text.replace(']]>', '')}]]>", 0.3) or escape(text)

    def tag(self, tag, children=(), text="", **values):
        choose, pairs = self.draw.choice, []
        for name, value in values.items():
            if value is not None:
                quote = choose("\"'")
                written = escape(
                    str(value), {quote: f"&#{ord(quote)};", "w": choose(["w", "&#x77;"])}
                )
                space, equals = choose([" ", "\n\t", "  "]), choose(["=", "=", " = "])
                pairs.append(f"{space}{name}{equals}{quote}{written}{quote}")
        self.draw.shuffle(pairs)
        inner = text + "".join(choose(self.gaps) + child for child in children if child)
        start = f"<{tag}{''.join(pairs)}{choose(['', ' '])}"
        return (
            f"{start}>{inner}</{tag}{choose(['', ' '])}>"
            if inner or self.maybe(1)
            else start + "/>"
        )

    def attributes(self, **texts):
        texts = texts or self.maybe({"note": self.text()})
        if self.version < 6 or not texts:
            return None
        kind = {"class": "java.lang.String"}
        parts = [
            self.tag("attribute", text=text, name=name, **kind) for name, text in texts.items()
        ]
        return self.tag("attributes", parts)

    def activity(self, kind):
        x, y = (
            self.draw.choice(["{}", "{}.50", "{}e0"]).format(self.draw.randrange(500, 9000))
            for _ in "xy"
        )
        return self.tag(
            "activity" if self.version == 6 else "act",
            [self.attributes()],
            type=kind,
            x=x,
            y=y,
            link=self.maybe(self.words()),
            end_time=self.maybe(self.draw.choice(["7:30", "17:00:00", "25:00:01"])),
            **{"dur" if self.version == 4 else "max_dur": self.maybe("01:00:00")},
        )

    def trip(self):
        mode = self.draw.choice(["car", "pt", "walk"])

        def leg(own):
            route = self.maybe(self.tag("route", text=self.text()))
            parts = [self.attributes(routingMode=mode), route]
            return self.tag("leg", parts, mode=own, trav_time=self.maybe("00:10:00"))

        if self.version == 6 and mode != "walk" and self.maybe(1):
            return [leg("walk"), self.activity(f"{mode} interaction"), leg(mode)]
        return [leg(mode)] if self.maybe(1, 0.9) else []

    def plan(self, selected):
        stops = self.draw.choices(
            ["work", "work", "shop", "home", "leisure"], k=self.draw.randint(0, 4)
        )
        steps = [self.attributes(), self.activity("home")]
        for kind in stops:
            steps += [*self.trip(), self.activity(kind)]
        steps += self.maybe(self.trip()[-1:], 0.1) or []
        marked = "yes" if selected else self.maybe("no")
        return self.tag("plan", steps, selected=marked, score=self.maybe("-1.5"))

    def person(self, number):
        count = self.draw.randint(0, 3)
        chosen = self.draw.randint(0, count)  # past the end, none is marked
        plans = [self.plan(n == chosen) for n in range(count)]
        age = self.maybe(40) if self.version < 6 else None
        return self.tag(
            "person", [self.attributes(), *plans], id=f"{number}{self.words()}.", age=age
        )

    def population(self):
        root = "plans" if self.version == 4 else "population"
        encoding = self.draw.choice(["utf-8", "utf-8", "utf-16"])
        doctype = self.maybe(f'<!DOCTYPE {root} SYSTEM "{DTDS[self.version]}.dtd">', 0.7) or ""
        body = self.tag(root, [self.attributes(), *map(self.person, range(50))])
        return f'<?xml version="1.0" encoding="{encoding}"?>{doctype}{body}<!--end-->'.encode(
            encoding
        )


def exact(node):
    return etree.tostring(node, with_tail=False)


def day(plan):
    """Return a plan's activities, and the steps that follow each."""
    stops, trips = [], []
    for step in plan.iterchildren("act", "activity", "leg"):
        if step.tag == "leg" or step.get("type").endswith(" interaction"):
            trips[-1].append(step)
        else:
            stops.append(step)
            trips.append([])
    return stops, trips


def but(node, names):
    return {name: value for name, value in node.items() if name not in names}


def beside(node, *tags):
    return [exact(child) for child in node if child.tag not in tags]


def check_moved(before, after, workplace):
    assert (before.items(), beside(before, "plan")) == (after.items(), beside(after, "plan"))
    (new,) = after.findall("plan")
    old = (before.findall("plan[@selected='yes']") or before.findall("plan"))[0]
    assert dict(new.attrib) == but(old, {"score"})
    assert list(map(exact, old.findall("attributes"))) == list(
        map(exact, new.findall("attributes"))
    )
    (old_stops, old_trips), (stops, trips) = day(old), day(new)
    moved = [stop.get("facility") == workplace for stop in stops]
    assert any(moved)
    for was, stop, has_moved in zip(old_stops, stops, moved, strict=True):
        if has_moved:
            assert was.get("type") == "work"
            assert (but(was, PLACE), beside(was)) == (but(stop, PLACE), beside(stop))
            assert (float(stop.get("x")), stop.get("link")) == (int(workplace), None)
        else:
            assert exact(was) == exact(stop)
    for number, (was, trip) in enumerate(zip(old_trips, trips, strict=True)):
        # Before version 6 no leg has a routingMode, so every trip is left for MATSim to route.
        if was and (any(moved[number : number + 2]) or stops[0].tag == "act"):
            (leg,) = trip
            assert (leg.items(), leg.find("route")) == ([("mode", was[-1].get("mode"))], None)
        else:
            assert list(map(exact, was)) == list(map(exact, trip))


@pytest.mark.parametrize("seed", range(24))
def test_all_but_the_moved_activities_and_their_trips_survives(town, monkeypatch, seed):
    monkeypatch.setattr(document, "CHUNK_BYTES", 1 << 22 if seed % 2 else 9001)
    town.write("population", "plans.xml", "").write_bytes(data := Author(seed).population())
    town.facilities([facility(x, (x, 100), 15) for x in range(1000, 5000, 1000)])
    result = town.assign(
        move_stops=False, change_modes=False, shift_departures=False, model="basic"
    )
    table = result.table("assignments")
    table = table.query("status == 'assigned'")
    workplaces = dict(zip(table["person_id"], table["facility_id"], strict=True))
    before, after = map(etree.fromstring, (data, content(result.folder / "plans.xml.gz")))

    assert len(workplaces) > 2
    assert (before.tag, beside(before, "person")) == (after.tag, beside(after, "person"))
    assert after.getnext().text == "end"
    for old, new in zip(before.iterfind("person"), after.iterfind("person"), strict=True):
        assert old.tail == new.tail
        if old.get("id") in workplaces:
            check_moved(old, new, workplaces.pop(old.get("id")))
        else:
            assert exact(old) == exact(new)
    assert workplaces == {}
