"""Sizes past which input is refused, before the memory for it is taken."""

from sysrisk_dist.errors import InputError

MOST_BYTES = 10**9  # Of a file, and of a workbook once unpacked.
MOST_CELLS = 50_000_000  # Of a table: rows times columns.

_REMEDY = (
    "Keep fewer firms or dates, split it into a file per variable, or store the panel as Zarr or "
    "netCDF, which are read in slices."
)


def check_bytes(origin: object, count: int, verb: str = "has") -> None:
    if count > MOST_BYTES:
        raise InputError(
            f"{origin} {verb} {count / 1e9:,.2f} GB; the limit is {MOST_BYTES / 1e9:g} GB. "
            + _REMEDY
        )


def check_cells(origin: object, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{origin} spans {rows:,} rows by {columns:,} columns; the limit is {MOST_CELLS:,} "
            f"cells. {_REMEDY}"
        )
