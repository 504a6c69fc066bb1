"""The manual's `sh` and `python` blocks run, in order, in one empty folder per page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from skysounder_apps.cli import command_names, command_parser
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_GNU_RADIO = re.compile(r"skysounder (capture|companion)|--live|gnuradio|skysounder\.blocks")


def runnable(page):
    return [(kind, code) for kind, code in BLOCK.findall(page.read_text()) if kind != "console"]


def case(page):
    needs = any(NEEDS_GNU_RADIO.search(code) for _, code in runnable(page))
    marks = [pytest.mark.gnuradio] * needs + [pytest.mark.slow] * (page.name != "README.md")
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if runnable(page)])
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in runnable(page):
        command = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, input="")
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_flags_in_examples_that_cannot_run_here_exist(page):
    for _, code in BLOCK.findall(page.read_text()):
        for name, rest in re.findall(
            r"skysounder(?:\.pyz)? ([a-z-]+) ([^\n#|&;]*)", code.replace("\\\n", " ")
        ):
            if name in command_names():
                flags = re.findall(r"(?<!\S)--[a-z][a-z0-9-]*", rest.partition(" -- ")[0])
                assert set(flags) <= set(command_parser(name)._option_string_actions), (name, rest)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
