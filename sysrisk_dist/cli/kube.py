"""The commands for Kubernetes. Heavy modules load inside them, so that `--help` is quick."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sysrisk_dist.errors import InputError, RunError
from sysrisk_dist.kube.names import valid_name

if TYPE_CHECKING:
    from sysrisk_dist.kube.release import Release

commands = typer.Typer()
_RELEASE = "sysrisk"


def _text(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **more)


Name = Annotated[str, typer.Argument(metavar="NAME", help="A job, as `status` lists it.")]
Namespace = Annotated[str | None, _text("NAME", "Default: the context's.", "--namespace", "-n")]
Context = Annotated[str | None, _text("NAME", "A kubeconfig context. Default: the current one.")]
ReleaseName = Annotated[str, _text("NAME", f"The Helm release. Default: {_RELEASE}.")]
Update = Annotated[bool, typer.Option("--update", help="The data of --name has changed.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of --name.")]


def _open(release: str, namespace: str | None, context: str | None) -> "Release":
    from sysrisk_dist.kube.release import Release

    return Release(release, namespace, context)


def _follow(cluster: "Release", name: str) -> None:
    from sysrisk_dist.cli.printing import say
    from sysrisk_dist.kube.follow import follow

    try:
        follow(cluster, name, say)
    except KeyboardInterrupt:
        raise RunError(f"Stopped following. The job '{name}' goes on.") from None
    say(f"The job is done. Get the results with `sysrisk fetch {name}`.")


@commands.command()
def submit(
    source: Annotated[str, typer.Argument(metavar="JOB.toml", help="A job file, or data.")],
    name: Annotated[
        str | None, _text("NAME", "Default: from the file and its data.", "--name")
    ] = None,
    measures: Annotated[str | None, _text("A,B", "Default: the job's.")] = None,
    assignments: Annotated[
        list[str] | None, _text("KEY=VALUE", "Set a key of the job file. Repeatable.", "--set")
    ] = None,
    update: Update = False,
    overwrite: Overwrite = False,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the manifest; change nothing.")
    ] = False,
    namespace: Namespace = None,
    release: ReleaseName = _RELEASE,
    context: Context = None,
) -> None:
    """Check a job here and run it on Kubernetes. The same command resumes."""
    import hashlib
    import tempfile

    import yaml

    from sysrisk_dist.cli.printing import literal, say, size
    from sysrisk_dist.jobs.job import load_job, parse_assignment
    from sysrisk_dist.jobs.planning import check_limits, plan_job, provenance
    from sysrisk_dist.kube.api import NoKubeconfigError
    from sysrisk_dist.kube.release import default_settings, job_manifest
    from sysrisk_dist.kube.staging import Inputs
    from sysrisk_dist.panel.prepare import WARNING

    def note(line: str) -> None:  # Standard output holds nothing but a dry run's manifest.
        print(literal(line).plain, file=sys.stderr)

    if (update or overwrite) and name is None:
        raise InputError("--update and --overwrite act on earlier results. Give their --name.")
    chosen = None if measures is None else measures.replace(",", " ").split()
    planned = plan_job(load_job(source, chosen, dict(map(parse_assignment, assignments or []))))
    check_limits(planned)
    record, inputs = provenance(planned), Inputs(planned)
    for line in record["assumptions"].splitlines():
        note(line if line.startswith(WARNING) else f"Note: {line}")
    for reason in planned.left_out.values():
        note(f"Left out: {reason}")
    if planned.job.file.engine.model_fields_set:
        note("Note: [engine] is left out. The job runs on the release's cluster.")
    if name is None:
        mark = hashlib.sha256((record["job_hash"] + record["input_hash"]).encode()).hexdigest()
        name = f"{Path(source).absolute().stem}-{mark[:6]}"
    name = valid_name(name)

    try:
        cluster = _open(release, namespace, context)
        settings, namespace = cluster.settings, cluster.api.namespace
    except NoKubeconfigError:
        if not dry_run:
            raise
        note(f"Note: there is no kubeconfig, so this is for a default release named {_RELEASE}.")
        settings, namespace = default_settings(), namespace or "default"
    flags = ["--update"] * update + ["--overwrite"] * overwrite
    manifest = job_manifest(settings, namespace, name, flags)
    staged = f"{len(inputs.files):,} file{'s' * (len(inputs.files) != 1)} ({size(inputs.size)})"
    if dry_run:
        note(f"Dry run: the job '{name}' would stage {staged}.")
        print(yaml.safe_dump(manifest, sort_keys=False), end="")
        return
    with tempfile.TemporaryFile() as archive:
        inputs.pack(archive)
        cluster.submit(manifest, archive)
    say(f"Submitted '{name}' with {staged}. Follow it with `sysrisk status {name}`.")
    if wait:
        _follow(cluster, name)


@commands.command()
def status(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: all.")] = None,
    namespace: Namespace = None,
    release: ReleaseName = _RELEASE,
    context: Context = None,
) -> None:
    """Show the jobs on Kubernetes, and what holds any up. Exits with 1 if NAME has failed."""
    from sysrisk_dist.cli.printing import say, table
    from sysrisk_dist.kube.follow import progress

    cluster, name = _open(release, namespace, context), name and valid_name(name)
    jobs = cluster.jobs(name)
    notes = [trouble.text for job in jobs for trouble in cluster.troubles(job)]
    rows: dict[str, tuple[str, str, str]] = {
        job.name: (job.phase, job.job["metadata"]["creationTimestamp"], progress(cluster, job))
        for job in jobs
    }
    if not (name and jobs):
        try:
            stored = cluster.results()
        except RunError as error:
            if not jobs:
                raise
            stored, notes = {}, [*notes, str(error)]
        for other in sorted(stored.keys() - rows.keys()):
            if name in (None, other):
                state = "done" if stored[other] else "stopped"
                rows[other] = (state, "", "" if stored[other] else "submit it again to resume")
    if name and not rows:
        raise cluster.unknown(name)
    if not rows:
        return say("No job has been submitted.")
    title = f"Jobs of the release '{release}' in the namespace '{cluster.api.namespace}'"
    lines = [(job, *row) for job, row in rows.items()]
    table(title, ("job", "state", "submitted", "progress"), lines, text_columns=4)
    for line in dict.fromkeys(notes):
        say(line)
    if name and rows[name][0] in ("failed", "stopped"):
        raise typer.Exit(1)


@commands.command()
def logs(
    name: Name,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Until the job ends.")] = False,
    namespace: Namespace = None,
    release: ReleaseName = _RELEASE,
    context: Context = None,
) -> None:
    """Print what a Kubernetes job's drivers wrote."""
    from sysrisk_dist.cli.printing import say
    from sysrisk_dist.kube.follow import Log

    cluster = _open(release, namespace, context)
    job = cluster.job(valid_name(name))
    if follow:
        return _follow(cluster, job.name)
    Log(cluster, say).catch_up(job)
    if job.phase == "waiting":
        say("The job is waiting for its driver.")
    for trouble in cluster.troubles(job):
        say(trouble.text)


