"""Other people's back ends and clients, and the report that scores them."""

import json
import math
import re
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest

from skysounder.beams import Sweep, append_sweep
from skysounder.cautions import collecting
from skysounder.control.backends.base import timed
from skysounder.control.scores import RunHistory
from skysounder.models.hover import GPS
from skysounder.models.hover_loss import End, HoverLink
from skysounder.models.patterns import synthesised_pattern
from skysounder.simulation.sweep import SimulatedLink
from tests.bridge.peers import FIXTURES, PATIENCE_S, ROOT, free_endpoint
from tests.bridge.test_controller import QUICK, client, simulator
from tests.results import codes, rows

BENCH = """
import itertools
from skysounder.beams import Sweep
from skysounder.control.backends import Backend

class Bench(Backend):
    made = []

    def __init__(self, best=(0, 0), serial="", fails_at=None, **more):
        self.best, self.serial, self.fails_at, self.more = best, serial, fails_at, more
        self.pairs, self.sweeps, self.closed = [], 0, False
        self.made.append(self)

    def sweep(self):
        self.sweeps += 1
        if self.sweeps == self.fails_at:
            raise TimeoutError("the port is mute")
        tx, rx = zip(*itertools.product(range(9), repeat=2))
        level = [-50 - 2 * (t - self.best[0]) ** 2 - 2 * (r - self.best[1]) ** 2 for t, r in zip(tx, rx)]
        return Sweep(tx, rx, power_dbm=level)

    def set_beams(self, tx_beam, rx_beam):
        self.pairs.append((tx_beam, rx_beam))

    def measure(self):
        return float("nan"), None

    def close(self):
        self.closed = True

class Half(Backend):
    def sweep(self): ...

class Wrong(Bench):
    def sweep(self):
        return [1, 2]

class Forgetful(Bench):
    def sweep(self):
        super().sweep()

class Unsure(Bench):
    def settable(self, tx_beam, rx_beam): ...
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """A user's module in the folder where the command is run."""
    (tmp_path / "bench.py").write_text(BENCH)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    yield lambda: sys.modules["bench"].Bench.made[-1]
    sys.modules.pop("bench", None)


def test_a_class_is_built_from_the_file_and_its_faults_are_tried_again(bench, controller, clock, tmp_path):
    settings = "backend: bench:Bench\nbest: [4, 3]\nSerial: 1200\nfails_at: 2\nnoise_dbm: -80\n"
    settings += "port: {baud: 9600, id: 007}"
    (tmp_path / "bench.yaml").write_text(settings)
    result = controller("--config", "bench.yaml", "--distance-m", 50, "--max-sweeps", 3).json
    radios = bench()
    assert (radios.serial, radios.more, radios.noise_dbm) == (
        "1200",
        {"port": {"baud": 9600, "id": "007"}},
        -80,
    )
    assert (radios.pairs, radios.closed) == ([(4, 3)] * 2, True)
    assert (result["backend"], result["simulated"], result["failures"]) == ("bench:Bench", False, 1)
    assert "TimeoutError at bench.py line 17: the port is mute" in (tmp_path / "out/events.csv").read_text()
    assert result["scores"]["model"]["undecoded"] == result["scores"]["model"]["readings"] > 0


def test_an_entry_point_gives_it_a_name(bench, controller, tmp_path):
    (info := tmp_path / "bench-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bench\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[skysounder.backends]\nlab-bench = bench:Bench\n")
    sys.path.append(str(tmp_path))
    assert controller("--backend", "lab-bench", "--distance-m", 6, "--max-sweeps", 1).json["sweeps"] == 1
    assert "mesh, lab-bench, or your own" in controller("--backend", "lab").refusal


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent:Bench", "No module named 'absent'"),
        ("bench:Absent", "has no attribute 'Absent'"),
        ("bench:Sweep", "is no back end"),
        ("bench:Half", "set_beams"),
        ("bench:Wrong", "returned a list, and not a Sweep"),
        ("bench:Forgetful", "sweep returned None; return a Sweep"),
        ("bench:Unsure", "settable returned None, and not a pair"),
        ("bench.py", "module:Class"),
    ],
)
def test_a_class_that_cannot_serve_gets_one_line(bench, controller, name, cause):
    outcome = controller("--backend", name, "--distance-m", 6)
    assert outcome.code == 2 and cause in outcome.err.splitlines()[-1] and "Traceback" not in outcome.err


