"""Countries' macroeconomic series, and their banking crises."""

from sysrisk_dist.panel.tables import Column, Table

_COUNTRY = Column(
    "text",
    "name or ISO code of the country",
    aliases=("country code", "iso", "iso2", "iso3", "economy", "country name"),
)

COUNTRY_INDICATORS = Table(
    "country_indicators",
    "quarterly or annual series by country",
    {
        "date": Column(
            "date", "any day of the quarter or year", aliases=("quarter", "period", "time", "year")
        ),
        "country": _COUNTRY,
        "indicator": Column("text", "name of the series", aliases=("variable", "series")),
        "value": Column("number", "its value", blanks=True),
    },
    aliases=("WS_CREDIT_GAP_csv_col", "WS_SPP_csv_col"),  # As the BIS names its downloads.
    known_at="date",
)

BANKING_CRISES = Table(
    "banking_crises",
    "banking crises by country",
    {
        "country": _COUNTRY,
        "start": Column("date", "when it began", aliases=("start date", "start year", "date")),
        "end": Column(
            "date", "when it ended", required=False, blanks=True, aliases=("end date", "end year")
        ),
    },
    known_at="start",
)
