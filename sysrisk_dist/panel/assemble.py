"""Put one table per variable onto common dates and firms."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError, listing, suggest
from sysrisk_dist.panel import units
from sysrisk_dist.panel.align import as_of, compounded, simple_returns, trading_days
from sysrisk_dist.panel.prepare import note, prepare, select
from sysrisk_dist.panel.tables import has_table, records
from sysrisk_dist.panel.validate import check_range, checked_frame
from sysrisk_dist.panel.variables import FIRM, VARIABLES, plain

_INDEX_NAME = re.compile(
    r"market.*|mkt|index|benchmark|sp500|spx|gspc|.*stoxx.*|msci.*|ftse.*|dax\d*|nikkei.*|topix"
)


@dataclass(frozen=True)
class Source:
    """A variable's table (dates down, names across), and what to call it in messages."""

    variable: str
    frame: pd.DataFrame
    origin: str


def assemble(
    sources: Sequence[Source],
    tables: Sequence[xr.Dataset] = (),
    *,
    market: str | None = None,
    log_returns: bool = False,
    accounting_lag: int = 3,
    institutions: Sequence[str] | None = None,
    sectors: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    splits: Mapping[str, Mapping[datetime.date, float]] | None = None,
) -> xr.Dataset:
    """Build a panel. The first variable of the registry that is given sets its dates and firms."""
    order, scale, splits = list(VARIABLES), scale or {}, splits or {}
    given = {source.variable for source in sources}
    for name in sorted(set(scale) - given):
        raise InputError(f"data.scale.{name} is set, but no table of {name} is given. Remove it.")
    if splits and "prices" not in given:
        raise InputError("data.splits adjusts prices, but none are given. Remove it.")
    if log_returns and not given & {"returns", "market_returns"}:
        raise InputError(
            "data.log_returns is set, but no table was read as returns. Remove it, or name the "
            'table: data.returns = "FILE".'
        )
    panel = xr.merge(tables, combine_attrs="no_conflicts") if tables else xr.Dataset()
    cleaned = [_clean(panel, source, log_returns, scale, splits) for source in sources]
    cleaned.sort(key=lambda source: order.index(source.variable))
    if cleaned:
        panel = panel.assign_coords(time=_dates(cleaned, panel))
        cleaned = _take_market(panel, cleaned, market)
    for source in cleaned:
        _place(panel, source, accounting_lag)
    if any(VARIABLES[source.variable].timing == "accounts" for source in cleaned):
        note(
            panel,
            f"Balance sheets count as known {accounting_lag} months after their date "
            "(data.accounting_lag).",
        )
    if "institution" in panel.coords:
        panel = _with_sectors(panel, sectors)
    panel = select(prepare(panel), institutions)
    if "present" in panel:
        for name, variable in VARIABLES.items():
            if name in panel and variable.dims == FIRM and variable.timing != "flow":
                panel[name] = panel[name].where(panel["present"]).assign_attrs(variable.attrs)
    note(panel, *units.doubts(panel, settled=set(scale)))
    if "prices" in given and "returns" not in given:
        note(panel, *units.unadjusted_splits(panel, splits))
    return panel


def _clean(
    panel: xr.Dataset,
    source: Source,
    log_returns: bool,
    scale: Mapping[str, float],
    splits: Mapping[str, Mapping[datetime.date, float]],
) -> Source:
    name = source.variable
    frame = checked_frame(name, source.frame, source.origin)
    if (zone := getattr(source.frame.index, "tz", None)) is not None:
        frame = _daily(panel, frame, source.origin, utc=str(zone) == "UTC")
    if name in scale:
        frame = frame * scale[name]
        note(panel, f"{source.origin}: {name} is multiplied by {scale[name]:g} (data.scale).")
    if name == "prices":
        frame = units.split_adjusted(frame, splits)
    if name in ("returns", "market_returns"):
        units.check_returns(name, frame, source.origin, log_returns, settled=name in scale)
        if log_returns:
            frame = pd.DataFrame(np.expm1(frame))
            note(panel, f"{source.origin}: log returns were made simple (data.log_returns).")
    elif name == "risk_free":
        units.check_rates(frame, source.origin)
    labelled = xr.DataArray(frame.to_numpy(), [("time", frame.index), ("name", frame.columns)])
    check_range(name, labelled, source.origin)
    if VARIABLES[name].zero_is_missing:
        frame = frame.where(frame != 0.0)
    return Source(name, frame, source.origin)


