"""Quotes of European options on a firm's shares."""

from sysrisk_dist.panel.tables import Column, Table


def _price(long_name: str, *aliases: str) -> Column:
    return Column("number", long_name, required=False, blanks=True, low=0.0, aliases=aliases)


OPTION_CHAIN = Table(
    "option_chain",
    "prices of calls and puts, a row per strike",
    {
        "strike": Column("number", "strike price", low=0.0, aliases=("strike price",)),
        "call_bid": _price("bid for the call", "bid.c", "c_bid"),
        "call_ask": _price("ask for the call", "ask.c", "c_ask"),
        "call": _price("price of the call", "call price"),
        "put_bid": _price("bid for the put", "bid.p", "p_bid"),
        "put_ask": _price("ask for the put", "ask.p", "p_ask"),
        "put": _price("price of the put", "put price"),
        "institution": Column("text", "the firm", required=False, aliases=("firm", "ticker")),
        "date": Column("date", "date of the quotes", required=False, aliases=("quote date",)),
        "expiry": Column("date", "date of expiry", required=False, aliases=("expiration",)),
        "days": Column("number", "calendar days to expiry", required=False, low=0.0, high=36500.0),
        "spot": Column("number", "share price less dividends due", required=False, low=0.0),
        "rate": Column("number", "annual risk-free rate", required=False, low=-0.2, high=1.0),
        "max_assets": Column("number", "highest asset value per share", required=False, low=0.0),
    },
    known_at="date",
)
