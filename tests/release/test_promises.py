"""A program written against an earlier release keeps working."""

import re

import pytest

from skysounder_apps.cli import command_names
from tests.conftest import ROOT
from tests.release import surface

pytestmark = pytest.mark.gnuradio


def test_nothing_that_was_promised_has_gone():
    now = surface.current()
    # A required parameter may become optional.
    now |= {line.replace("=)", ")") for line in now}
    assert sorted(surface.promised() - now) == []


def test_what_is_new_has_been_recorded():
    assert sorted(surface.current() - surface.promised()) == [], "run python -m tests.release.surface"


def test_the_manual_lists_every_public_module_and_command():
    exporting = {
        ".".join(path.relative_to(ROOT / "oot_blocks").with_suffix("").parts).removesuffix(".__init__")
        for path in (ROOT / "oot_blocks").rglob("*.py")
        if re.search(r"^__all__", path.read_text(), re.MULTILINE)
    }
    assert sorted(surface.documented()) == sorted(exporting)
    rows = re.findall(r"^\| `([a-z][a-z-]*)` \|.*\|(.*)\|$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert [name for name, _ in rows] == command_names()
    public = {path for path, _ in surface.public_objects(surface.documented())}
    assert {f"skysounder.{call}" for _, calls in rows for call in re.findall(r"`(.*?)`", calls)} <= public