def _daily(panel: xr.Dataset, frame: pd.DataFrame, origin: str, utc: bool) -> pd.DataFrame:
    """Date a caller's stamps that have a zone, unless a series has several in a day."""
    stamps = pd.DatetimeIndex(frame.index)
    days, rule = trading_days(stamps, utc=True) if utc else (stamps.normalize(), "")
    if (frame.groupby(days).count() > 1).any(axis=None):
        return frame
    if rule:
        note(panel, f"{origin}: {rule}")
    return frame.groupby(days).first()


def _dates(sources: list[Source], panel: xr.Dataset) -> pd.Index:
    leading = [source for source in sources if source.variable == sources[0].variable]
    frame = pd.concat([source.frame for source in leading], axis=1, sort=True)
    filled = frame.notna().any(axis=1).to_numpy(copy=True)
    if not filled.any():
        raise InputError(f"{sources[0].origin} holds no values. Check that it is the right table.")
    filled[: filled.argmax()] = True
    if not filled.all():
        origin = listing((source.origin for source in leading), 1)
        note(panel, f"{origin}: left out {(~filled).sum()} dates without any value.")
    return frame.index[filled].rename("time")


def _take_market(panel: xr.Dataset, sources: list[Source], market: str | None) -> list[Source]:
    """Move the market's column out of the firms' tables."""
    first = sources[0]
    given = any(source.variable == "market_returns" for source in sources)
    if market is None:
        if first.variable in ("prices", "returns") and not given:
            for name in filter(lambda name: _INDEX_NAME.fullmatch(plain(name)), first.frame):
                note(panel, f"'{name}' counts as a firm. If it is the market: --market {name}.")
        return sources
    column = _same_name(market, first.frame.columns)
    if column is None or first.variable not in ("prices", "returns"):
        raise InputError(
            f"{first.origin}: no prices or returns named '{market}' to serve as the market. "
            + suggest(market, first.frame.columns)
        )
    if given:
        raise InputError("Both data.market and data.market_returns are set. Keep one of them.")
    if first.frame.shape[1] == 1:
        raise InputError(f"{first.origin} holds only the market. Add a column per firm.")
    own = next((s for s in sources if s.variable == "returns" and column in s.frame), first)
    values = own.frame[column].reindex(panel.indexes["time"]).to_numpy()
    panel["market_returns"] = "time", simple_returns(values) if own.variable == "prices" else values
    panel.attrs["market"] = column
    return [
        Source(source.variable, source.frame.drop(columns=column, errors="ignore"), source.origin)
        if VARIABLES[source.variable].dims == FIRM
        else source
        for source in sources
    ]


