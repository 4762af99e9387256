"""The manual's examples run, and its links lead somewhere.

Blocks fenced as `python` or `sh` run in order, page by page. Those fenced as `py` or `bash` need a
cluster, an install or a schedule, and do not. A `text` block straight after an `sh` block quotes
lines of its output, in which "..." stands for any text.
"""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bp_dask
from bp_dask.cli import scan
from bp_dask.history.judge.cause import KINDS
from bp_dask.nightly.job import Alerts, Job, Retention, Schedule
from bp_dask.store import schemas

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TUTORIAL = ROOT / "docs/guide/tutorial.md"
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", BLOCK.flags)


def examples(page):
    return EXAMPLE.findall(page.read_text("utf-8"))


def assert_quotes(quoted, output):
    lines = [" ".join(line.split()) for line in output.splitlines()]
    for line in filter(str.strip, quoted.splitlines()):
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        assert any(re.fullmatch(pattern, each) for each in lines), f"{line}\nis not in\n{output}"


def shell(code):
    done = subprocess.run(["sh", "-ec", code], capture_output=True, timeout=300)
    output = (done.stdout + done.stderr).decode(errors="replace")
    assert done.returncode == 0, code + output
    return output


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path


def run_examples(page):
    names = {}
    for language, code, quoted in examples(page):
        if language == "python":
            exec(code, names)
        else:
            assert_quotes(quoted, shell(code))


def name_of(page):
    return f"{page.parent.name}/{page.name}" if page.parent != ROOT else page.name


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name_of
)
def test_examples_run(page, folder):
    (folder / "data").mkdir()
    for seed, name in enumerate("abc"):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc"))
        frame["kind"], frame["label"] = rng.choice(["x", "y"], 200), (frame.index < 4).astype(int)
        frame.loc[:3, "a"] += 9
        frame.rename_axis("id").to_csv(folder / "data" / f"{name}.csv")
    run_examples(page)


def test_the_tutorial_keeps_its_promises(folder):
    run_examples(TUTORIAL)
    results = bp_dask.read_results("results")
    assert set(results.outliers().query("severity == 'strong'").id) == {"A0-10", "A0-20", "A0-30"}
    assert len(results.incidents()) == 1
    runs = results.runs()
    assert runs.reused[1] == runs.datasets[1] == 15
    source, kept = (Path(top, "stall.csv").read_bytes() for top in ("exports", "sorted/kept"))
    rows = [line for line in source.splitlines() if line.startswith(b"A0-")]
    del rows[20], rows[10]
    assert [line for line in kept.splitlines() if line.startswith(b"A0-")] == rows
    assert Path("results/report.html").exists()


def test_the_readme_quotes_the_demo(folder):
    [quoted] = [text for kind, text in BLOCK.findall(PAGES[0].read_text("utf-8")) if kind == "text"]
    assert_quotes(quoted, shell("bp-dask demo"))


def test_the_reference_leaves_nothing_out():
    def fields(types):
        for field in types:
            yield field.name
            inner = field.type.value_type if pa.types.is_list(field.type) else field.type
            yield from fields(inner if pa.types.is_struct(inner) else ())

    def lacking(names, *pages):
        text = "".join((ROOT / f"docs/{page}.md").read_text("utf-8") for page in pages)
        return {name for name in names if not re.search(rf"`\[?{name}\b", text)}

    tables = [schema for name, schema in schemas.TABLES.items() if name != "history"]
    assert not lacking(fields(field for schema in tables for field in schema), "reference/store")
    flags = {param.opts[0] for param in scan.command.params if param.opts[0].startswith("--")}
    assert not lacking(flags - {"--out"}, "reference/commands", "reference/input")
    keys = {key for part in (Job, Alerts, Retention, Schedule) for key in part.model_fields}
    keys -= {flag[2:].replace("-", "_") for flag in flags}
    assert not lacking(keys, "reference/job-files")
    assert not lacking(KINDS, "guide/incidents")
    assert not lacking(bp_dask.__all__, "reference/python")
    assert {str(page.relative_to(ROOT)) for page in PAGES[1:]} <= set(
        re.findall(r"\((docs/[^)#]+)", prose(PAGES[0]))
    )


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "name", [name for name in bp_dask.__all__ if ">>>" in inspect.getdoc(getattr(bp_dask, name))]
)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(bp_dask, name))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
