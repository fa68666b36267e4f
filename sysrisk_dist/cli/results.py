"""The commands that read stored results. Heavy modules load inside them."""

from typing import Annotated, Any

import typer

from sysrisk_dist.cli.loading import loading

commands = typer.Typer()


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def names_in(listed: str | None) -> list[str] | None:
    return None if listed is None else [name.strip() for name in listed.split(",") if name.strip()]


Folder = Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run.")]


@commands.command()
def report(
    folder: Folder,
    date: Annotated[str | None, option("DATE", "The date to brief on. Default: the last.")] = None,
    against: Annotated[str | None, option("DATE", "Default: the result date before.")] = None,
    money: Annotated[str | None, option("UNIT", 'What amounts count, as "USD millions".')] = None,
    to: Annotated[str | None, option("FILE", "Default: DIR/report.html.")] = None,
) -> None:
    """Write the report again from the stored results, for any date."""
    with loading():
        from sysrisk_dist.cli.printing import say
        from sysrisk_dist.report import page
        from sysrisk_dist.report.names import Money
        from sysrisk_dist.store.results import open_results

    asked, results = page.Asked(date, against, Money.parse(money)), open_results(folder)
    if to is None:
        return say(f"Report: {page.write_report(folder, results, say, asked)}")
    page.write_page(to, (made := page.render(results, asked)).html)
    say("\n".join([*made.faults, f"Report: {to}"]))


@commands.command()
def compare(
    first: Annotated[str, typer.Argument(metavar="A", help="The --out folder of a run.")],
    second: Annotated[str, typer.Argument(metavar="B", help="That of another.")],
    to: Annotated[str, typer.Option(metavar="FILE", help="The page to write.")] = "compare.html",
) -> None:
    """Show what differs between two runs, in data, options and results."""
    with loading():
        from sysrisk_dist.cli.printing import say
        from sysrisk_dist.cli.summary import show_tables
        from sysrisk_dist.report.compare import Run, comparison
        from sysrisk_dist.report.page import page_of, write_page

    sections, facts = comparison(Run.open(first), Run.open(second)), [f"A: {first}", f"B: {second}"]
    say("\n".join(facts))
    for section in sections:
        say("\n".join([f"\n{section.title}", *(f"  {line}" for line in section.notes)]))
        show_tables(section.tables)
    write_page(to, page_of("Two runs compared", facts, sections))
    say(f"\nPage: {to}")


@commands.command("export")
def export_results(
    folder: Folder,
    form: Annotated[str, option("csv|xlsx|parquet|netcdf", "The format.", "--format")],
    to: Annotated[str, option("PATH", "A file; for csv and parquet, a folder.")],
    measures: Annotated[str | None, option("A,B", "Default: all.")] = None,
    layout: Annotated[
        str, typer.Option(metavar="long|wide", help="A row per firm and date, or dates by firms.")
    ] = "long",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files.")] = False,
) -> None:
    """Write the stored results as tables, or as netCDF."""
    with loading():
        from sysrisk_dist.cli.printing import say
        from sysrisk_dist.report.api import arrangement
        from sysrisk_dist.store.export import export
        from sysrisk_dist.store.results import open_results

    results, chosen = open_results(folder), names_in(measures)
    for path in export(results, form, to, chosen, overwrite, arrangement(results, chosen, layout)):
        say(path)