@commands.command()
def cancel(
    name: Name,
    namespace: Namespace = None,
    release: ReleaseName = _RELEASE,
    context: Context = None,
) -> None:
    """Stop a Kubernetes job and remove its staged files. Results and finished blocks stay."""
    from sysrisk_dist.cli.printing import say

    cluster = _open(release, namespace, context)
    job = cluster.job(valid_name(name))
    cluster.remove(job)
    if job.has_ended:
        say(f"'{job.name}' had ended, and is now cleaned up. Its results are kept.")
    else:
        say(f"Cancelled '{job.name}'. Finished blocks are kept: submit it again to resume.")


@commands.command()
def fetch(
    name: Name,
    out: Annotated[str | None, _text("DIR", "A new or empty folder. Default: NAME.")] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Take what an unfinished job's folder holds.")
    ] = False,
    namespace: Namespace = None,
    release: ReleaseName = _RELEASE,
    context: Context = None,
) -> None:
    """Copy a Kubernetes job's results and report to this machine."""
    from sysrisk_dist.cli.printing import say

    name = valid_name(name)
    if not _open(release, namespace, context).fetch(name, out or name, partial):
        say("Warning: the job is not done. These results are partial, or an earlier run's.")
    say(f"Results: {Path(out or name) / 'results.zarr'}")


@commands.command(hidden=True)
def drive(name: str, submission: str, update: Update = False, overwrite: Overwrite = False) -> None:
    """What a submitted job's pod runs."""
    from functools import partial

    from sysrisk_dist.cli import running
    from sysrisk_dist.kube import driver

    run = partial(running.run, update=update, overwrite=overwrite, report=True)
    driver.drive(name, submission, run)