def test_a_back_end_that_calls_itself_simulated_marks_its_sweeps(controller, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    controller("--backend", "examples.my_radios:MyRadios", "--distance-m", 6, "--max-sweeps", 1)
    assert {row["simulated"] for row in rows(tmp_path / "out" / "sweeps.csv")} == {"true"}


def test_clients_are_scored_under_their_names_without_steering(controller, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", PATIENCE_S)

    def answer(publisher, message):
        if message.topic == "sweep":
            sweep = message.body
            beam_at = dict(zip(sweep["tx_deg"], sweep["tx_beam"], strict=True))
            for name, tx_deg in (("right", 4.2), ("off", 5.6), ("off", 4.2), ("model", 0.0)):
                pair = {"tx_beam": beam_at[tx_deg], "rx_beam": beam_at[-2.8]}
                publisher.publish("beam", {"method": name, "sweep_id": sweep["sweep_id"], **pair})
            publisher.publish("event", {"kind": "sweep_request"})

    endpoint, config = free_endpoint(), simulator(tmp_path, "offsets_deg: [4.2, -2.8]")
    with client(endpoint, answer) as peer:
        options = ("--distance-m", 1000, "--hover", "rtk", "--hold-off-s", 0, "--max-sweeps", 2)
        result = controller(*config, "--subscribe", peer, "--publish", endpoint, *options).json
    # At 1 km nothing moves, and one beam off is half the beamwidth: 3 dB.
    regrets = result["mean_regret_db"]
    assert [regrets[name] for name in ("right", "off", "model")] == pytest.approx([0, 3, 0], abs=0.05)
    assert regrets["external"] > 10 and result["scores"]["off"]["predicted_hover_loss_db"] == pytest.approx(
        3, abs=1
    )
    assert {row["method"] for row in rows(tmp_path / "out" / "decisions.csv")} == {"model"}


def test_a_client_moves_the_beams_at_any_time(controller, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", PATIENCE_S)
    monkeypatch.setattr("skysounder.control.loop.ANSWER_S", 0.0)  # so that even its first pair is late
    moves = []

    def steer(publisher, message):
        body = message.body
        if body.get("reason") == "moved":
            moves.append(body["tx_deg"])
        if body.get("kind") == "failure" or (body.get("measured_from") == "link" and body["tx_beam"] < 2):
            publisher.publish(
                "beam", {"method": "walk", "tx_beam": body.get("tx_beam", -1) + 1, "rx_beam": 0}
            )
        elif body.get("measured_from") == "link":
            publisher.publish("event", {"kind": "sweep_request"})

    endpoint, config = free_endpoint(), simulator(tmp_path, "offsets_deg: [0, 0]")
    with client(endpoint, steer) as peer:
        options = ("--method", "external", "--distance-m", 1000, "--hover", "rtk", "--rate-hz", 20)
        ends = ("--subscribe", peer, "--publish", endpoint)
        result = controller(*config, *ends, *options, "--hold-off-s", 0, "--max-sweeps", 3).json
    assert (result["reasons"], result["failures"], moves) == ({"start": 1, "request": 1}, 1, [1.4, 2.8])
    assert (result["last"]["method"], result["last"]["tx_beam"]) == ("walk", 2)  # its last pair stands
    read = [row for row in rows(tmp_path / "out" / "link.csv") if row["measured_from"] == "link"]
    true_db = {row["tx_beam"]: float(row["true_hover_loss_db"]) for row in read}
    assert [true_db[beam] for beam in "01"] == pytest.approx([0, 3], abs=0.7) and true_db["2"] > 12
    assert (
        result["scores"]["walk"]["true_hover_loss_db"] > 3 > result["scores"]["model"]["true_hover_loss_db"]
    )


def test_the_manuals_plain_sender_sets_a_pair(controller, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/bridge.md").read_text(), re.DOTALL)
    done = threading.Event()

    def send():
        while not done.is_set():
            subprocess.run([sys.executable, "-c", code], check=True)

    (sender := threading.Thread(target=send)).start()
    monkeypatch.setattr("skysounder.control.loop.ANSWER_S", PATIENCE_S)
    outcome = controller("--method", "external", "--subscribe", "ipc://client", "--max-sweeps", 1)
    done.set()
    sender.join()
    assert [outcome.json["last"][name] for name in ("method", "tx_beam", "rx_beam")] == ["by-hand", 1, 32]


@pytest.mark.parametrize(("width_deg", "shown"), [(8.5, "8"), (20, "22")])
def test_a_beam_of_another_width_is_named_and_its_option_mends_the_prediction(
    controller, tmp_path, width_deg, shown
):
    pattern = synthesised_pattern(width_deg)
    wide = SimulatedLink(HoverLink(6, End(GPS, pattern=pattern), End(pattern=pattern)), offsets_deg=(0, 0))
    append_sweep(tmp_path / "wide.csv", wide.sweep(0))
    wrong = controller("--sweeps", tmp_path / "wide.csv", *QUICK).json
    assert (
        f"about {shown} degrees wide" in {c["code"]: c["text"] for c in wrong["cautions"]}["pattern_misfit"]
    )
    right = controller("--sweeps", tmp_path / "wide.csv", *QUICK, "--beamwidth-deg", width_deg).json
    hover_db = 24 * (math.degrees(GPS.sigma_y_m / 6) / width_deg) ** 2  # both ends, on a parabola
    assert "pattern_misfit" not in codes(right)
    assert right["last"]["predicted_loss_db"] == pytest.approx(83.64 + hover_db, abs=0.3)
    fitted = controller("--sweeps", tmp_path / "wide.csv", *QUICK, "--pattern", tmp_path / "wide.csv").json
    assert "pattern_misfit" not in codes(fitted)
    assert fitted["last"]["predicted_loss_db"] == pytest.approx(83.64 + hover_db, abs=0.5)


@pytest.mark.slow
def test_the_report_plots_the_run_and_shares_its_folder(controller, cli, clock, tmp_path):
    out = shutil.copytree(FIXTURES / "controller-1", tmp_path / "out")
    earlier = len(rows(out / "link.csv"))
    result = controller("--duration", 8, "--interval-s", 3, report=True).json
    assert json.loads((out / "summary.json").read_text()) == result
    assert "Simulated data" in (out / "report.html").read_text()
    logged, plotted = rows(out / "link.csv")[earlier:], rows(out / "figures" / "link.csv")
    assert "method" not in logged[0] and None not in logged[0]  # the first release's columns
    for name in ("measured_loss_db", "measured_rate_mbps"):
        assert [row[name] for row in plotted] == [row[name] for row in logged]
    assert float(plotted[-1]["time_s"]) == pytest.approx(8, abs=0.6)
    curve = [row for row in rows(out / "figures" / "methods.csv") if row["method"] == "argmax"]
    for quantity in ("regret", "true_hover_loss"):
        values = [float(row["value_db"]) for row in curve if row["quantity"] == quantity]
        assert np.mean(values) == pytest.approx(result["scores"]["argmax"][f"{quantity}_db"], abs=1e-4)
    assert cli("select", out / "sweeps.csv", "--out", out).code == 0
    theirs = (out / "report.html").read_bytes()
    assert controller("--sweeps", FIXTURES / "controller-1/sweeps.csv", *QUICK, report=True).code == 0
    assert (out / "report.html").read_bytes() == theirs and (out / "controller" / "report.html").exists()


def test_a_long_run_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr("skysounder.control.scores.MAX_KEPT_ROWS", 10)
    history = RunHistory()
    for count in range(100):
        history.add("scores.csv", {"method": "ab"[count % 2], "count": count})
    assert [[row["count"] for row in history.scores_of(name)] for name in "ab"] == [
        list(range(first, 100, 16)) for first in (0, 1)
    ]


@pytest.mark.parametrize("unit_ns", [1, 10**3, 10**6, 10**9])
def test_a_back_end_s_times_in_another_unit_are_not_believed(unit_ns):
    now_ns = 1_800_000_000 * 10**9
    sweep = Sweep([0, 1], [0, 1], power_dbm=[-60, -70], utc_ns=now_ns // unit_ns)
    with collecting() as heard:
        assert timed(sweep, now_ns, now_ns + 10**6, source="mine").utc_ns - now_ns == pytest.approx(
            0, abs=1e6
        )
    assert [caution.code for caution in heard] == ["sweep_untimed"] * (unit_ns > 1)
