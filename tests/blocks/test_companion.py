"""gr-satellites 77 and 143: Companion did not see installed blocks."""

import csv
import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
import yaml

import skysounder
from skysounder.recording import open_recording
from skysounder.resources import resource_dir
from skysounder_apps.install import launcher
from tests.conftest import ROOT

pytestmark = [pytest.mark.gnuradio, pytest.mark.slow]

FLOWGRAPHS = sorted(path.stem for path in resource_dir("flowgraphs").glob("*.grc"))
HOVER = resource_dir("recordings") / "hover"

# Builds the transmitter and each dashboard, collects garbage, runs them, and prints what was sent and shown.
DASHBOARDS = """
import gc, importlib, json, os, sys, time
from gnuradio import blocks
from PyQt5 import Qt
from pytest import MonkeyPatch
sys.path.append(sys.argv[1])
from tests.radio import standin
rig = standin.install(MonkeyPatch(), standin.Rig(paced=True, keep_s=1))
app, graphs = Qt.QApplication([]), {}

sender = importlib.import_module("transmitter").transmitter(duration_s=0.05)
was_on = sender.get_transmit()
sender.set_transmit(True)
gc.collect()
sender.run()
sent = {"was_on": was_on, "samples": rig.sent_samples, "lowest": [float(abs(x).min()) for x in rig.sent]}

for name in sys.argv[2:]:
    module = importlib.import_module(name)
    graph = getattr(module, name)()
    module.snippets_main_after_init(graph)
    probes = {metric: blocks.vector_sink_f() for metric in ("rss_0", "rss_1", "k_0", "k_1", "xpd", "rho")}
    for metric, probe in probes.items():
        graph.connect(getattr(graph, metric), probe)
    graphs[name] = graph, probes
gc.collect()
for graph, _ in graphs.values():
    graph.start()
    graph.show()
plots = [getattr(g, n) for g, _ in graphs.values() for n in ("rss_plot", "k_plot", "xpd_plot", "rho_plot")]
plots += [graph.spectrum for graph, _ in graphs.values()]
while min(plot.nitems_read(0) for plot in plots) < 12:
    app.processEvents()
    time.sleep(0.2)
for graph, _ in graphs.values():
    graph.stop()
    graph.wait()
shown = {n: {m: p.data()[:10] for m, p in probes.items()} for n, (_, probes) in graphs.items()}
print(json.dumps({"transmitter": sent, **shown}), flush=True)
# At exit Python may free the QApplication before GNU Radio's Qt sinks, which then crash in closing.
os._exit(0)
"""


def call(*command, folder, env):
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def on_a_recording(name, recording, *, realtime):
    """A shipped receiver, with a SigMF source where its radio was."""
    graph = yaml.safe_load((resource_dir("flowgraphs") / f"{name}.grc").read_text())
    graph["options"]["parameters"]["id"] = f"{name}_on_a_recording"
    (radio,) = (block for block in graph["blocks"] if block["name"] == "radio")
    radio.update(
        id="skysounder_sigmf_source", parameters={"recording": str(recording), "realtime": str(realtime)}
    )
    return yaml.safe_dump(graph)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory, new_home):
    folder = tmp_path_factory.mktemp("flowgraphs")
    (folder / "mine.grc").write_text(on_a_recording("receiver", HOVER, realtime=False))
    command = [sys.executable, "-m", "skysounder_apps", "companion", "--grcc", "--out", "build"]
    call(*command, *FLOWGRAPHS, "mine.grc", folder=folder, env=new_home)
    return folder / "build"


def test_every_flowgraph_compiles_from_an_empty_home(compiled):
    wanted = {"transmitter", "receiver", "receiver_dashboard", "dashboard_recording", "dashboard_simulated"}
    assert wanted <= set(FLOWGRAPHS)
    for name in FLOWGRAPHS:
        code = (compiled / f"{name}.py").read_text()
        assert "skysounder.blocks." in code and compile(code, name, "exec")
        assert (compiled.parent / f"{name}.grc").is_file()


@pytest.fixture(scope="module")
def shown(compiled, new_home):
    names = ["dashboard_simulated", "dashboard_recording", "receiver_dashboard"]
    out = call(sys.executable, "-c", DASHBOARDS, ROOT, *names, folder=compiled, env=new_home)
    return json.loads(out.splitlines()[-1])  # in a new home, GNU Radio 3.10.12 logs before it


def test_the_transmitter_is_off_at_first_and_sends_for_its_time_limit(shown):
    sent = shown["transmitter"]
    assert (sent["was_on"], sent["samples"]) == (False, 51_200)
    assert min(sent["lowest"]) > 0.1


