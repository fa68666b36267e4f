"""The program of the store pod. The commands run it there, through the API server.

So an analyst needs neither the volume nor the keys of the bucket.

    put SUBMISSION BYTES    stage the archive on standard input
    discard SUBMISSION      remove it
    list                    print the result folders as JSON
    get NAME                write one as an archive
    sweep SECONDS           keep removing inputs older than this: the pod's main process
"""

import json
import sys
import tempfile
import time
import zipfile

from sysrisk_dist.errors import InputError, RunError
from sysrisk_dist.kube.names import valid_name
from sysrisk_dist.kube.storage import Storage

_SWEEP_SECONDS = 3600.0


def _put(storage: Storage, submission: str, size: int) -> None:
    """The size is given because older API servers cannot pass on the end of the input."""
    with tempfile.NamedTemporaryFile() as received:
        while size and (chunk := sys.stdin.buffer.read(min(size, 2**20))):
            size -= received.write(chunk)
        received.flush()
        if size or not zipfile.is_zipfile(received) or zipfile.ZipFile(received).testzip():
            raise RunError("The inputs did not arrive whole. Submit the job again.")
        storage.files.put_file(received.name, storage.inputs(submission))


def _sweep(storage: Storage, seconds: float) -> None:
    while True:
        try:
            with storage.errors():
                storage.sweep(seconds)
        except RunError as error:  # The pod must stay up, to tell this to whoever submits.
            print(error, file=sys.stderr)
        time.sleep(_SWEEP_SECONDS)


def main(*arguments: str) -> None:
    storage = Storage()
    with storage.errors():
        match arguments:
            case ["put", submission, size]:
                _put(storage, valid_name(submission), int(size))
            case ["discard", submission]:
                storage.discard(valid_name(submission))
            case ["list"]:
                print(json.dumps(storage.results()))
            case ["get", name]:
                storage.pack_results(valid_name(name), sys.stdout.buffer)
            case ["sweep", seconds]:
                _sweep(storage, float(seconds))
            case _:
                raise InputError("The image and this command differ. Install the same release.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (InputError, RunError) as failure:
        sys.exit(str(failure))
