"""Run a job in a terminal: what was assumed, the progress, and a summary of the results."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sysrisk_dist.cli.printing import say, size, table
from sysrisk_dist.cli.summary import summarise
from sysrisk_dist.engines.runner import Outcome
from sysrisk_dist.errors import RunError
from sysrisk_dist.jobs.execution import RESUME, Request, run_planned
from sysrisk_dist.jobs.planning import Planned, check_limits, result_bytes
from sysrisk_dist.panel.prepare import WARNING, assumptions
from sysrisk_dist.report.figures import figures_of
from sysrisk_dist.report.page import report_after_run
from sysrisk_dist.store.results import open_results

_LOG_SECONDS, _LONG = 5.0, 60.0


def _introduce(planned: Planned) -> list[str]:
    """Say what was assumed. Returns the warnings, which belong where a reader looks last."""
    check_limits(planned)
    lines = assumptions(planned.panel)
    for line in (line for line in lines if not line.startswith(WARNING)):
        say(f"Note: {line}")
    names: dict[str, dict[str, None]] = {}
    for plan in planned.plans:
        for line in plan.notes:
            names.setdefault(line, {})[plan.name] = None
    for line, measures in names.items():
        say(f"Note on {', '.join(measures)}: {line}")
    # A list of the measures for other kinds of data helps nobody. `inspect` gives it.
    for reason in (why for name, why in planned.left_out.items() if ", " not in name):
        say(f"Left out: {reason}")
    return [line for line in lines if line.startswith(WARNING)]


def dry_run(planned: Planned) -> None:
    for line in _introduce(planned):
        say(line)
    costs = [
        (plan.name, len(plan.tasks), result_bytes(plan), sum(task.seconds for task in plan.tasks))
        for plan in planned.plans
    ]
    costs.append(("total", *(sum(cost[k] for cost in costs) for k in (1, 2, 3))))  # type: ignore[arg-type, misc]
    rows = [(name, f"{n:,}", size(nbytes), f"{time / 3600:.3g}") for name, n, nbytes, time in costs]
    table(
        "Dry run: nothing was computed.",
        ("measure", "tasks", "result size", "estimated core-hours"),
        rows,
    )


def run(planned: Planned, out: str, *, update: bool, overwrite: bool, report: bool) -> None:
    warnings, began = _introduce(planned), time.monotonic()
    if warnings and sum(task.seconds for plan in planned.plans for task in plan.tasks) > _LONG:
        say("\n".join(warnings))  # While there is time to stop.
    try:
        with _progress() as progress:
            outcome = run_planned(planned, Request(out, update, overwrite, None, say, progress))
    except KeyboardInterrupt:
        raise RunError(f"Interrupted. {RESUME}") from None
    results = open_results(out)
    groups = {name: group.to_dataset() for name, group in sorted(results.children.items())}
    figures = cache(lambda: figures_of(groups))
    page = report_after_run(out, results, warnings.append, lambda _: figures()) if report else None
    warnings += [WARNING + line for line in summarise(groups, figures())]
    if warnings:
        say("\n" + "\n".join(warnings))
    if outcome is None:
        say(f"\n{out} is up to date: 0 blocks computed.")
    else:
        say(
            f"\n{outcome.computed:,} blocks computed and {outcome.reused:,} reused in "
            f"{time.monotonic() - began:.1f} s. Results: {out.rstrip('/')}/results.zarr"
        )
    if page:
        say(f"Report: {page}")


class _Clock:
    """Time left, from the pace of the blocks that were computed rather than reused."""

    def __init__(self) -> None:
        self.since, self.done_before = time.monotonic(), 0.0

    def describe(self, outcome: Outcome) -> str:
        if outcome.computed == 0:
            self.since, self.done_before = time.monotonic(), outcome.estimate_done
        ended, left = len(outcome.digests) + len(outcome.failures), "-:--:--"
        # The first blocks wait for their kernels to compile, and would promise half an hour.
        done, waited = outcome.estimate_done - self.done_before, time.monotonic() - self.since
        if done > (0.0 if waited > _LONG else 0.2 * outcome.estimate):
            pace = waited / done
            seconds = round(pace * max(outcome.estimate - outcome.estimate_done, 0.0))
            left = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{ended:,}/{outcome.total:,} blocks, {left} left"


@contextmanager
def _progress() -> Iterator[Callable[[Outcome], None]]:
    """A bar in a terminal, and a line every few seconds in a log."""
    clock, console = _Clock(), Console(stderr=True)
    if not console.is_terminal:
        printed = time.monotonic()

        def log(outcome: Outcome) -> None:
            nonlocal printed
            line = clock.describe(outcome)
            if time.monotonic() - printed > _LOG_SECONDS:
                print(line, file=sys.stderr, flush=True)
                printed = time.monotonic()

        yield log
        return
    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        row = bar.add_task("starting", total=None)
        yield lambda outcome: bar.update(
            row,
            description=clock.describe(outcome),
            total=outcome.estimate,
            completed=outcome.estimate_done,
        )