def test_the_receiver_s_dashboard_shows_the_radio_s_levels_and_records(shown, compiled):
    levels = [np.median(shown["receiver_dashboard"][name]) for name in ("rss_0", "rss_1")]
    assert levels == pytest.approx([-20, -26], abs=0.1)
    (folder,) = compiled.glob("capture-*")
    assert open_recording(folder).samples >= 30_000


def test_the_dashboards_that_need_no_radio_run(shown):
    simulated = {name: np.median(values) for name, values in shown["dashboard_simulated"].items()}
    assert [simulated[name] for name in ("rss_0", "rss_1", "xpd")] == pytest.approx([-20, -26, 6], abs=1)
    assert [simulated["k_0"], simulated["k_1"]] == pytest.approx([10, 10], abs=3)
    envelopes = abs(open_recording(HOVER).read(0, 30_000)).reshape(2, 10, 3000).astype(float)
    level_db, replayed = 10 * np.log10(np.mean(envelopes**2, axis=2)), shown["dashboard_recording"]
    np.testing.assert_allclose([replayed["rss_0"], replayed["rss_1"]], level_db, atol=1e-3)
    rho = [np.corrcoef(envelopes[:, window])[0, 1] for window in range(10)]
    assert replayed["rho"] == pytest.approx(rho, abs=1e-3)


def test_the_headless_receiver_records_for_its_duration_and_ends(compiled, new_home, tmp_path):
    program = compiled / "receiver_on_a_recording.py"
    assert "e312_source" not in program.read_text()
    call(sys.executable, program, "--duration-s", "1.5", folder=tmp_path, env=new_home)
    (folder,) = tmp_path.glob("capture-*")
    np.testing.assert_array_equal(
        open_recording(folder).read(0, 10**6), open_recording(HOVER).read(0, 48_000)
    )
    with (folder / "windows.csv").open() as file:
        starts = [int(row["sample_start"]) for row in csv.DictReader(file)]
    assert starts == list(range(0, 48_000, 3000))


def test_a_compiled_flowgraph_ends_with_the_error_of_a_block_that_cannot_start(new_home, tmp_path):
    graph = yaml.safe_load(on_a_recording("receiver", HOVER, realtime=True))
    # With nothing on its stream output, and into the sink that CW Metrics feeds.
    graph["blocks"].append(
        {"name": "k", "id": "skysounder_k_factor", "parameters": {}, "states": {"state": "enabled"}}
    )
    graph["connections"] += [["limit_0", "0", "k", "0"], ["k", "metrics", "rows", "in"]]
    (tmp_path / "mine.grc").write_text(yaml.safe_dump(graph))
    call(
        sys.executable,
        "-m",
        "skysounder_apps",
        "companion",
        "--grcc",
        "mine.grc",
        folder=tmp_path,
        env=new_home,
    )
    command = [sys.executable, "receiver_on_a_recording.py"]
    done = subprocess.run(command, cwd=tmp_path, env=new_home, capture_output=True, text=True, timeout=240)
    assert done.returncode == 1 and "give each its own sink" in done.stderr.splitlines()[-1]
    (folder,) = tmp_path.glob("capture-*")
    assert "core:sha512" in open_recording(folder).metadata["global"]


def test_an_install_without_gnu_radio_borrows_companion_s_python(tmp_path, monkeypatch):
    venv.create(tmp_path / "pipx", symlinks=True)
    (tmp_path / "gnuradio-companion").write_text(f"#!{sys.executable}\n")
    (tmp_path / "gnuradio-companion").chmod(0o755)
    with_gnuradio = sys.executable
    monkeypatch.setattr(sys, "executable", str(tmp_path / "pipx" / "bin" / "python"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("GRC_BLOCKS_PATH", "/theirs")
    found = launcher.find_launcher()
    assert found.python == with_gnuradio
    assert found.environment["GRC_BLOCKS_PATH"] == f"{resource_dir('grc')}{os.pathsep}/theirs"
    shared = Path(found.environment["PYTHONPATH"].split(os.pathsep)[0])
    assert [path.resolve() for path in shared.iterdir()] == [Path(skysounder.__file__).resolve().parent]


@pytest.fixture
def launched(monkeypatch, tmp_path):
    """What `companion` would have started."""
    commands = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launcher, "find_launcher", lambda: launcher.Launcher(sys.executable, {}))
    monkeypatch.setattr(os, "execve", lambda _, command, __: commands.append(command[3:]) or 0)
    return commands


def test_an_edited_copy_is_opened_and_not_replaced(cli, launched, tmp_path):
    (tmp_path / "receiver.grc").write_text("edited")
    cli("companion", "--grcc", "--", "-o", "transmitter", "receiver")
    assert launched == [["-o", "transmitter", "receiver.grc"]]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("receiver.grc", "edited")]


