"""An installed chart: its Job template, its jobs, and its storage."""

import copy
import io
import json
import shutil
import tempfile
import uuid
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import yaml

from sysrisk_dist.errors import InputError, RunError, suggest
from sysrisk_dist.kube import diagnosis
from sysrisk_dist.kube.api import Api, ConnectionLostError, NotFoundError, Object
from sysrisk_dist.kube.diagnosis import COMPONENT, Phase, Trouble
from sysrisk_dist.kube.names import valid_name
from sysrisk_dist.locations import is_url, storage_errors

NAME, SUBMISSION = "sysrisk/name", "sysrisk/submission"
_FORMAT = 1


@dataclass(frozen=True)
class Submitted:
    """A Job, as it stood when it was listed."""

    job: Object
    drivers: list[Object]  # Oldest first.

    @property
    def name(self) -> str:
        return self.job["metadata"]["labels"][NAME]

    @property
    def submission(self) -> str:
        return self.job["metadata"]["labels"][SUBMISSION]

    @property
    def phase(self) -> Phase:
        return diagnosis.phase(self.job, self.drivers)

    @property
    def has_ended(self) -> bool:
        return self.phase in ("done", "failed")


def default_settings() -> Object:
    """What the chart gives a release 'sysrisk' with default values. A test keeps them equal."""
    return yaml.safe_load(Path(__file__).with_name("default_release.yaml").read_text())


def job_manifest(settings: Object, namespace: str, name: str, flags: list[str]) -> Object:
    """The chart's template, as the Job of one new submission."""
    spec, submission = copy.deepcopy(settings["job"]), uuid.uuid4().hex
    labels = spec["template"]["metadata"]["labels"]
    labels |= {NAME: name, SUBMISSION: submission}
    (driver,) = spec["template"]["spec"]["containers"]
    driver["args"] = [name, submission, *flags]
    for amounts in driver["resources"].values():  # The client takes quantities as text only.
        amounts |= {what: str(amount) for what, amount in amounts.items()}
    full_name = valid_name(f"{settings['prefix']}-job-{name}")
    metadata = {"name": full_name, "namespace": namespace, "labels": dict(labels)}
    return {"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": spec}


