"""From the housing market's tables to consecutive months, and what stands in for missing ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.errors import InputError, UnavailableError
from sysrisk_dist.measures.options import Day, Options, Step
from sysrisk_dist.panel.tables import has_table, records
from sysrisk_dist.panel.tables.keys import refuse_repeats, refuse_rows

MORTGAGE_SPREAD = 0.015  # Over the long rate, where only one of the two is known.
_HOLDS = 11  # Further months for which a rate holds, so that annual figures will do.


class HousingOptions(Options):
    loan_to_value: float = Field(default=0.85, gt=0.0, le=1.5)
    """Loan over home value, at purchase and after a cash-out refinancing."""
    term_years: int = Field(default=30, ge=1, le=50)
    """Maturity of a new mortgage."""
    rate_drop: float = Field(default=0.02, ge=0.0, le=1.0)
    """A loan takes the market's rate once that is more than this below its own."""
    cash_out: float = Field(default=0.009, ge=0.0, le=1.0)
    """Monthly probability of a cash-out refinancing, from `break_year` on."""
    early_cash_out: float = Field(default=0.003, ge=0.0, le=1.0)
    """The same before `break_year`."""
    break_year: int = 1989
    """First year of the probability `cash_out`."""
    volatility: float = Field(default=0.08, gt=0.0, le=1.0)
    """Annual volatility of a home's price."""
    rental_yield: float = Field(default=0.04, ge=0.0, le=0.5)
    """Annual rent over a home's price."""
    tree_steps: int = Field(default=1, ge=1, le=64)
    """Steps of the binomial tree in a month."""
    home_price: float | None = Field(default=None, gt=0.0)
    """Without data.new_home_prices: the price of a new home at the index's first value."""
    earlier_growth: float | None = Field(default=None, ge=-0.2, le=0.5)
    """Annual growth of house prices before the index starts. Default: no earlier vintages."""
    sales_multiple: float = Field(default=1.0, gt=0.0)
    """Homes that enter for each one sold, to count those built for their owners."""
    publication_lag: int = Field(default=2, ge=0, le=24)
    """Months from the end of a month until its figures are known."""
    step: Step = "M"
    """Every N-th month with an index value, or each month's or quarter's last (M, Q)."""
    start: Day | None = None
    """First result date. The vintages still reach further back."""
    end: Day | None = None
    """Last result date."""


@dataclass(frozen=True)
class Months:
    """`table` has index, purchases, mortgage_rate and long_rate, for each month of the simulation.

    A month is `ready` if neither it nor an earlier one was filled from later data.
    """

    table: pd.DataFrame
    units: str
    notes: list[str]


def read_months(panel: xr.Dataset, options: HousingOptions) -> Months:
    notes: list[str] = []
    observed = _levels(records(panel, "house_prices"), "index")
    homes, rates = _homes(records(panel, "home_sales"), notes), _rates(panel)
    known = rates.dropna(how="all").index
    firsts = {"home_sales": homes.index[0], "the rates": known[0]}
    lasts = {
        "house_prices": observed.index[-1],
        "home_sales": homes.index[-1],
        "the rates": known[-1],
    }
    if options.earlier_growth is None:
        firsts["house_prices"] = observed.index[0]
    months = pd.period_range(max(firsts.values()), min(lasts.values()), freq="M")
    ready = months.isin(observed.index)
    if not ready.any():
        late, early = max(firsts, key=firsts.__getitem__), min(lasts, key=lasts.__getitem__)
        raise UnavailableError(
            f"housing: no month with a house price lies between the start of {late} "
            f"({firsts[late]}) and the end of {early} ({lasts[early]}). Give series that overlap."
        )
    months = months[: np.flatnonzero(ready)[-1] + 1]
    index = _index(observed, months, options.earlier_growth, notes)
    prices, priced_from, units = _prices(panel, index, observed, options, notes)
    table = _both_rates(rates.reindex(months), notes).assign(
        index=index,
        purchases=homes * options.sales_multiple * prices,
        ready=months.isin(observed.index) & (months >= priced_from),
    )
    if not table["ready"].any():
        raise UnavailableError(
            f"housing: new_home_prices starts in {priced_from}, after the last month with all "
            f"other series ({months[-1]}). Give earlier prices, or set measures.housing.home_price."
        )
    full = months[0] + 12 * options.term_years - 1
    if full > table["ready"].idxmax():
        notes.append(
            f"The first vintage is that of {months[0]}. Until {full} the stock lacks older "
            "mortgages, and those that would have replaced them."
        )
    return Months(table, units, notes)