def test_refusals(cli, launched, monkeypatch):
    assert "dashboard_simulated" in cli("companion", "--grcc", "missing.grc").refusal
    assert "flowgraph" in cli("companion", "--grcc").refusal
    assert "--json" in cli("companion", "--grcc", "receiver", "--json").refusal
    assert "--grcc" in cli("companion", "--out", "build", "receiver").refusal
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    assert "--grcc" in cli("companion").refusal
    assert launched == []


def test_no_gnu_radio_gets_one_line(cli, monkeypatch):
    monkeypatch.setattr(launcher, "_USABLE", "import no_gnuradio_here")
    monkeypatch.setattr(launcher, "_other_pythons", list)
    assert "apt install gnuradio" in cli("companion").refusal


def test_the_list(cli):
    assert [row["name"] for row in cli("companion", "--list", "--json").json["flowgraphs"]] == FLOWGRAPHS


@pytest.fixture(scope="module")
def for_other_radios(compiled, new_home):
    """The shipped receiver, as a user would change it for a HackRF."""
    graph = yaml.safe_load((resource_dir("flowgraphs") / "receiver.grc").read_text())
    graph["options"]["parameters"]["id"] = "hackrf_receiver"
    graph["blocks"] = [block for block in graph["blocks"] if block["name"] != "limit_1"]
    graph["connections"] = [link for link in graph["connections"] if "limit_1" not in link]
    for block in graph["blocks"]:
        if block["id"] == "skysounder_e312_source":
            block["id"], block["parameters"]["driver"] = "skysounder_radio_source", "soapy"
        elif block["id"] in ("skysounder_sigmf_sink", "skysounder_metrics"):
            block["parameters"]["channels"] = "1"
    (compiled.parent / "hackrf.grc").write_text(yaml.safe_dump(graph))
    command = [sys.executable, "-m", "skysounder_apps", "companion", "--grcc", "--out", "build", "hackrf.grc"]
    call(*command, folder=compiled.parent, env=new_home)
    return compiled


@pytest.mark.parametrize(
    ("program", "model", "scene"),
    [
        ("receiver", "e312", {}),
        ("receiver", "e312", {"ends_s": 0.6, "ending": "throw"}),
        ("hackrf_receiver", "hackrf", {}),
    ],
)
def test_a_receiver_on_the_real_driver_ends_with_a_closed_recording(
    for_other_radios, virtual, tmp_path, program, model, scene
):
    code, _, err = virtual(model, **scene).run_python(
        for_other_radios / f"{program}.py", "--duration-s", 1, cwd=tmp_path
    )
    (folder,) = tmp_path.glob("capture-*")
    recording = open_recording(folder)
    assert (code, recording.fields["state"]) == (0, "closed"), err
    assert (recording.samples < 32_000) == ("check its power and cable" in err) == bool(scene)
    assert np.abs(recording.read(0, 9000)[0]).mean() == pytest.approx(0.1, rel=0.01)


WINDOWS = """
import os, sys, time
from PyQt5 import Qt
sys.path.append(sys.argv[1])
import receiver_dashboard, transmitter
app = Qt.QApplication([])
sender = transmitter.transmitter(duration_s=0.3)
sender.set_gain_db(12)
sender.set_transmit(True)
sender.run()
graph = receiver_dashboard.receiver_dashboard()
graph.start()
Qt.QTimer.singleShot(0, lambda: graph.radio.set_gain_db(86))  # as a slider would
while graph.rss_plot.nitems_read(0) < 5:
    app.processEvents()
    time.sleep(0.05)
graph.stop()
graph.wait()
os._exit(0)
"""


def test_the_flowgraphs_with_a_window_run_on_the_real_driver(compiled, virtual, tmp_path):
    radio = virtual("e312")
    radio.environment["QT_QPA_PLATFORM"] = "offscreen"
    code, _, err = radio.run_python("-c", WINDOWS, compiled, cwd=tmp_path)
    assert code == 0 and "this radio takes 0 to 76 dB" in err, err
    assert (radio.logged("sent")[0], max(radio.logged("tx_gain_db"))) == (307_200, 12)
    assert radio.logged("tone_hz") == pytest.approx([2.5e9], abs=1)
    (folder,) = tmp_path.glob("capture-*")
    assert np.abs(open_recording(folder).read(0, 9000)).mean(axis=1) == pytest.approx([0.1, 0.05], rel=0.02)
