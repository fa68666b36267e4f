"""Put the page together, and write it beside the results."""

import importlib.util
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from sysrisk_dist.errors import InputError, RunError
from sysrisk_dist.locations import redacted, storage_errors
from sysrisk_dist.panel.prepare import WARNING
from sysrisk_dist.report.figures import Figures, figures_of
from sysrisk_dist.report.model import as_day, chosen_dates
from sysrisk_dist.report.names import Money
from sysrisk_dist.report.overview import overview
from sysrisk_dist.report.parts import COLOURS, Chart, Section, literal, shown
from sysrisk_dist.report.sections import fill, up_to
from sysrisk_dist.store.files import RESULTS
from sysrisk_dist.store.folder import ResultFolder

REPORT = "report.html"
MOST_BYTES = 15_000_000
NO_UNIT = (
    "Amounts are in the unit of your data. To write them as $544bn, state it: data.money_unit and "
    'data.currency, or sysrisk report --money "USD millions".'
)
_HERE, _MARK = Path(__file__).parent, '<meta name="generator" content="sysrisk">'
Finder = Callable[[dict[str, xr.Dataset]], Figures]  # A caller may have found them already.


@dataclass(frozen=True)
class Page:
    html: str
    faults: list[str]  # Parts that could not be made. The page says so too.


@dataclass(frozen=True)
class Asked:
    """What a reader chose, beyond the results."""

    date: str | None = None
    against: str | None = None
    money: Money = Money()  # noqa: RUF009  (it is frozen)


def write_report(
    folder: str | os.PathLike[str],
    results: xr.DataTree,
    tell: Callable[[str], None],
    asked: Asked = Asked(),
    find: Finder = figures_of,
) -> str:
    """Write the folder's report, and return where it is."""
    stored = ResultFolder(str(folder).rstrip("/").removesuffix(RESULTS) or ".")
    page = render(results, asked, find)
    with storage_errors(stored.location, RunError, "Check that it can be written to."):
        stored.write(REPORT, page.html)
    for fault in page.faults:
        tell(f"{WARNING}{fault}")
    return f"{stored.location.rstrip('/')}/{REPORT}"


def write_page(file: str, html: str) -> None:
    """Only an earlier page of ours is ever replaced."""
    with storage_errors(file, InputError, "Choose another --to."):
        if Path(file).exists():
            with Path(file).open(errors="replace") as earlier:
                if _MARK not in earlier.read(500):
                    raise InputError(
                        f"{file} exists and is no page of sysrisk. Choose another --to."
                    )
        Path(file).write_text(html, encoding="utf-8")


def report_after_run(
    out: str, results: xr.DataTree, tell: Callable[[str], None], find: Finder = figures_of
) -> str | None:
    """Write the report unless it is there: new results remove the old one. It fails no run."""
    try:
        if ResultFolder(out).exists(REPORT):
            return f"{out.rstrip('/')}/{REPORT}"
        return write_report(out, results, tell, find=find)
    except Exception as error:
        tell(
            redacted(f"{WARNING}The results are stored, but the report failed: {error} ")
            + f"`sysrisk report {out}` tries again."
        )
        return None


def render(results: xr.DataTree, asked: Asked = Asked(), find: Finder = figures_of) -> Page:
    groups = {
        name: group.to_dataset().assign_attrs(asked.money.attrs())
        for name, group in sorted(results.children.items())
    }
    parts, faults = _frame(results.attrs, groups), []
    try:
        parts |= _top(find(groups), asked, parts["warnings"])
    except InputError:
        raise
    except Exception as error:
        faults.append(f"The report's overview could not be made ({error!r}).")
        parts["findings"] = faults[-1:]
    # One measure's odd result must not cost the reader all the others.
    for name, result in groups.items():
        section = Section(name, result.attrs.get("title", name), result.attrs.get("source", ""))
        parts["sections"].append(section)
        try:
            fill(section, up_to(result, asked.date))
        except Exception as error:
            faults.append(f"The report's section on {name} is incomplete ({error!r}).")
            section.notes.append(faults[-1])
    html = page_of(**parts)
    if (excess := len(html.encode()) - MOST_BYTES) >= 0:
        _drop_largest(parts["sections"], excess + 100_000)
        html = page_of(**parts)
    return Page(html, faults)