def _by_month(table: pd.DataFrame, column: str) -> "pd.api.typing.SeriesGroupBy":
    refuse_repeats(table.assign(date=table["date"].dt.date), "date")
    rows = table.dropna(subset=column).sort_values("date")
    if rows.empty:
        raise InputError(f"{table.attrs['origin']}: '{column}' holds no value. Fill it in.")
    return rows.groupby(rows["date"].dt.to_period("M"))[column]


def _levels(table: pd.DataFrame, column: str) -> pd.Series:
    refuse_rows(table, table[column] == 0.0, f"the {column} is 0. Correct it or leave it empty.")
    return _by_month(table, column).mean()


def _held(values: pd.Series) -> pd.Series:
    months = pd.period_range(values.index[0], values.index[-1] + _HOLDS, freq="M")
    return values.reindex(months).ffill(limit=_HOLDS)


def _unit(table: pd.DataFrame, name: str, first: str, second: str) -> str:
    """Which of two columns the table has. Their names say the unit, so none is guessed."""
    if (first in table) == (second in table):
        raise InputError(
            f"{table.attrs['origin']}: give either a column '{first}' or a column '{second}'. It "
            f"has {'both' if first in table else 'neither'}. Rename yours, or set "
            f'data.columns.{name}.{first} = "ITS NAME", or the same for {second}.'
        )
    return first if first in table else second


def _homes(table: pd.DataFrame, notes: list[str]) -> pd.Series:
    if _unit(table, "home_sales", "homes", "thousands_a_year") == "homes":
        given = homes = _by_month(table, "homes").sum()
    else:
        given = _by_month(table, "thousands_a_year").mean() * 1000.0 / 12.0
        # Sales run on to the end of their last period: a quarter's may be dated in its first month.
        spacing = int(np.diff(given.index.asi8[-2:]).sum()) or 1
        homes = _held(given).loc[: given.index[-1] + spacing - 1].dropna()
    for month in pd.period_range(homes.index[0], homes.index[-1]).difference(homes.index)[:1]:
        raise InputError(
            f"{table.attrs['origin']}: no sales are given for {month}. Add that month. Quarterly "
            "or annual sales go into a column 'thousands_a_year'."
        )
    if len(homes) > len(given):
        notes.append(f"In {len(homes) - len(given)} months, homes sell at the last known pace.")
    return homes


def _rate(table: pd.DataFrame, name: str) -> pd.Series:
    column = _unit(table, name, "rate", "percent")
    values = _by_month(table, column).mean()
    if column == "rate":
        complaint = "a rate of {rate:g} is no decimal. If it is in percent, name the column so."
        refuse_rows(table, table["rate"] > 1.0, complaint)
        return values
    refuse_rows(table, table["percent"] > 100.0, "{percent:g}% is not a rate. Correct it.")
    if 0.0 < values.abs().max() < 0.25:
        raise InputError(
            f"{table.attrs['origin']}: no rate reaches 0.25%, so they look like decimals, or "
            "carry a percent sign. Name the column 'rate', and give decimals."
        )
    return values / 100.0


