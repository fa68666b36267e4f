"""What a run ends with: the briefing's sentences, the first firms, and what not to quote."""

import json
from collections import Counter
from collections.abc import Sequence

import xarray as xr

from sysrisk_dist.cli.printing import figure, say, table
from sysrisk_dist.measures.registry import is_measure, lookup
from sysrisk_dist.report.briefing import Briefing, Cell
from sysrisk_dist.report.figures import Figures
from sysrisk_dist.report.model import chosen_dates, model_of
from sysrisk_dist.report.parts import Table, capital
from sysrisk_dist.report.spillovers import spillover_table
from sysrisk_dist.status import Status

_FIRMS, _COLUMNS, _MOST_ROWS = 10, 8, 25
_EXPECTED = (Status.ABSENT, Status.NOT_SELECTED)


def summarise(groups: dict[str, xr.Dataset], figures: Figures) -> list[str]:
    """Returns the warnings, for the caller to print last."""
    warnings = []
    model = model_of(figures, *chosen_dates(figures, None, None))
    briefing = Briefing(model, model["now"], model["before"])
    if lines := figures.findings + briefing.sentences():
        say("\n" + "\n".join(lines))
    if rows := briefing.system():
        named = [[(x["label"], ""), *row] for x, row in zip(model["system"], rows, strict=True)]
        _show("The system", ["", "Level", "Change", "Above this share of its past"], named, 1)
    if rows := briefing.ranking(_FIRMS):
        first, *others = model["columns"]
        whose = "contribute most" if first["role"] == "causes" else "are most exposed"
        header = ["Rank", "Firm", first["label"], "Change", *(x["label"] for x in others)]
        kept = [k for k, x in enumerate([first] * 4 + others) if x["role"]][: _COLUMNS + 2]
        cut = [[row[k] if k < 4 else (row[k][0], "") for k in kept] for row in rows]
        _show(f"The firms that {whose}", [header[k] for k in kept], cut, 2)
    scenarios = {x.measure: x.scenario for x in (*figures.firms, *figures.system) if x.scenario}
    for name, scenario in scenarios.items():
        say(f"{name} is shown under {scenario}.")
    for name, result in groups.items():
        show_tables(spillover_table(result, _COLUMNS, 2))
        for title, frame in lookup(name).summary_tables(result).items() if is_measure(name) else ():
            if list(frame) == ["warning"]:
                warnings += [f"{name}: {line}" for line in frame["warning"]]
                continue
            cells = [
                [figure(cell) if isinstance(cell, float) else cell for cell in row]
                for row in frame.head(_MOST_ROWS).itertuples(index=False)
            ]
            header = [str(column).replace("_", " ") for column in frame]
            texts = frame.shape[1] - frame.select_dtypes("number").shape[1]
            table(f"{name}: {title}", header, cells, texts)
            if len(frame) > _MOST_ROWS:
                say(f"... and {len(frame) - _MOST_ROWS:,} more")
    if failed := [f"{name} {text}" for name, x in groups.items() if (text := _failures(x))]:
        say(f"\nFits without a value, on all dates: {'; '.join(failed)}.")
    return warnings + briefing.doubts()


def _show(title: str, header: list[str], rows: list[list[Cell]], texts: int) -> None:
    cells = [[text + f" ({remark})" * bool(remark) for text, remark in row] for row in rows]
    table(title, header, cells, texts)


def _failures(result: xr.Dataset) -> str:
    counts = json.loads(result.attrs.get("status_counts", "{}"))
    own = Counter(counts.get("status") or next(iter(counts.values()), {}))
    codes = [x.name.lower() for x in Status if not x.has_value and x not in _EXPECTED]
    if not (failed := sum(own[code] for code in codes)):
        return ""
    usual = max(codes, key=own.__getitem__).replace("_", " ")
    mostly = "mostly " * (max(own[code] for code in codes) < failed)
    return f"{failed:,} of {own.total():,} ({mostly}{usual})"


def show_tables(tables: Sequence[Table]) -> None:
    for one in tables:
        table(capital(one.title), one.header, one.rows, 1)
        if one.more:
            say(f"... and {one.more:,} more")
