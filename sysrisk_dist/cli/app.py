"""The `sysrisk` command. Heavy modules load inside the commands, so that `--help` is quick."""

import atexit
import codecs
import gc
import io
import logging
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from sysrisk_dist.cli import kube, results
from sysrisk_dist.cli.loading import loading
from sysrisk_dist.cli.results import names_in, option
from sysrisk_dist.errors import InputError, RunError
from sysrisk_dist.version import __version__

app = typer.Typer(
    help="Measure systemic financial risk, on a laptop or a cluster.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(results.commands)
app.add_typer(kube.commands)


Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A job file (.toml), a workbook, a folder with a file per variable or per firm, a "
        "Zarr or netCDF panel, or one table (CSV, TSV, Parquet).",
    ),
]
Market = Annotated[str | None, option("COLUMN", "The column that is the market index.")]
Assignments = Annotated[
    list[str] | None, option("KEY=VALUE", "Set a dotted key of the job file. Repeatable.", "--set")
]
EngineName = Annotated[
    str | None, option("dask|ray|serial", "Default: Dask, if the work is large.")
]
Workers = Annotated[int | None, option("N", "Local worker processes. Default: one per core.")]
Bootstrap = Annotated[int | None, option("N", "Replications for intervals of figures and ranks.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another job's results.")]


def _head_start(engine: str | None, address: str | None = None) -> None:
    if engine in (None, "dask") and address is None:
        from sysrisk_dist.engines import head_start

        head_start.begin("sysrisk_dist.cli.worker_imports")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def run(
    context: typer.Context,
    source: Source,
    out: Annotated[str | None, option("DIR", "The result folder, or s3://BUCKET/PATH.")] = None,
    measures: Annotated[str | None, option("A,B", "Default: all that the data allows.")] = None,
    window: Annotated[int | None, option("N", "Returns per window. Default: by measure.")] = None,
    step: Annotated[str | None, option("N|D|W|M|Q", "Result dates. Default: month-ends.")] = None,
    start: Annotated[str | None, option("DATE", "First result date.")] = None,
    end: Annotated[str | None, option("DATE", "Last result date.")] = None,
    market: Market = None,
    seed: Annotated[int | None, option("N", "Seed of the simulations. Default: 0.")] = None,
    bootstrap: Bootstrap = None,
    assignments: Assignments = None,
    engine: EngineName = None,
    workers: Workers = None,
    address: Annotated[str | None, option("URL", "A running Dask or Ray cluster.")] = None,
    update: Annotated[
        bool, typer.Option("--update", help="The data has changed: compute what that touches.")
    ] = False,
    overwrite: Overwrite = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print tasks, size and core-hours; compute nothing.")
    ] = False,
    no_report: NoReport = False,
) -> None:
    if out is None and not dry_run:
        raise InputError("Name the result folder with --out DIR.")
    if not dry_run:
        _head_start(engine, address)
    with loading():
        from sysrisk_dist.cli import running
        from sysrisk_dist.jobs.api import overrides
        from sysrisk_dist.jobs.job import load_job, parse_assignment
        from sysrisk_dist.jobs.planning import plan_job

    flags = overrides(
        dict(map(parse_assignment, assignments or [])), window=window, step=step, start=start,
        end=end, market=market, seed=seed, engine=engine, workers=workers, address=address,
        bootstrap=bootstrap,
    )  # fmt: skip
    # A command other than `run` is named after the measure that it adds.
    lead = None if context.command.name == "run" else context.command.name
    planned = plan_job(load_job(source, names_in(measures), flags, lead))
    if dry_run:
        running.dry_run(planned)
    else:
        running.run(planned, str(out), update=update, overwrite=overwrite, report=not no_report)


app.command("run", help="Compute measures and store them. The same command resumes.")(run)
app.command("stress", help="`run` with stress scenarios; by default a 10 x 10 x 10 grid.")(run)
app.command("backtest", help="`run` with rolling forecasts and their tests.")(run)


@app.command()
def demo(
    out: Annotated[str, typer.Option(metavar="DIR", help="The result folder.")] = "demo",
    engine: EngineName = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
) -> None:
    """Run the main job on a simulated banking system."""
    _head_start(engine)
    with loading():
        from sysrisk_dist.cli import running
        from sysrisk_dist.jobs.api import overrides
        from sysrisk_dist.jobs.job import load_job
        from sysrisk_dist.jobs.planning import plan_job
        from sysrisk_dist.panel.simulate import simulate_panel

    money = {"data.currency": "USD", "data.money_unit": "millions"}
    job = load_job(None, None, overrides(money, engine=engine, workers=workers))
    planned = plan_job(job, simulate_panel())
    running.run(planned, out, update=True, overwrite=overwrite, report=not no_report)


@app.command()
def inspect(source: Source, market: Market = None, assignments: Assignments = None) -> None:
    """Show what was read, what was assumed, and which measures can run."""
    with loading():
        from sysrisk_dist.cli.describe import show_panel
        from sysrisk_dist.jobs.api import overrides
        from sysrisk_dist.jobs.job import load_job, parse_assignment

    flags = overrides(dict(map(parse_assignment, assignments or [])), market=market)
    show_panel(load_job(source, None, flags))


@app.command()
def init(
    source: Source,
    out: Annotated[str, typer.Option(metavar="FILE", help="The job file to write.")] = "job.toml",
    market: Market = None,
    assignments: Assignments = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a commented job file, with every guess about the data spelled out."""
    with loading():
        from sysrisk_dist.cli.printing import say
        from sysrisk_dist.jobs.api import overrides
        from sysrisk_dist.jobs.job import load_job, parse_assignment
        from sysrisk_dist.jobs.template import template
        from sysrisk_dist.locations import storage_errors

    if Path(out).exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or replace it with --overwrite.")
    flags = overrides(dict(map(parse_assignment, assignments or [])), market=market)
    text = template(load_job(source, None, flags), Path(out).absolute().parent)
    with storage_errors(out, InputError, "Choose another --out."):
        Path(out).write_text(text, encoding="utf-8")
    say(f"Wrote {out}. Check it, then: sysrisk run {out} --out results")


@app.command("measures")
def list_measures(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="One measure.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list of objects.")] = False,
) -> None:
    """List the measures, or one measure's inputs, options and outputs."""
    from sysrisk_dist.cli.describe import show_measures

    show_measures(name, as_json)


def _interrupt(signal_number: int, frame: object) -> None:
    raise KeyboardInterrupt


def _spelt_plainly(error: UnicodeError) -> tuple[str, int]:
    """For a log or a console that is not Unicode, as on Windows."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("\u2212", "-").replace("\u2013", "-")
    return text.encode("ascii", "backslashreplace").decode(), error.end


def main() -> None:
    """Exit with 0 when done, 1 when the run failed and 2 on bad input."""
    signal.signal(signal.SIGTERM, _interrupt)
    codecs.register_error("sysrisk", _spelt_plainly)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="sysrisk")
    # The driver does no heavy algebra, and idle BLAS threads spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make millions of lasting objects. Looking for garbage among them, then and at the
    # exit, takes a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # The commands print the data's warnings themselves.
    logging.getLogger("sysrisk_dist.data").handlers = [logging.NullHandler()]
    try:
        app(prog_name="sysrisk")
    except (InputError, RunError) as error:
        message = "".join(c if c.isprintable() or c == "\n" else "?" for c in str(error))
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
