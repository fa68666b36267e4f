"""Run a script of examples/ in this process."""

import runpy
import sys
from unittest import mock

from tests.support import ROOT


def run_example(name, *arguments):
    """Return the script's variables."""
    with mock.patch.object(sys, "argv", [name, *map(str, arguments)]):
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
