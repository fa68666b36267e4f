"""Work out which file or sheet holds which variable, and read them all into a panel."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError, listing
from sysrisk_dist.locations import is_url
from sysrisk_dist.panel.assemble import Source, assemble
from sysrisk_dist.panel.coerce import pack_frame, with_market
from sysrisk_dist.panel.prepare import note, select
from sysrisk_dist.panel.tables import table_named, tables
from sysrisk_dist.panel.variables import FIRM, VARIABLES, plain, variable_named
from sysrisk_dist.readers.records import read_records
from sysrisk_dist.readers.sheets import TEXT_FILES, WORKBOOKS, Sheet, open_sheets
from sysrisk_dist.readers.spec import DataOptions, Given, split
from sysrisk_dist.readers.stored import is_stored_panel, open_stored
from sysrisk_dist.readers.wide import read_wide


def read_panel(source: str | os.PathLike[str] | None = None, **data: Any) -> xr.Dataset:
    """Read a workbook, a folder with a file per variable, a stored panel or one table of prices.

    The keywords are the keys of a job's `[data]` section: `market="SP500"`, `accounting_lag=3`,
    or a variable's own file or pandas object, such as `returns="returns.csv"`. What was assumed
    is in the result's `attrs["assumptions"]`.
    """
    files, options = split(data if source is None else {"source": source, **data})
    if not files:
        raise InputError('No data is named. Give a source, or a file such as prices = "p.csv".')
    main = files.pop("source", [None])[0]
    if isinstance(main, pd.DataFrame | pd.Series):
        raise InputError("Say what the table holds: read_panel(prices=table) or (returns=table).")
    reading = _Reading(options)
    for key, entries in files.items():
        for given in entries:
            reading.add_given(key, given)
    if main is not None and is_stored_panel(str(main)):
        return _stored(str(main), reading)
    if main is not None:
        reading.add_source(Path(main), overridden=set(files))
    panel = assemble(
        reading.sources,
        reading.tables,
        market=options.market or reading.implied_market(),
        log_returns=options.log_returns,
        accounting_lag=options.accounting_lag,
        institutions=options.institutions,
    )
    for line in reading.notes:
        note(panel, line)
    return panel


def _stored(location: str, reading: "_Reading") -> xr.Dataset:
    options = reading.options
    if reading.sources or options.log_returns or options.accounting_lag != 3:
        raise InputError(
            f"{location} is a finished panel: its returns are simple and its balance sheets are "
            "dated as they became known. Remove data.log_returns, data.accounting_lag and files "
            "of single variables."
        )
    panel = select(with_market(open_stored(location), options.market), options.institutions)
    for table in reading.tables:
        panel = panel.drop_dims(list(table.dims), errors="ignore").merge(table)
    return panel


@dataclass
class _Reading:
    options: DataOptions
    sources: list[Source] = field(default_factory=list)
    tables: list[xr.Dataset] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    index_first: bool = False  # The prices follow the "Shares" layout, which leads with the market.

    def add_given(self, key: str, given: Given) -> None:
        """Add what a key of its own names."""
        if isinstance(given, pd.DataFrame | pd.Series):
            if key in tables():
                mapping = self.options.columns.get(key, {})
                self.tables.append(pack_frame(tables()[key], pd.DataFrame(given), mapping))
            else:
                self.sources.append(Source(key, given, f"The table of {key}"))
            return
        if is_url(str(given)):
            raise InputError(
                f"data.{key}: only Zarr panels are read from a URL. Download the file."
            )
        sheets = open_sheets(Path(given), self.options)
        chosen = [sheet for sheet in sheets if _key_of(sheet.name) == key] or sheets
        if len(chosen) > 1:
            raise InputError(
                f"{given}: which of the sheets ({listing(s.name for s in sheets)}) holds '{key}'? "
                f"Name it '{key}'."
            )
        self._add(key, chosen[0])

    def add_source(self, path: Path, overridden: set[str]) -> None:
        """Add each sheet or file whose name says what it holds."""
        sheets = self._folder(path) if path.is_dir() else open_sheets(path, self.options)
        keys = [_key_of(sheet.name) for sheet in sheets]
        if len(sheets) == 1 and not path.is_dir():
            keys = [keys[0] or _key_of(path.stem) or "prices"]
            self.notes.append(f"{sheets[0].origin} was read as {keys[0]}.")
        if not any(keys):
            raise InputError(
                f"{path}: no sheet or file is named after a variable. Name them "
                f"{listing(VARIABLES, 20)}."
            )
        for key, sheet in zip(keys, sheets, strict=True):
            if key is None:
                self.notes.append(f"{sheet.origin} was left out: it is named after no variable.")
            elif key != "state" and keys.count(key) > 1:
                raise InputError(f"{sheet.origin}: '{key}' is given twice. Keep one of the two.")
            elif key not in overridden:
                self._add(key, sheet, take_rate="risk_free" not in {*overridden, *keys})

    def _folder(self, folder: Path) -> list[Sheet]:
        sheets = []
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() not in TEXT_FILES + WORKBOOKS or path.name.startswith(
                ("~", ".")
            ):
                continue
            if _key_of(path.stem) is None:
                self.notes.append(f"{path} was left out: it is named after no variable.")
                continue
            found = open_sheets(path, self.options)
            if len(found) > 1:
                raise InputError(f"{path} has several sheets. Keep one, or give it as the source.")
            sheets.append(Sheet(path.stem, found[0].origin, found[0].rows, found[0].delimiter))
        return sheets

    def _add(self, key: str, sheet: Sheet, take_rate: bool = True) -> None:
        if key in tables():
            mapping = self.options.columns.get(key, {})
            self.tables.append(
                read_records(sheet, tables()[key], mapping, self.options, self.notes)
            )
            return
        frame = read_wide(sheet, self.options, self.notes)
        self.index_first |= key == "prices" and plain(sheet.name) == "shares"
        if key == "cds":
            frame = self._without_rate(frame, sheet, take_rate)
        self.sources.append(Source(key, frame, sheet.origin))

    def _without_rate(self, cds: pd.DataFrame, sheet: Sheet, take: bool) -> pd.DataFrame:
        """A first column 'RF' is the risk-free rate, unless its values are those of a spread."""
        name = cds.columns[0]
        if variable_named(name) != "risk_free" or cds[name].median() > 20.0:
            return cds
        if take and not any(source.variable == "risk_free" for source in self.sources):
            self.sources.append(Source("risk_free", cds[[name]], sheet.origin))
            self.notes.append(f"{sheet.origin}: '{name}' is the risk-free rate.")
        return cds.drop(columns=name)

    def implied_market(self) -> str | None:
        """The first column of prices, if no other table of firms has it or the layout says so."""
        by_name = {source.variable: source for source in self.sources}
        leading = by_name.get("prices") or by_name.get("returns")
        if leading is None or "market_returns" in by_name or leading.frame.ndim < 2:
            return None
        first = str(leading.frame.columns[0])
        others = [
            set(map(plain, pd.DataFrame(source.frame).columns))
            for source in self.sources
            if VARIABLES[source.variable].dims == FIRM
            and source.variable not in ("prices", "returns")
        ]
        unmatched = set(map(plain, leading.frame.columns)).difference(*others)
        if plain(first) not in unmatched or not (self.index_first or unmatched == {plain(first)}):
            return None
        if leading.frame.shape[1] == 1:
            return None
        self.notes.append(
            f"{leading.origin}: the first column, '{first}', is the market (--market)."
        )
        return first


def _key_of(name: str) -> str | None:
    table = table_named(name)
    return table.name if table else variable_named(name)
