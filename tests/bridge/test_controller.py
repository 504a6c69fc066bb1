import shutil
import threading
from contextlib import closing, contextmanager

import pytest

from skysounder.beams import best_sweeps, read_sweeps
from skysounder.bridge import Publisher, Subscriber
from skysounder.control.logbook import Logbook
from tests.bridge.peers import ANY_PORT, FIXTURES, PATIENCE_S, free_endpoint
from tests.results import rows

QUICK = ("--interval-s", 0.001)


def simulator(tmp_path, text):
    (tmp_path / "simulator.yaml").write_text(f"backend: simulator\n{text}")
    return "--config", tmp_path / "simulator.yaml"


def test_select_and_pathloss_read_the_files_of_two_runs(controller, cli, tmp_path):
    settings = (
        *simulator(tmp_path, "offsets_deg: [4.2, -2.8]"),
        "--hover",
        "rtk",
        "--airframe-loss-db",
        0,
        *QUICK,
    )
    for distance_m in (20, 80):
        result = controller(*settings, "--distance-m", distance_m, "--max-sweeps", 2).json
    out = tmp_path / "out"
    decisions = rows(out / "decisions.csv")
    assert [(row["sweep_id"], row["tx_deg"][:3], row["rx_deg"][:4]) for row in decisions] == [
        (n, "4.2", "-2.8") for n in "1234"
    ]
    assert (result["simulated"], result["reasons"], result["mean_regret_db"]["model"]) == (
        True,
        {"start": 1, "timer": 1},
        0,
    )
    assert result["last"]["predicted_loss_db"] == pytest.approx(68.08 + 38.06, abs=0.2)  # free space at 80 m
    assert result["last"]["sigma_y_m"] == pytest.approx(0.05, rel=0.5)  # RTK, and the log's 2 cm of noise
    chosen = cli("select", out / "sweeps.csv", "--distance-m", 80, "--hover", "rtk", "--json").json
    assert (chosen["tx_beam"], chosen["rx_beam"]) == (3, 33)
    for name in ("sweeps.csv", "decisions.csv"):
        assert cli("pathloss", out / name, "--json").json["ci"]["exponent"] == pytest.approx(2, abs=0.15)


def test_the_real_sweeps_replay_to_their_end_and_keep_the_published_fit(controller, cli, real_data, tmp_path):
    path = real_data / "terragraph" / "uav_to_uav_60ghz.csv"
    result = controller("--sweeps", path, "--interval-s", 1e-9, "--distance-m", 6).json
    assert (result["sweeps"], result["failures"], result["simulated"]) == (46, 0, False)
    assert "pattern_misfit" not in [caution["code"] for caution in result["cautions"]]
    fit = cli("pathloss", tmp_path / "out" / "sweeps.csv", "--json").json["ci"]
    assert (fit["exponent"], fit["sigma_db"]) == pytest.approx((2.2514, 1.8866), abs=1e-3)
    sweeps = read_sweeps(tmp_path / "out" / "sweeps.csv")
    losses = {row["sweep_id"]: float(row["path_loss"]) for row in rows(tmp_path / "out" / "decisions.csv")}
    excess_db = [losses[sweep.sweep_id] - min(sweep.decoded().path_loss_db) for sweep in best_sweeps(sweeps)]
    assert len(excess_db) == 27 and sum(excess_db) / 27 < 1
    assert "holds measured sweeps" in controller("--max-sweeps", 1).refusal


def test_a_turn_weakens_the_link_and_the_next_sweep_follows_it(controller, tmp_path, monkeypatch):
    from skysounder.control.backends import SimulatorBackend

    monkeypatch.setattr("skysounder.control.schedule.WEAK_LINK_S", 0.05)
    monkeypatch.setattr("skysounder.control.loop.REPORT_S", 0.01)
    fix = SimulatorBackend.set_beams
    monkeypatch.setattr(
        SimulatorBackend, "set_beams", lambda self, *pair: (fix(self, *pair), self.link.turn(7))
    )
    settings = (*simulator(tmp_path, "offsets_deg: [0, 0]"), "--hover", "rtk", "--distance-m", 30)
    controller(*settings, "--interval-s", 0, "--hold-off-s", 0, "--max-sweeps", 2)
    decisions = rows(tmp_path / "out" / "decisions.csv")
    assert [(row["reason"], row["tx_beam"]) for row in decisions] == [("start", "0"), ("weak_link", "5")]
    weak = [row for row in rows(tmp_path / "out" / "link.csv") if row["measured_from"] == "link"]
    assert weak and all(
        float(row["measured_loss_db"]) > float(row["predicted_high_loss_db"]) + 3 for row in weak
    )


