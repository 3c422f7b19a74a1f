"""The words by which columns are known, and the matching of species' names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _with_ids(*stems: str) -> tuple[str, ...]:
    ends = ("", "id", "name", "code", "no", "nr", "number", "node", "patch", "site")
    return tuple(stem + end for stem in stems for end in ends) + tuple(f"id{s}" for s in stems)


GENERATIONS = _words(
    "generation time year gen t yr years generations step timestep census season period"
)
CALENDAR = _words("date datetime eventdate sampledate surveydate censusdate timestamp")
SHORT_UNITS = _words("month week day days weeks months")  # a generation may take several
CLOCKS = GENERATIONS + CALENDAR + SHORT_UNITS
PLACES = _words("patch site node plot location locality pond island reef station population")
IDS = ("id", *_with_ids(*PLACES), "name", "code", "label", "fid", "objectid")
ROW_NUMBERS = _words("index rownames rowname row rowid unnamed0")
SOURCES = _with_ids("from", "source", "origin", "src", "start", "donor", "release")
SOURCES += ("node1",)
TARGETS = _with_ids("to", "target", "destination", "dest", "dst", "sink", "end", "recipient")
TARGETS += ("node2",)
WEIGHTS = _words("weight conductance connectivity strength rate flow value probability prob")
EASTINGS = _words("x easting east utme utmx xutm utmeasting xcoord coordx pointx coordsx1 xm")
NORTHINGS = _words("y northing north utmn utmy yutm utmnorthing ycoord coordy pointy coordsx2 ym")
LONGITUDES = _words("lon long longitude lng decimallongitude londd longdd")
LATITUDES = _words("lat latitude decimallatitude latdd")
COORDINATES = EASTINGS + NORTHINGS + LONGITUDES + LATITUDES
SPECIES = _words("species taxon sp spp variable stage scientificname speciesname name")
COUNTS = _words("count counts abundance density number value n total individuals individualcount")
KNOWN = frozenset(
    CLOCKS + IDS + SOURCES + TARGETS + WEIGHTS + COORDINATES + SPECIES + COUNTS + ("area",)
) - {"n", "t"}

DISTANCE = re.compile(
    r"dist|length|^gap|separation|^len$|^d?(km|m)$|met(er|re)s|cost|^lc[dp]|^cwd|euclid|^d$"
)
RESISTANCE = re.compile(r"resist|^effres|^res$|friction|ohm")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^#]*\w ?/ ?\w.*|.*\bper\b.*|%|°.?|[kcm]?m[2²]?|ha|k?g|ind(ividuals|s)?\.?|no\.|"
    r"deg(rees)?|units?|-|<\w+>"
)
_GENERIC = re.compile(r"(v|x|var|col|column|species|sp)?\d+")


def name_key(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold().lstrip("#"))


def word_key(name: str) -> str:
    """Looser: without punctuation, or a unit in brackets."""
    return re.sub(r"\W", "", re.sub(r"(?<=.)[(\[].*[)\]]", "", name_key(name)))


def is_row_number(name: str) -> bool:
    """As R and pandas call the column that they put first."""
    return name in ("", "...1") or word_key(name) in ROW_NUMBERS


def is_generic(names: Iterable[str]) -> bool:
    """As V1, V2 or "species 1" are: they tell no more than a position does."""
    return all(_GENERIC.fullmatch(word_key(name)) for name in names)


def are_a_pair(first: str, second: str) -> bool:
    """As patch1 and patch2, or site_a and site_b, are."""
    one, other = word_key(first), word_key(second)
    return one[:-1] == other[:-1] != "" and one[-1] + other[-1] in ("12", "ab", "ij")


def are_units(cells: Sequence[str]) -> bool:
    """Most are, and the others may repeat a word such as "year"."""
    filled = [cell.casefold() for cell in cells if cell]
    others = [cell for cell in filled if not _UNIT.fullmatch(cell)]
    return 2 * len(others) <= len(filled) and all(word_key(cell) in KNOWN for cell in others)


def match_species(species: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """For each species the one name that is it, in any case or number, or else that contains it."""
    tokens = lambda name: re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    tests = [
        lambda wanted, name: name == wanted,
        lambda wanted, name: name_key(name) == name_key(wanted),
        lambda wanted, name: _singular(name) == _singular(wanted),
        lambda wanted, name: _singular(wanted) in map(_singular, tokens(name)),
    ]
    places = []
    for wanted in species:
        hits = ([i for i, name in enumerate(names) if test(wanted, name)] for test in tests)
        if len(found := next(filter(None, hits), [])) != 1:
            return None
        places += found
    return places if len(set(places)) == len(places) else None


def _singular(name: str) -> str:
    key = word_key(name)
    return re.sub(r"(?<=..)(ies|y|es|s|e)$", "", key) if len(key) > 3 else key
