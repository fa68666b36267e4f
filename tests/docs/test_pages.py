"""Every command and block of the README, docs/ and examples/README.md works as written.

Each page is followed from the top in a folder of its own, with stand-ins for the files that it
names (stand_ins.py). A command runs in this process, must exit with 0, and must leave a finite
headline figure for each of its measures. Python blocks run, TOML blocks pass the job parser, and
YAML blocks render the Helm chart. A command that does not run must be listed in not_run.py; its
flags are still checked. One that several pages give runs once.

To stay quick (shrink.py), runs take the serial engine and write no report, as with `--engine serial
--no-report`. Simulations get fewer paths, the slow measures fewer dates and firms, and
`simulate_panel()` smaller defaults. Commands that read a workbook alike share it. Two examples
keep their engines, with one worker: the remote one runs against a Dask scheduler on loopback, and
the Ray one on the product's own local Ray.
"""

import re

import pytest

from tests.docs import not_run
from tests.docs.pages import PAGES, all_steps, extract, steps_of
from tests.docs.reader import Reader
from tests.support import ROOT


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("stand-ins")


@pytest.fixture
def reader(tmp_path, store, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Reader(tmp_path, store)


def runs_on_an_earlier_page(step):
    """Whether it does, and no other step of its own page names the same result folder."""
    out = re.search(r" --out (\S+)", step.text) if step.is_command else None
    if not out or "examples/" in step.text or ".toml" in step.text:
        return False
    first = next(one for one in all_steps() if not_run.plain(one.text) == not_run.plain(step.text))
    named = re.compile(rf"""[ "']{re.escape(out[1])}([ "'/]|$)""")
    return (
        first.page != step.page
        and sum(bool(named.search(one.text)) for one in steps_of(step.page)) == 1
    )


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.cluster] * ("examples" in page)) for page in PAGES],
)
def test_the_page_works_as_written(page, reader):
    failures, skipped = [], None
    for step in steps_of(page):
        try:
            if not runs_on_an_earlier_page(step):
                reader.follow(step)
        except pytest.skip.Exception as absent:  # A real file. The other steps still count.
            skipped = absent
        except (Exception, SystemExit) as error:
            failures.append(f"{step}\n    {type(error).__name__}: {error}")
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)
    if skipped:
        raise skipped


@pytest.mark.parametrize("page", PAGES)
def test_no_command_takes_the_result_folder_of_an_earlier_one(page):
    """A run would refuse it. This also covers the commands that run in other tests."""
    fresh = {
        step.text
        for step in steps_of(page)
        if step.is_command and not re.search("--update|--overwrite", step.text)
        if not not_run.is_pattern(step)
    }
    folders = [
        name for text in fresh for name in re.findall(r"(?:--out| (?=out\S*$)) ?(\S+)", text)
    ]
    assert sorted(folders) == sorted(set(folders))


def test_each_listed_command_is_on_a_page_and_its_test_exists():
    commands = {not_run.plain(step.text) for step in all_steps() if step.is_command}
    assert not set(not_run.RUN_ELSEWHERE) - commands
    assert [one for one in not_run.CANNOT_RUN if not any(re.match(one, c) for c in commands)] == []
    tests = {one.test: "" for one in not_run.CANNOT_RUN.values() if one.test}
    for test, command in [*tests.items(), *((t, c) for c, t in not_run.RUN_ELSEWHERE.items())]:
        file, name = test.split("::")
        source = (ROOT / "tests" / file).read_text(encoding="utf-8")
        assert f"def {name}(" in source, test
        for path in re.findall(r"examples/(\S+)\.\w+", command):
            assert all(part in source for part in path.split("/")), f"{test} does not name {path}"


def test_commands_are_told_from_formulas_and_from_other_code():
    text = (
        "Try `sysrisk demo` with `kind = 1`.\n\n    loss = a + b\n    in all\n\nThen:\n\n"
        "    frobnicate --set 'a=#1' \\\n        --out x  # y = 2\n    make\n\n```python\n1\n```\n"
    )
    assert [(step.line, step.kind, step.text) for step in extract("page", text)] == [
        (1, "inline", "sysrisk demo"),
        (8, "command", "frobnicate --set 'a=#1' --out x"),
        (10, "command", "make"),
        (12, "python", "1\n"),
    ]


AFTER_A_FAILURE = """--start 2009-01-01 --set "data.institutions=['BSC']" """


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("    frobnicate now", "neither run nor listed"),
        ("    sysrisk run gdp.csv --out out --measures gpd_stress", "exit code 2"),
        ("    sysrisk run absent.csv --out out", "exit code 2"),
        (f"    sysrisk run banks.xlsx --out out --measures mes {AFTER_A_FAILURE}", "is finite"),
        ("    sysrisk fetch first --to first", "unknown flags"),
        ("    sysrisk fetch first second", "extra argument"),
        ("`sysrisk run SOURCE --output DIR`", "unknown flags"),
        ("`python -m benchmarks nothing`", "no benchmark"),
        ("```toml\n[window]\nlenght = 2\n```", "Did you mean"),
        ("```python\nimport xarray\nxarray.DataArray(float('nan'))\n```", "no finite value"),
        ("```r\nlibrary(quantreg)\n```", "not tested"),
    ],
)
def test_a_faulty_page_fails(reader, text, words):
    (step,) = extract("page", text)
    with pytest.raises(Exception, match=words):
        reader.follow(step)