def _same_name(name: str, names: pd.Index) -> str | None:
    """Find a name exactly, or else the only one that differs from it in case alone."""
    if name in names:
        return name
    alike = [other for other in names if other.casefold() == name.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _place(panel: xr.Dataset, source: Source, accounting_lag: int) -> None:
    name, frame = source.variable, source.frame
    variable, dates = VARIABLES[name], pd.DatetimeIndex(panel.indexes["time"])
    if name in panel and name != "state":
        raise InputError(f"{source.origin}: '{name}' is given twice. Keep one of the two tables.")
    if variable.dims == FIRM:
        frame = _match_firms(panel, source)
    elif name != "state" and frame.shape[1] != 1:
        raise InputError(
            f"{source.origin}: '{name}' takes one column beside the dates, not {frame.shape[1]}. "
            "Remove the others."
        )
    if name == "market_returns":
        values = compounded(frame.iloc[:, 0], dates)[None]
        between = frame.dropna().loc[dates[0] : dates[-1]].index.difference(dates)
        if len(between):
            what = f"returns on {len(between):,} dates that the firms lack"
            note(panel, f"{source.origin}: {what} are compounded into the next date.")
    elif variable.timing == "flow":
        values = frame.reindex(dates).to_numpy().T
    else:
        if variable.timing == "accounts":
            frame = frame.set_axis(frame.index + pd.DateOffset(months=accounting_lag))
        values = as_of(frame, dates, expires=variable.timing == "level")
    if len(frame) > 2 and variable.timing != "flow" and _starts_periods(source.frame.index):
        note(
            panel,
            f"{source.origin}: each date is the first of a month. If it stands for the period "
            "that starts then, its value is used too early: date it at the period's end.",
        )
    if np.isnan(values).all():
        note(panel, f"{source.origin}: no value falls on the panel's dates.")
    if name == "state":
        names = frame.columns.to_numpy(object)
        if name in panel:
            names = np.concatenate([panel["state_variable"].to_numpy(), names])
            values = np.vstack([panel[name].to_numpy(), values])
            del panel[name], panel["state_variable"]
        panel.coords["state_variable"] = names
    panel[name] = variable.dims, np.ascontiguousarray(values if variable.dims[1:] else values[0])


def _starts_periods(dates: pd.Index) -> bool:
    return bool((pd.DatetimeIndex(dates).day == 1).all())


def _match_firms(panel: xr.Dataset, source: Source) -> pd.DataFrame:
    frame = source.frame
    if "institution" not in panel.coords:
        panel.coords["institution"] = frame.columns.to_numpy(object)
    firms = panel.indexes["institution"]
    frame = frame.rename(columns=lambda name: _same_name(name, firms) or name)
    frame = checked_frame(source.variable, frame, source.origin)
    unknown, lacking = frame.columns.difference(firms), firms.difference(frame.columns)
    if len(lacking) == len(firms):
        raise InputError(
            f"{source.origin}: none of its columns ({listing(frame.columns)}) is one of the "
            f"firms ({listing(firms)}). Use the same names in every table."
        )
    if len(unknown):
        note(panel, f"{source.origin}: left out {listing(unknown)}, which are not among the firms.")
    if len(lacking):
        note(panel, f"{source.origin}: no column for {listing(lacking)}.")
    return frame.reindex(columns=firms)


def _with_sectors(panel: xr.Dataset, given: Mapping[str, str] | None) -> xr.Dataset:
    firms = panel.indexes["institution"]
    if given is None and has_table(panel, "sectors"):
        table = records(panel, "sectors")
        twice = table.index[table["institution"].duplicated()]
        if len(twice):
            raise InputError(
                f"{table.attrs['origin']}, row {twice[0]}: duplicate name "
                f"'{table['institution'][twice[0]]}'. Keep one row per firm."
            )
        given = dict(zip(table["institution"], table["sector"], strict=True))
    elif given is None and has_table(panel, "groups"):
        table = records(panel, "groups")
        labels = np.repeat(table["name"].to_numpy(), table["count"].to_numpy(int))
        if len(labels) != len(firms):
            raise InputError(
                f"{table.attrs['origin']}: the counts add up to {len(labels)}, but there are "
                f"{len(firms)} firms. Correct them, or name the market's column with --market."
            )
        given = dict(zip(firms, labels, strict=True))
    panel = panel.drop_dims(["sectors.row", "groups.row"], errors="ignore")
    if given is None:
        return panel
    known = {_same_name(name, firms): sector for name, sector in given.items()}
    if lacking := [firm for firm in firms if firm not in known]:
        note(panel, f"No sector is given for {listing(lacking)}: they count as 'other'.")
    labels = np.array([known.get(firm, "other") for firm in firms], dtype=object)
    return panel.assign_coords(sector=("institution", labels))