def _top(figures: Figures, asked: Asked, warnings: list[str]) -> dict[str, Any]:
    if not figures.system + figures.firms:
        as_day(asked.date or "2000-01-01", "--date")
        return {"findings": figures.findings}
    now, before = chosen_dates(figures, asked.date, asked.against)
    notes = []
    for day, found in ((asked.date, now), (asked.against, before)):
        if day and day != (own := shown(figures.dates[found])) and len(figures.dates) > 1:
            notes.append(
                f"There is no result for {day}, so {own} stands for it. For the day itself, run "
                "with --step D."
            )
    top = {"overview": overview(figures, now, before), "findings": figures.findings}
    return top | {"warnings": notes + warnings}


def _frame(attrs: dict[Any, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """What the page says of the run."""
    assumed = attrs.get("assumptions", "").splitlines()
    dates = [x for g in groups.values() if g.sizes.get("time") for x in g.indexes["time"][[0, -1]]]
    firms = max((group.sizes.get("institution", 0) for group in groups.values()), default=0)
    unstated = any(
        "money_unit" not in group.attrs
        and any(x.attrs.get("units") == "currency" for x in group.values())
        for group in groups.values()
    )
    facts = [
        f"{firms:,} firms" * (firms > 1),
        f"{shown(min(dates))} to {shown(max(dates))}" if dates else "",
        "simulated data" * any(line.startswith("The data is simulated") for line in assumed),
        "amounts in the unit of the data" * unstated,
    ]
    run = {
        "assumed": [NO_UNIT] * unstated + [x for x in assumed if not x.startswith(WARNING)],
        "left_out": list(json.loads(attrs.get("left_out", "{}")).values()),
        "versions": json.loads(attrs.get("versions", "{}")),
        "seed": attrs.get("seed", ""),
        "input": attrs.get("input_hash", "")[:12],
    }
    crises = [
        {"name": literal(x["name"]), "start": x["start"][:10], "end": x.get("end", x["start"])[:10]}
        for x in json.loads(attrs.get("crises", "[]"))
    ]
    warnings = [line for line in assumed if line.startswith(WARNING)]
    found = {"title": "Systemic risk report", "facts": facts, "sections": [], "run": run}
    return found | {"crises": crises, "warnings": warnings}


def _drop_largest(sections: list[Section], excess: int) -> None:
    sized = [(len(json.dumps(c.views)), c, section) for section in sections for c in section.charts]
    for size, chart, section in sorted(sized, key=lambda entry: -entry[0]):
        if excess > 0:
            section.charts.remove(chart)
            section.notes.append(f"'{chart.title}' is left out, to keep the page under 15 MB.")
            excess -= size


def page_of(title: str, facts: list[str], sections: list[Section], **more: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "spec": _spec}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    more = {"overview": None, "findings": [], "warnings": [], "run": None, "crises": []} | more
    scripts = ["briefing.js", "page.js", *["controls.js"] * bool(more["overview"])]
    return environment.get_template("page.html").render(
        more,
        title=title,
        facts=facts,
        sections=sections,
        settings={"crises": more["crises"], "colours": COLOURS},
        plotly=_plotly_js(),
        scripts=[(_HERE / name).read_text(encoding="utf-8") for name in scripts],
        style=(_HERE / "page.css").read_text(encoding="utf-8"),
    )


def _spec(chart: Chart) -> dict[str, Any]:
    return {"views": chart.views, "layout": chart.layout, "dated": chart.dated}


def _plotly_js() -> str:
    """The library as Plotly's package ships it. Importing the package would only cost time."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise RunError("The report needs Plotly. Install it: pip install plotly.")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
