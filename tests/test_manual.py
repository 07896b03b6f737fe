"""The README and the manual: their examples run and print what they show, and their names exist."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fdopt
from tests.support import PROBLEMS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+)")?\n((?:.*\n)*?)```$', re.MULTILINE)
NUMBER = re.compile(r"\d+(?:\.(\d+))?")


def assert_prints(shown, printed):
    """The same words, and numbers that differ only in the last decimal or the fifth digit."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for want, got in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        slack = max(2.5 * 10.0 ** -len(want[1]), 1e-4 * float(want[0])) if want[1] else 0
        assert abs(float(got[0]) - float(want[0])) <= slack, printed


def shell(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"env": {**os.environ, "PATH": path}, "capture_output": True, "encoding": "utf-8"}
    done = subprocess.run(command, shell=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda p: p.relative_to(ROOT).as_posix(),
)
def test_the_examples_print_what_they_show(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(PROBLEMS, tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, title, body in FENCE.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(body, names)
        elif language == "text":
            assert_prints(body, capsys.readouterr().out)
        elif language == "console":
            for command, shown in re.findall(r"\$ (.+)\n((?:(?!\$ ).*\n)*)", body):
                printed = shell(command)
                if shown:
                    assert_prints(shown, printed)
    if page.parent.name == "tutorials":  # each ends in the plot that its code saves
        picture = Path(f"{page.stem}.png")
        assert picture.is_file() and f"](../images/{picture})" in page.read_text("utf-8")
        if folder := os.environ.get("FDOPT_PICTURES"):
            shutil.copy(picture, folder)


def test_the_tests_that_the_manual_names_exist():
    named = {
        name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text("utf-8"))
    }
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", sources))


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^::: fdopt\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(fdopt.__all__)


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    targets = re.findall(r"\]\((?!https:)([^)#]+)", PAGES[0].read_text("utf-8"))
    linked = {ROOT / target for target in targets}
    assert set(PAGES[1:]) <= linked and all(path.exists() for path in linked)
