"""Tables that label a panel's firms and dates."""

from sysrisk_dist.panel.tables import Column, Table

SECTORS = Table(
    "sectors",
    "each institution's sector",
    {
        "institution": Column("text", "institution", aliases=("firm", "ticker", "name", "bank")),
        "sector": Column("text", "sector", aliases=("group", "type")),
    },
)

GROUPS = Table(
    "groups",
    "sectors as runs of adjacent columns",
    {
        "name": Column("text", "sector"),
        "count": Column("number", "number of adjacent columns", low=1.0),
    },
)

CRISES = Table(
    "crises",
    "periods to mark in charts",
    {
        "name": Column("text", "name of the crisis"),
        "start": Column("date", "first day", aliases=("start date", "date")),
        "end": Column("date", "last day", required=False, aliases=("end date",)),
    },
)
