"""What a user sees, in Companion and on the dashboards, on a virtual screen."""

import itertools
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from skysounder.recording import CollectionWriter
from skysounder.resources import resource_dir
from skysounder.simulation.rician import Link, RicianChannel
from tests.blocks import on_screen
from tests.blocks.graphs import RATE_HZ
from tests.blocks.test_companion import call, on_a_recording
from tests.conftest import ROOT, missing

pytestmark = [pytest.mark.gnuradio, pytest.mark.slow]

# As the first release shipped it, and as users have saved it.
SAVED = ROOT / "tests/fixtures/flowgraphs/saved_dashboard.grc"
SHIPPED = sorted(resource_dir("flowgraphs").glob("*.grc"))
DASHBOARDS = ["dashboard_simulated", "dashboard_recording", "receiver_dashboard_on_a_recording", SAVED.stem]
# What a window of 1600 x 1000 leaves beside the block list and above the console, less its title bar.
CANVAS = (1360, 680)


def under_xvfb(script, *arguments, folder, env):
    if not shutil.which("xvfb-run"):
        missing("xvfb-run is not installed")
    env = env | {"QT_QPA_PLATFORM": "xcb", "GRC_BLOCKS_PATH": str(resource_dir("grc"))}
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24 -dpi 96"]
    out = call(*screen, sys.executable, Path(__file__).with_name(script), *arguments, folder=folder, env=env)
    return json.loads(out.splitlines()[-1])


def test_a_step_in_the_channel_is_on_every_dashboard_within_half_a_second(tmp_path, new_home):
    channel = RicianChannel(RATE_HZ, Link(**on_screen.BEFORE))
    before, channel.link = channel.tone(on_screen.STEP_SAMPLE), Link(**on_screen.AFTER)
    with CollectionWriter(tmp_path, "step", RATE_HZ, 2, simulated=True) as writer:
        writer.write(np.hstack([before, channel.tone(2 * RATE_HZ)]))
    replay = yaml.safe_load((resource_dir("flowgraphs") / "dashboard_recording.grc").read_text())
    (recording,) = (block for block in replay["blocks"] if block["name"] == "recording")
    recording["parameters"]["value"] = str(writer.path)
    (tmp_path / "replay.grc").write_text(yaml.safe_dump(replay))
    (tmp_path / "receive.grc").write_text(on_a_recording("receiver_dashboard", writer.path, realtime=True))
    grcc = [sys.executable, "-m", "skysounder_apps", "companion", "--grcc", "--out", "."]
    call(*grcc, "dashboard_simulated", "replay.grc", "receive.grc", SAVED, folder=tmp_path, env=new_home)
    seen = under_xvfb("on_screen.py", *DASHBOARDS, folder=tmp_path, env=new_home)
    assert seen == {name: {"before": [], "after": on_screen.wanted(name)} for name in DASHBOARDS}


@pytest.fixture(scope="module")
def companion(tmp_path_factory, new_home):
    return under_xvfb("in_companion.py", *SHIPPED, SAVED, folder=tmp_path_factory.mktemp("grc"), env=new_home)


def test_each_documentation_tab_is_plain_text_that_companion_can_wrap(companion):
    assert len(companion["help"]) == len(list(resource_dir("grc").glob("*.block.yml")))
    for block, parts in companion["help"].items():
        assert list(parts) == [""], f"{block} also shows its docstring"
        assert "`" not in parts[""], block
        assert [line for line in parts[""].splitlines() if line and line[-1] not in ".:"] == [], block


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_flowgraph_fits_the_canvas_and_no_block_hides_another(companion, path):
    boxes = companion["layouts"][path.name]["boxes"]
    assert [name for name, box in boxes.items() if box[2] > CANVAS[0] or box[3] > CANVAS[1]] == []
    for (name, a), (other, b) in itertools.combinations(boxes.items(), 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1], (name, other)


@pytest.mark.parametrize("path", [*SHIPPED, SAVED], ids=lambda path: path.stem)
def test_a_flowgraph_opens_whole(companion, path):
    opened, saved = companion["layouts"][path.name], yaml.safe_load(path.read_text())
    assert (opened["errors"], opened["connections"]) == ([], len(saved.get("connections") or []))
