"""Every example is run by some test, and uses only what a user has."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import sysrisk_dist as sr
from tests.docs import not_run
from tests.docs.pages import steps_of
from tests.docs.reader import check_flags
from tests.support import ROOT

EXAMPLES = sorted(
    str(path.relative_to(ROOT))
    for suffix in ("py", "toml", "yaml")
    for path in ROOT.glob(f"examples/**/*.{suffix}")
)
# What is no job or script, and the test that reads it.
OTHERS = {"examples/kubernetes/kind.yaml": "tests/kube/test_chart.py"}


def test_the_index_gives_a_tested_command_for_every_example():
    run = set()
    for step in steps_of("examples/README.md"):
        elsewhere = not_run.plain(step.text) in not_run.RUN_ELSEWHERE
        if step.is_command and (elsewhere or not not_run.excuse(step)):
            run |= set(EXAMPLES) & set(step.words * ("--dry-run" not in step.words))
    for job in [path for path in run if path.endswith(".toml")]:
        functions = re.findall(r'"(\w+\.py):\w+"', (ROOT / job).read_text(encoding="utf-8"))
        run |= {str(Path(job).parent / file) for file in functions}
    run |= {path for path, test in OTHERS.items() if path in (ROOT / test).read_text()}
    assert sorted(set(EXAMPLES) - run) == []


def internals(source):
    """The names that a script takes from the package and that are not public."""
    names, aliases = set(), set()
    nodes = list(ast.walk(ast.parse(source)))
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {one.name for one in node.names}
            aliases |= {one.asname or one.name for one in node.names if one.name == "sysrisk_dist"}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{one.name}" for one in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in aliases:
            names.add(f"sysrisk_dist.{node.attr}")
    public = {f"sysrisk_dist.{name}" for name in sr.__all__}
    return {name for name in names if name.startswith(("sysrisk_dist.", "tests."))} - public


def test_internals_are_noticed_however_they_are_reached():
    source = "import sysrisk_dist as s, sysrisk_dist.a\nfrom sysrisk_dist.b import c\ns.d, s.run"
    assert internals(source) == {"sysrisk_dist.a", "sysrisk_dist.b.c", "sysrisk_dist.d"}


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_needs_only_the_public_api_and_its_comments_have_real_flags(example):
    source = (ROOT / example).read_text(encoding="utf-8")
    assert not re.search(r"\.\./shared|shared/data", source)
    assert not example.endswith(".py") or not internals(source)
    for command in re.findall(r"(?<!`)sysrisk [a-z]+ .*", re.sub(r"\\+\n#?", "", source)):
        check_flags(shlex.split(command), whole=True)
