"""Tables on funding: positions in one currency, cross-border claims, fire sales and haircuts."""

from sysrisk_dist.panel.tables import Column, Table

_DATE = Column("date", "date on which it became known", required=False, aliases=("period", "time"))
_BANK = Column("text", "name of the bank", aliases=("institution", "name", "firm"))
_ASSET = Column("text", "asset", aliases=("asset class",))

FUNDING_POSITIONS = Table(
    "funding_positions",
    "positions of banking groups' offices in one currency",
    {
        "group": Column("text", "banking group or system", aliases=("institution", "bank")),
        "office": Column("text", "location of the office", aliases=("location",)),
        "date": _DATE,
        "nonbank_claims": Column("number", "claims on non-banks", low=0.0),
        "nonbank_liabilities": Column("number", "liabilities to non-banks", low=0.0),
        "net_interbank": Column("number", "net borrowing from banks", required=False),
        "net_official": Column("number", "net borrowing from monetary authorities", required=False),
    },
    known_at="date",
)

CROSS_BORDER_CLAIMS = Table(
    "cross_border_claims",
    "positions of the banks in one country with the residents of another",
    {
        "reporter": Column("text", "where the banks are", aliases=("creditor",)),
        "counterparty": Column("text", "where the other side is", aliases=("debtor",)),
        "date": _DATE,
        "sector": Column("text", "the other side: bank or non-bank", required=False),
        "claims": Column("number", "the banks' claims", low=0.0, aliases=("amount",)),
        "liabilities": Column("number", "their liabilities", required=False, blanks=True, low=0.0),
    },
    known_at="date",
)

FIRE_SALE_BANKS = Table(
    "fire_sale_banks",
    "banks that may have to sell assets",
    {
        "bank": _BANK,
        "capital": Column("number", "capital", low=0.0, aliases=("equity", "cet1")),
        "total_assets": Column("number", "total assets", low=0.0),
    },
)

FIRE_SALE_HOLDINGS = Table(
    "fire_sale_holdings",
    "banks' holdings of common assets",
    {
        "bank": _BANK,
        "asset": _ASSET,
        "amount": Column("number", "value before the shock", low=0.0, aliases=("exposure",)),
        "marketable": Column("flag", "whether it can be sold and has a price", required=False),
    },
)

FIRE_SALE_SHOCKS = Table(
    "fire_sale_shocks",
    "write-downs that start a fire sale",
    {
        "scenario": Column("text", "name of the scenario"),
        "asset": _ASSET,
        "loss_rate": Column("number", "share written down", low=0.0, high=1.0),
    },
)

FIRE_SALE_MARKETS = Table(
    "fire_sale_markets",
    "the depth of the assets' markets",
    {"asset": _ASSET, "depth": Column("number", "size of the market", low=0.0)},
)

HAIRCUTS = Table(
    "haircuts",
    "haircuts on collateral",
    {
        "date": Column("date", "date on which it became known", aliases=("time",)),
        "asset": Column("text", "the collateral", aliases=("asset class", "collateral")),
        "haircut": Column(
            "number", "haircut, as a decimal", low=0.0, high=1.0, aliases=("margin",)
        ),
    },
    known_at="date",
)
