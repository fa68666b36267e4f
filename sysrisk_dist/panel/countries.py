"""Which spellings mean one country. A name is matched in full or not at all.

Each line of `countries.txt` has a country's ISO 3166-1 codes, and then its English names: ISO's,
and the forms that the BIS, the IMF and the World Bank print.
"""

import unicodedata
from functools import cache
from importlib.resources import files

from sysrisk_dist.panel.variables import plain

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
    lines = files(__package__).joinpath("countries.txt").read_text("utf-8").splitlines()
    entries = [*(line.split("|") for line in lines), *_AGGREGATES]
    return {spelling(name): names[0] for names in entries for name in names}


def identity(name: str) -> str:
    """What two names share if they are one country. An unknown name matches only itself."""
    return _codes().get(spelling(name), spelling(name))


def is_known(name: str) -> bool:
    return spelling(name) in _codes()


def is_aggregate(name: str) -> bool:
    return any(identity(name) == names[0] for names in _AGGREGATES)
