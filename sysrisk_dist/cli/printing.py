"""Terminal output in which users' names stay text: no markup, no control characters."""

import math
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def literal(value: object) -> Text:
    return Text("".join(c if c.isprintable() or c == "\n" else "?" for c in str(value)))


def say(line: object = "") -> None:
    print(literal(line).plain, flush=True)


def figure(value: float) -> str:
    if math.isnan(value):
        return "-"
    if abs(value) >= 1000 or float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:#.4g}" if abs(value) >= 0.1 else f"{value:#.3g}"


def size(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 4)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """Print a table whose first columns are text and whose others are figures."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        side = "left" if position < text_columns else "right"
        grid.add_column(literal(name), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        grid.add_row(*map(literal, row))
    say(f"\n{title}")
    Console(width=None if sys.stdout.isatty() else 160).print(grid)