@contextmanager
def client(listen_to, respond):
    """A peer in a thread. `respond(publisher, message)` sees each message of the controller."""
    done = threading.Event()

    def serve():
        with Subscriber(listen_to) as subscriber:
            while not done.is_set():
                if message := subscriber.receive(0.05):
                    respond(publisher, message)

    with Publisher(ANY_PORT) as publisher:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield publisher.endpoint
        finally:
            done.set()
            thread.join(PATIENCE_S)


def test_a_request_over_the_bridge_starts_a_sweep(controller):
    def ask(publisher, message):
        if message.body.get("kind") == "link":
            publisher.publish("event", {"kind": "sweep_request"})

    endpoint = free_endpoint()
    with client(endpoint, ask) as peer:
        options = ("--interval-s", 0, "--hold-off-s", 0, "--max-sweeps", 2, "--distance-m", 100)
        result = controller("--subscribe", peer, "--publish", endpoint, *options).json
    assert result["reasons"] == {"start": 1, "request": 1}


def test_an_external_choice_is_checked_and_then_fixed(controller, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.schedule._LEAST_RETRY_S", 0.01)
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", PATIENCE_S)
    monkeypatch.setattr("skysounder.control.loop.ANSWER_S", PATIENCE_S)
    answers = [4, 20]

    def choose(publisher, message):
        if message.topic == "sweep":
            publisher.publish("beam", {"sweep_id": "stale", "tx_beam": 1, "rx_beam": 1})
            publisher.publish(
                "beam", {"sweep_id": message.body["sweep_id"], "tx_beam": answers.pop(), "rx_beam": 35}
            )

    endpoint = free_endpoint()
    with client(endpoint, choose) as peer:
        options = ("--method", "external", "--hold-off-s", 0, "--max-sweeps", 2)
        result = controller("--subscribe", peer, "--publish", endpoint, *options).json
    assert [result["last"][name] for name in ("method", "tx_beam", "rx_deg")] == ["external", 4, -5.6]
    assert result["failures"] == 1 and "not swept" in (tmp_path / "out" / "events.csv").read_text()


def test_the_first_files_still_open_and_are_carried_on_after_a_torn_line(controller, tmp_path):
    out = shutil.copytree(FIXTURES / "controller-1", tmp_path / "out")
    first = {path.name: rows(path) for path in out.iterdir()}
    assert (first["decisions.csv"][0]["tx_deg"], len(read_sweeps(out / "sweeps.csv")[0])) == ("1.400000", 25)
    for path in out.iterdir():
        with path.open("a") as file:
            file.write("2,cut of")
    assert (
        controller("--config", FIXTURES / "backend-1" / "simulator.yaml", "--max-sweeps", 1).json["last"][
            "sweep_id"
        ]
        == "2"
    )
    for name, before in first.items():
        assert rows(out / name)[: len(before)] == before and "cut of" not in (out / name).read_text()


def test_a_folder_in_use_or_with_other_files_is_left_alone(controller, tmp_path):
    with closing(Logbook(tmp_path / "out", simulated=True)):
        assert "another controller" in controller().refusal
    for name in ("sweeps.csv", "decisions.csv"):
        (tmp_path / "out" / name).write_text("mine,all\n1,2\n")
        assert "another --out" in controller().refusal
        assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [
            (name, "mine,all\n1,2\n")
        ]
        (tmp_path / "out" / name).unlink()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--interval-s", "nan"), "--interval-s is nan; give a value from 0"),
        (("--distance-m", -6), "--distance-m is -6; give a value from 0.1"),
        (("--max-sweeps", 1.5), "invalid int"),
        (("--backend", "mesh"), "give --config"),
        (("--backend", "replay"), "give --sweeps"),
        (("--backend", "simulator", "--sweeps", "a.csv"), "is for the replay"),
        (("--position", "missing.csv"), "no position feed"),
        (("--other", 36.4, -105.6, 1), "give --position"),
        (("--keys", "missing.json"), "no such key file"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(controller, tmp_path, words, cause):
    assert cause in controller(*words).refusal
    assert not (tmp_path / "out").exists()
