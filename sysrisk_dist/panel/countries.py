"""Which spellings mean one country. A name is matched in full or not at all.

The codes and English names of ISO 3166-1 come from pycountry.
"""

import unicodedata
from collections.abc import Sequence
from functools import cache

from sysrisk_dist.panel.variables import plain

# Common names, and those that the BIS, the IMF, Eurostat and the World Bank print.
_OTHER_NAMES = (
    ("BN", "Brunei"),
    ("BS", "The Bahamas", "Bahamas, The"),
    ("CD", "Democratic Republic of Congo", "Democratic Republic of the Congo", "Congo, Dem. Rep."),
    ("CF", "Central African Rep."),
    ("CG", "Republic of Congo", "Congo, Rep."),
    ("CI", "Ivory Coast"),
    ("CN", "China, P.R.: Mainland", "China, People's Republic of"),
    ("CV", "Cape Verde"),
    ("EG", "Egypt, Arab Rep."),
    ("FM", "Micronesia"),
    ("GB", "UK", "Great Britain"),
    ("GM", "The Gambia", "Gambia, The"),
    ("GR", "EL"),
    ("HK", "Hong Kong SAR", "Hong Kong SAR, China", "China, P.R.: Hong Kong"),
    ("IR", "Iran, Islamic Rep."),
    ("KN", "St Kitts and Nevis"),
    ("KR", "Korea", "Republic of Korea", "Korea, Rep."),
    ("LA", "Lao PDR"),
    ("LC", "St Lucia"),
    ("MK", "Macedonia", "Macedonia, FYR"),
    ("MO", "Macau", "Macao SAR", "Macao SAR, China"),
    ("NL", "The Netherlands", "Netherlands, The"),
    ("PS", "Palestine"),
    ("RU", "Russia"),
    ("SZ", "Swaziland"),
    ("TL", "East Timor"),
    ("TR", "Turkey", "Türkiye, Republic of"),
    ("TW", "Chinese Taipei"),
    ("VC", "St Vincent and the Grenadines"),
    ("VE", "Venezuela, RB"),
    ("XK", "XKX", "Kosovo"),
    ("YE", "Yemen, Rep."),
)
# Groups of countries, under the BIS's codes.
_AGGREGATES = (
    ("XM", "Euro area", "Eurozone"),
    ("XW", "World"),
    ("5R", "Advanced economies"),
    ("4T", "Emerging market economies", "Emerging market economies (aggregate)"),
)


def spelling(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return plain(unicodedata.normalize("NFKD", name.replace("&", "and")))


@cache
def _codes() -> dict[str, str]:
    import pycountry

    fields = ("alpha_2", "alpha_3", "name", "common_name", "official_name")
    iso = [[one.get(key, one["name"]) for key in fields] for one in map(dict, pycountry.countries)]
    entries: list[Sequence[str]] = [*iso, *_OTHER_NAMES, *_AGGREGATES]
    return {spelling(name): names[0] for names in entries for name in names}


def identity(name: str) -> str:
    """What two names share if they are one country. An unknown name matches only itself."""
    return _codes().get(spelling(name), spelling(name))


def is_known(name: str) -> bool:
    return spelling(name) in _codes()


def is_aggregate(name: str) -> bool:
    return any(identity(name) == names[0] for names in _AGGREGATES)