def _rates(panel: xr.Dataset) -> pd.DataFrame:
    """Each rate in the months in which it holds, and whether it is that month's own."""
    found: dict[str, pd.Series] = {}
    for name in ("mortgage_rates", "long_rates"):
        if has_table(panel, name):
            given = _rate(records(panel, name), name)
            found |= {name[:-1]: _held(given), f"own_{name[:-1]}": given}
    if not found:
        raise UnavailableError(
            "housing needs a rate. Add data.mortgage_rates, data.long_rates or both."
        )
    names = ["mortgage_rate", "long_rate", "own_mortgage_rate", "own_long_rate"]
    return pd.DataFrame(found).sort_index().reindex(columns=names)


def _both_rates(rates: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    for month in rates.index[rates.isna().all(axis=1)][:1]:
        raise InputError(
            f"housing: neither mortgage_rates nor long_rates has a value in the year up to "
            f"{month}. Fill the gap in one of them."
        )
    both = {}
    for name, other, sign in (("mortgage", "long", 1), ("long", "mortgage", -1)):
        values = rates[f"{name}_rate"]
        both[f"{name}_rate"] = values.fillna(rates[f"{other}_rate"] + sign * MORTGAGE_SPREAD)
        if len(lacking := rates.index[values.isna()]):
            notes.append(
                f"In {len(lacking)} months from {lacking[0]} to {lacking[-1]}, the {other} rate "
                f"{'plus' if sign > 0 else 'less'} {MORTGAGE_SPREAD * 100:g} points stands in for "
                f"the {name} rate."
            )
        if held := (values.notna() & rates[f"own_{name}_rate"].isna()).sum():
            notes.append(f"In {held} months, the {name} rate is the last known one.")
    return pd.DataFrame(both)


def _index(
    observed: pd.Series, months: pd.PeriodIndex, growth: float | None, notes: list[str]
) -> pd.Series:
    """The index in every month, growing geometrically between its values and before them."""
    known = observed.index.asi8
    logs = np.interp(months.asi8, known, np.log(observed.to_numpy()))
    before = np.maximum(known[0] - months.asi8, 0)
    if growth is not None and before.any():
        logs -= np.log1p(growth) * before / 12.0
        notes.append(
            f"Before {observed.index[0]}, house prices are taken to grow by {growth:.1%} a year "
            "(earlier_growth)."
        )
    if between := (~months.isin(observed.index) & (before == 0)).sum():
        notes.append(f"In {between} months the index is interpolated. They have no result.")
    return pd.Series(np.exp(logs), months)


def _prices(
    panel: xr.Dataset,
    index: pd.Series,
    observed: pd.Series,
    options: HousingOptions,
    notes: list[str],
) -> tuple[pd.Series, pd.Period, str]:
    """The price of a new home in each month, the month from which it is known, and its unit."""
    if not has_table(panel, "new_home_prices"):
        first = observed.index[0]
        units = "currency" if options.home_price else f"homes at the price of {first}"
        level = f"from {options.home_price:,.0f} in {first}" if options.home_price else ""
        notes.append(
            "There is no data.new_home_prices, so the price of a new home follows the index "
            f"{level or f'and amounts are in {units}'} (home_price)."
        )
        return (options.home_price or 1.0) * index / observed.iloc[0], first, units
    if options.home_price is not None:
        raise InputError(
            "Both data.new_home_prices and measures.housing.home_price are set. Keep one of them."
        )
    given = _levels(records(panel, "new_home_prices"), "price")
    relative = given.reindex(index.index) / index
    if given.index[0] <= index.index[-1] and relative.isna().all():
        raise UnavailableError(
            f"housing: new_home_prices has no value from {index.index[0]} to {index.index[-1]}, "
            "the months of the other series. Add one, or use measures.housing.home_price instead."
        )
    if lacking := relative.isna().sum():
        notes.append(f"In {lacking} months, the price of a new home follows the index.")
    return (
        relative.ffill().bfill() * index,
        relative.first_valid_index() or given.index[0],
        "currency",
    )
