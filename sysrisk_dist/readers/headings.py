"""What the headings of vendors' tables mean. All are spelled as `plain` leaves them."""

import re

from sysrisk_dist.panel.variables import VARIABLES, plain

# In each tuple, an earlier heading is preferred to a later one.
DATES = (
    "date", "dates", "datetime", "timestamp", "observationdate", "datadate", "dlycaldt", "sasdate",
    "datum", "fecha", "time", "period", "quarter", "month", "day", "year",
)  # fmt: skip
FIRMS = (
    "institution", "firm", "permno", "ticker", "symbol", "tic", "gvkey", "isin", "ric", "bank",
    "fund", "company", "entity", "name", "id",
)  # fmt: skip
ADJUSTED = ("adjclose", "adjustedclose", "adjusted", "closeadj")
CLOSES = ("close", "closelast", "pxlast")
CRSP_PRICES = ("prc", "dlyprc")
QUOTES = frozenset(
    [
        *ADJUSTED,
        *CLOSES,
        "open",
        "high",
        "low",
        "volume",
        "dividends",
        "stocksplits",
        "capitalgains",
    ]
)
_VENDORS = {
    "prices": (*CRSP_PRICES, *CLOSES),
    "returns": ("return", "ret", "dlyret"),
    "market_cap": ("mktcap", "dlycap", "cap"),
    "cds": ("cdsspread",),
    "volume": ("vol", "dlyvol"),
}


def fields_among(headings: list[str], mapping: dict[str, str]) -> dict[str, str]:
    """The heading under which each variable is found. `mapping` holds the user's own."""
    present, found = set(map(plain, headings)), {}
    # As a column, "shares" is a count and "series" a label.
    present -= {"shares", "series", *map(plain, mapping.values())}
    for key, variable in VARIABLES.items():
        names = [*ADJUSTED * (key == "prices"), key, *variable.aliases, *_VENDORS.get(key, ())]
        known = [name for name in map(plain, names) if name in present]
        if key in mapping:
            known = [plain(mapping[key])] if plain(mapping[key]) in map(plain, headings) else []
        if known and key != "state":
            found[key] = known[0]
    return found


def variable_within(name: str) -> str | None:
    """The one variable that a file's name mentions, as "bank_returns_2008" does."""
    words = set(re.findall(r"[a-z]+", name.casefold()))
    found = [key for key in ("prices", "returns", "cds") if key in words]
    return found[0] if len(found) == 1 else None
