"""Tell by its name whether an activity's attribute is about where the activity is."""

import re
from functools import cache

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PLACE = re.compile(
    r"(work|act|dest)?("
    r"[xyz]|xy|lat|lon|lng|latitude|longitude|[xy]?coord(inate)?[xy]?|easting|northing|elevation"
    r"|altitude|geom|geometry|geohash|wkt|point|position|loc|location|place|site|poi|address|street"
    r"|link|node|facility|building|parcel|osm|landuse|land|urban|rural|regiostar"
    r"|[a-z]*zone|zona|zoning|taz|maz|cell|grid|hex|area|tract|block|geoid|fips|puma|[lm]soa|nuts"
    r"|municipality|municipal|muni|mun|commune|gemeinde|gem|city|town|village|district|borough|ward"
    r"|neighbou?rhood|quarter|quartier|bezirk|(land)?kreis|county|[ck]anton|province|region|country"
    r"|departement|iris|insee|ags|ars|bfs|zip|post(al)?code|postal|plz"
    r")(s|id|code|name|type|no|nr)?"
)
# These are about another place or about time, whatever else the name holds.
_ELSEWHERE = {"home", "residence", "origin", "previous", "prev", "next", "duration", "time"}


_OF_WORK = re.compile(r"workplace|work(?!er)|job|office|commut(e|ing)")
_LENGTHS = ("distance", "dist", "km")


def is_about_place(name: str) -> bool:
    """Tell ``zoneId`` and ``coord_x`` from ``typicalDuration`` and ``home_zone``."""
    words = {word.lower() for word in _WORDS.findall(name)}
    return not words & _ELSEWHERE and any(map(_PLACE.fullmatch, {*words, name.lower()}))


@cache
def names_workplace(name: str, activity: str) -> bool:
    """Tell a person's ``workZone`` and ``work_x`` from ``homeZone`` and ``workStatus``."""
    words = [word.lower() for word in _WORDS.findall(name)]
    ours = _OF_WORK if activity == "work" else re.compile(f"{re.escape(activity.lower())}|school")
    if {*words} & _ELSEWHERE or not (found := next(filter(None, map(ours.match, words)), None)):
        return False
    rest = [found.string[found.end() :], *(word for word in words if word != found.string)]
    is_id = words in (["workplace"], ["workplace", "id"])
    return is_id or any(_PLACE.fullmatch(word) or word in _LENGTHS for word in rest)


_NOT_PERSONAL = re.compile(
    r"ids?|uu?id|key|index|serial|seed|random|vehicles?|weight|score|plans?|routes?|legs?|trips?"
    r"|commut\w*|pendl\w*|workplace|arbeits(ort|weg|platz)\w*|dist(ance)?|km|miles|length|travel|tt"
    r"|mode|parking|dest(ination)?|employer|firm|company"
)


@cache
def is_personal(name: str) -> bool:
    """Tell ``sex`` and ``partTime`` from ids, and from what describes a place or the commute."""
    words = {name.lower(), *(word.lower() for word in _WORDS.findall(name))}
    is_other = any(_NOT_PERSONAL.fullmatch(word) or _PLACE.fullmatch(word) for word in words)
    return not (
        is_other
        or re.fullmatch(r"(?i)(p|per|person|h|hh|household)id", name)
        or names_workplace(name, "work")
    )


@cache
def names_home(name: str) -> bool:
    """Tell a person's ``homeZone`` and ``home_x`` from ``homeOwner``."""
    words = {word.lower() for word in _WORDS.findall(name)}
    return bool(words & {"home", "residence"}) and any(map(_PLACE.fullmatch, words))