class Release:
    def __init__(self, name: str, namespace: str | None, context: str | None) -> None:
        self.api = Api(namespace, context)
        self._labels = f"app.kubernetes.io/name=sysrisk,app.kubernetes.io/instance={name}"
        try:
            found = self.api.config_map(f"sysrisk-submit-{name}")
        except NotFoundError:
            raise InputError(
                f"The namespace '{self.api.namespace}' has no release '{name}' of the sysrisk "
                "chart. Check --namespace and --release, or install helm/sysrisk."
            ) from None
        self.settings = yaml.safe_load(found.get("data", {}).get("release.yaml", "{}"))
        if self.settings.get("format") != _FORMAT:
            raise InputError(
                f"The release '{name}' is of another version of the chart. Install the "
                "sysrisk-dist that it came with."
            )
        self._store_pod = f"{self.settings['prefix']}-store-0"

    def jobs(self, name: str | None = None) -> list[Submitted]:
        labels = f"{self._labels},{NAME}" + (f"={name}" if name else "")
        jobs = self.api.jobs(labels)
        drivers: dict[str, list[Object]] = {}
        for pod in self.api.pods(labels) if jobs else []:
            drivers.setdefault(pod["metadata"]["labels"][SUBMISSION], []).append(pod)
        return [
            Submitted(job, drivers.get(job["metadata"]["labels"][SUBMISSION], [])) for job in jobs
        ]

    def job(self, name: str) -> Submitted:
        for found in self.jobs(name):
            return found
        if name in self.results():
            raise InputError(
                f"The job '{name}' has ended, and it and its log were cleaned up. "
                f"`sysrisk status {name}` tells of its results."
            )
        raise self.unknown(name)

    def unknown(self, name: str) -> InputError:
        hint = suggest(name, {*self.results(), *(job.name for job in self.jobs())})
        return InputError(f"There is no job '{name}'. {hint or 'None has been submitted.'}")

    def troubles(self, job: Submitted) -> list[Trouble]:
        """What holds a job up or has ended it, in its own pod or in the cluster's."""
        if job.phase == "done":
            return []
        found = list(filter(None, map(diagnosis.trouble, job.drivers[-1:])))
        if job.phase == "waiting" and not found:
            found += self._warnings((job.drivers or [job.job])[-1]["metadata"]["name"])
        pods = self.api.pods(f"{self._labels},{COMPONENT} in (scheduler,worker)")
        for part in ("scheduler", "worker"):
            own = [pod for pod in pods if pod["metadata"]["labels"][COMPONENT] == part]
            for first in list(filter(None, map(diagnosis.trouble, own)))[:1]:
                stuck = first.lasting and not any(map(diagnosis.is_running, own))
                found.append(Trouble(first.text, stuck))
        if job.phase == "failed":
            found.append(Trouble(diagnosis.failure(job.job)))
        return found

    def _warnings(self, name: str) -> list[Trouble]:
        """A quota, an admission rule or a missing volume shows in events alone."""
        return [Trouble(f"{name}: {event.get('message')}") for event in self.api.events(name)[-1:]]

    def _store(self, *arguments: str, given: IO[bytes] | None = None, output: IO[bytes]) -> None:
        pods = self.api.pods(f"{self._labels},{COMPONENT}=store")
        if not any(map(diagnosis.is_running, pods)):
            found = list(filter(None, map(diagnosis.trouble, pods)))
            found = found or self._warnings(self._store_pod.removesuffix("" if pods else "-0"))
            cause = found[0].text if found else f"The pod {self._store_pod} has not started yet."
            raise RunError(f"The release's storage is out of reach. {cause}")
        command = ["python", "-m", "sysrisk_dist.kube.store", *arguments]
        self.api.execute(self._store_pod, command, given, output)

    def results(self) -> dict[str, bool]:
        """For each result folder, whether it is complete."""
        self._store("list", output=(listed := io.BytesIO()))
        return json.loads(listed.getvalue())

    def submit(self, manifest: Object, archive: IO[bytes]) -> None:
        """Stage the inputs and create the Job, in place of one of its name that has ended."""
        new = Submitted(manifest, [])
        earlier = self.jobs(new.name)
        if any(not job.has_ended for job in earlier):
            raise InputError(
                f"The job '{new.name}' has not ended. Follow it with `sysrisk logs {new.name} "
                "--follow`, cancel it, or choose another --name."
            )
        size = archive.seek(0, io.SEEK_END)
        archive.seek(0)
        self._store("put", new.submission, str(size), given=archive, output=io.BytesIO())
        try:
            for job in earlier:
                self.remove(job)
            self.api.create_job(manifest)
        except ConnectionLostError:
            raise  # The Job may exist, and need its inputs.
        except RunError:
            self._discard(new)
            raise

    def remove(self, job: Submitted) -> None:
        with suppress(NotFoundError):
            self.api.delete_job(job.job["metadata"]["name"])
        if job.phase != "done":
            self._discard(job)

    def _discard(self, job: Submitted) -> None:
        with suppress(RunError):  # The store's own sweep removes them later.
            self._store("discard", job.submission, output=io.BytesIO())

    def fetch(self, name: str, out: str, partial: bool) -> bool:
        """Copy results into a new folder, whole or not at all. Returns if they are complete."""
        target = Path(out).absolute()
        with storage_errors(out, InputError, "Check that it can be written to, and has room."):
            if is_url(out) or (target.exists() and (target.is_file() or any(target.iterdir()))):
                raise InputError(f"{out}: give a new or empty folder on this machine as --out.")
            jobs, stored = self.jobs(name), self.results()
            if not jobs and name not in stored:
                raise self.unknown(name)
            complete = stored.get(name, False) and all(job.phase == "done" for job in jobs)
            if name not in stored or not (complete or partial):
                state = f"its state is '{jobs[0].phase}'" if jobs else "it did not finish"
                raise RunError(
                    f"The job '{name}' has no complete results: {state}. See `sysrisk status "
                    f"{name}`"
                    + (", or take what there is with --partial." * (name in stored) or ".")
                )
            target.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".fetch-", dir=target) as scratch:
                with tempfile.TemporaryFile(dir=scratch) as archive:
                    self._store("get", name, output=archive)
                    try:
                        zipfile.ZipFile(archive).extractall(scratch)
                    except zipfile.BadZipFile:
                        raise RunError("The results did not arrive whole. Try again.") from None
                for part in Path(scratch).iterdir():
                    shutil.move(part, target)
        return complete
