"""The series of a housing market, and the accounts of consumers.

Each series is a table of its own because each has its own publisher, frequency and first date.
FRED's codes are aliases of the column that has their unit.
"""

from sysrisk_dist.panel.tables import Column, OpenColumns, Table

_DATE = Column("date", "date", aliases=("observation date", "sasdate", "month", "time"))


def _number(long_name: str, *aliases: str, required: bool = False, low: float = 0.0) -> Column:
    return Column("number", long_name, required, blanks=True, low=low, aliases=aliases)


def _series(name: str, long_name: str, **columns: Column) -> Table:
    return Table(name, long_name, {"date": _DATE, **columns}, known_at="date")


HOUSE_PRICES = _series(
    "house_prices",
    "an index of nominal house prices",
    index=_number(
        "level of the index",
        *("house price index", "hpi", "value", "CSUSHPISA", "CSUSHPINSA", "USSTHPI"),
        required=True,
    ),
)
HOME_SALES = _series(
    "home_sales",
    "new homes that enter the mortgage system",
    homes=_number("homes sold in the month", "new homes"),
    thousands_a_year=_number("thousands of homes sold, at an annual rate", "HSN1F"),
)
NEW_HOME_PRICES = _series(
    "new_home_prices",
    "the average price of a new home",
    price=_number("average price", "new home price", "value", "ASPNHSUS", "ASPUS", required=True),
)
MORTGAGE_RATES = _series(
    "mortgage_rates",
    "the rate on new fixed-rate mortgages",
    rate=_number("annual rate as a decimal", "mortgage rate", low=-0.2),
    percent=_number("annual rate in percent", "MORTGAGE30US", low=-20.0),
)
LONG_RATES = _series(
    "long_rates",
    "the long-term risk-free rate",
    rate=_number("annual rate as a decimal", "long rate", low=-0.2),
    percent=_number(
        "annual rate in percent", "GS30", "DGS30", "GS20", "DGS20", "GS10", "DGS10", low=-20.0
    ),
)


def _flag(long_name: str, *aliases: str) -> Column:
    return Column("flag", long_name, required=False, blanks=True, aliases=aliases)


CREDIT_ACCOUNTS = Table(
    "credit_accounts",
    "consumers' credit accounts, by date, with any features",
    OpenColumns(
        account=Column(
            "text", "account", False, aliases=("account id", "id", "customer", "customer id")
        ),
        date=Column("date", "date", False, aliases=("month", "period", "time")),
        outcome=_flag("delinquent within the horizon after the date", "default payment next month"),
        default=_flag("the outcome, in a table without dates"),
        delinquent=_flag("delinquent on the date"),
        days_past_due=_number("days past due on the date", "dpd", low=-float("inf")),
        months_past_due=_number("months past due on the date", low=-float("inf")),
    ),
    known_at="date",
)
