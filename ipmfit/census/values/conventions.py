"""What ecologists usually call their columns. A header only suggests a role: the values must bear it out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ipmfit.census.formats.file_names import YEAR

# Patterns for the words of a header joined by spaces, with the time left out. Earlier ones are surer.
_COUNT = r"(?:n|no|num|nr|number|count|total|tot|of|intact|viable|fec|log)"
_WORDS = {
    "id": [
        r"(unique |plant |ind(iv(idual)?)? |tree |animal |genet |stem )?id",
        r"plantid|tag( (id|no|num|number))?|ind(iv(id(u|uo|ual)?)?)?( (no|number))?|genet",
        r"(plant|tree|animal|ring|band|mark|pit|chip|colony|ramet|stem)( (no|num|number|tag))?|.*\btag\b.*",
        r"(?!.*\b(plot|site|pop|quad|census|measure|mother|mum|father|dad|dam|sire|species|sp)\b).*\bid\b.*",
    ],
    "plot": [
        r"plot( ?(id|no|name|number))?|parcel(a|le)",
        r"(site|pop|population|quadrat|quad|transect)( ?(id|no|name|number))?",
        r"(subplot|block|bald|patch|location)( ?(id|no|name|number))?",
    ],
    "year": [
        r"(census |survey )?(yeart?|yr)|a[nñ]o|ann[ée]e|jahr",
        r"(census |survey |sample )?date",
        r"census|time|season",
    ],
    "month": [r"(census |survey |sample )?(month|season)|mes|mois|monat"],
    "size": [
        r"(log |ln |log 10 )?sizea?( .*)?|z",
        r"(.* )?(area|vol|volume|biomass|mass|weight|wgt|wt|cover|dbh)( .*)?",
        r"(.* )?(height|ht|hgt|diam|diameter|length|svl|girth|altura|di[aá]metro|hauteur|höhe)( .*)?",
        r"(.* )?(size|width|leaves|shoots|shts|stems|tillers|rosettes)( .*)?|"
        rf"({_COUNT} )?(leaf|lvs|shoot|tiller|rosette)( {_COUNT})?",
    ],
    "survival": [
        r"(is )?surv(ival|ived|ive|ives)?|(is )?alive|live",
        r"(census |plant |tree |stem )?(status|fate|state)|condition|(.* )?(alive|surv|survival|survived)( .*)?",
    ],
    "dead": [r"(is )?dead|died|death|mort|mortality"],
    "notes": [r"(notes?|codes?|comments?|remarks?)"],
    "dormant": [r"dormant|dormancy|dorm"],
    "flowering": [
        r"flowering|flowered|fec 0|(is )?repro|reproductive|reproduced|reproduction|repr|rep|fcode|repstatus",
        r"(fec |is |did |p )?(flower|flow|flw|fl|fert|fertile|bolted|breeding|bred)( (status|yn))?",
    ],
    "seeds": [
        rf"({_COUNT} )*(intact)?seeds?( {_COUNT})*",
        r"fec( 1)?|feca|fecundity|frutos|"
        rf"({_COUNT} )*(offspring|off|young|eggs?|fruits?|pods?|capsules?|cones?)( {_COUNT})*",
        rf"({_COUNT} )*(flowers?|flow|flw|infl?|inflorescences?|heads?|stalks?|panicles?|(flower)?buds)( {_COUNT})*",
        r"(clutch|litter|brood)( size)?",
    ],
    "recruit": [
        r"(is |new |recorded )?(recruit|recruited|recruits|recr)",
        r"(is |new |recorded )?(seedling|sdlg|sdl|newborn|clonal|clone)",
        r"(is )?new( ?(plant|ind|individual))?",
    ],
    "birth": [r"(.* )?(birth|born|yob|cohort|hatch(ed|ing)?|emerge(d|nce)?|germination|recruitment|planted)( .*)?"],
    "species": [
        r"(species|spp?|spec|taxon|taxa|especie|esp[eè]ce|genus|binomial|latin|scientific)( ?(name|code|id))?",
    ],
    "stage": [r"(life )?stage|ontogeny|(stage|age) class"],
    "age": [r"age( (y|yr|yrs|years?))?"],
    "offspring": [r"(.* )?(offspring|off|lamb|pup|calf|kid|cub|chick|fawn|young|daughter|recruit|rec)s?( .*)?"],
}
_NOT_A_SIZE = re.compile(
    r"\b(inflorescence|infl|flower|seed|fruit|egg|plot|clutch|litter|brood|sample|class|change|growth|birth|mother|mum"
    r"|pop|population|group)\b"
)
_OF_OTHERS = re.compile(r"\b(off|offspring|young|lamb|pup|calf|chick|seed|egg|mother|mum|host|rate|prob|mean)s?\b")
_BINOMIAL = re.compile(r"[A-Z]([a-z]+|\.)[ _](cf\. )?([a-z]{2,}(a|i|us|um|is|es|ae|ens|ans|or|ex|on)|spp?\.?)\b")
_TIMES = {"prev": -1, "previous": -1, "last": -1, "before": -1, "t": 0, "begin": 0, "start": 0, "initial": 0, "now": 0}
_TIMES |= {"starting": 0, "tplus": 0, "plus": 0, "next": 9, "end": 9, "ending": 9, "final": 9, "after": 9}
_NO_TIME = -0.5  # after size_prev, and before size0


@dataclass(frozen=True)
class Header:
    text: str
    words: str
    """Without the time: `total leaf area` for end.total.leaf.area."""
    time: float
    """Orders the headers that share their words: size, size_t1, size_next."""
    all_words: str

    @classmethod
    def of(cls, text: str) -> "Header":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\{year\}|\{yy\}", " ", text)).casefold()
        words = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=[a-z]{3})next\b", " next", spaced))
        times = [_TIMES[word] for word in words if word in _TIMES]
        numbers = [int(word) for word in words if word.isascii() and word.isdecimal() and word != "10"]
        rest = [word for word in words if word not in _TIMES and (word == "10" or not word.isdecimal())]
        time = sum(times) + sum(numbers) if times or numbers else _NO_TIME
        return cls(text, " ".join(rest), time, " ".join(words))

    def rank(self, role: str) -> int | None:
        """0 if the header surely has this role, more if it may, and None if nothing suggests it."""
        if role == "size" and _NOT_A_SIZE.search(self.words):
            return None
        if role == "survival" and _OF_OTHERS.search(self.words):
            return None
        spellings = {self.all_words} if re.fullmatch("fec [0-9]", self.all_words) else {self.words, self.all_words}
        for rank, pattern in enumerate(_WORDS[role]):
            if any(re.fullmatch(pattern, spelling) for spelling in spellings):
                return rank
        return None

    def suggests(self, *roles: str) -> bool:
        return any(self.rank(role) is not None for role in roles)

    @property
    def is_later(self) -> bool:
        return self.time >= _TIMES["next"] and self.time < 20

    @property
    def is_logged(self) -> bool:
        return bool(re.search(r"\b(log|ln)", self.words))


def names_species(header: str, values: Sequence[str]) -> bool:
    """By the header, or by values that all read like `Quercus alba`, with a Latin ending."""
    if Header.of(header).suggests("species"):
        return True
    return bool(values) and all(_BINOMIAL.match(value) for value in values)


def yearly_headers(headers: tuple[str, ...]) -> dict[str, list[int]]:
    """Headers that recur with different years, as patterns such as `HT_{year}`, with the years of each."""
    years: dict[str, set[int]] = {}
    for header in headers:
        if long := YEAR.search(header):
            years.setdefault(f"{header[: long.start()]}{{year}}{header[long.end() :]}", set()).add(int(long[0]))
        elif short := re.search(r"(?<![0-9])[0-9]{2}(?![0-9])", header):
            year = int(short[0]) + (1900 if int(short[0]) >= 50 else 2000)
            years.setdefault(f"{header[: short.start()]}{{yy}}{header[short.end() :]}", set()).add(year)
    return {pattern: sorted(found) for pattern, found in years.items() if len(found) > 1}


def numbered_headers(headers: tuple[str, ...]) -> dict[str, list[int]]:
    """The same for censuses that are numbered: size1, size2, size3."""
    numbers: dict[str, set[int]] = {}
    for header in headers:
        if found := re.fullmatch(r"(\D+)(0|[1-9][0-9]?)", header):
            numbers.setdefault(found[1] + "{year}", set()).add(int(found[2]))
    return {pattern: sorted(found) for pattern, found in numbers.items() if len(found) > 1 and min(found) <= 1}
