"""`controller --track`, against the simulator's truth, on a clock that skips the waiting."""

from itertools import product

import numpy as np
import pytest

from skysounder.control import ControllerSettings, run_controller
from skysounder.control.backends import Backend, SimulatorBackend
from skysounder.control.simulated_feed import SimulatedFeed
from skysounder.control.steering import Steering
from skysounder.models.hover import GPS
from skysounder.models.hover_loss import End, HoverLink
from tests.bridge.peers import ANY_PORT, ROOT, free_endpoint
from tests.bridge.test_controller import simulator
from tests.results import codes, rows


def true_db(result, method):
    return result["scores"][method]["true_hover_loss_db"]


@pytest.fixture
def fly(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", 0.0)

    def run(backend, duration_s, **settings):
        ends = {"subscribe": [free_endpoint()], "publish": ANY_PORT}
        chosen = ControllerSettings(backend=backend, track=True, duration_s=duration_s, **ends, **settings)
        return run_controller(tmp_path / "out", chosen)

    return run


class Slow(SimulatorBackend):
    """Its calls take `call_s`, which it does not declare."""

    def __init__(self, clock, call_s=0.0, **options):
        super().__init__(HoverLink(6, End(GPS)), clock=clock.utc_ns, smooth=True, **options)
        self.clock, self.call_s, self.set_s = clock, call_s, []

    def set_beams(self, tx_beam, rx_beam):
        self.clock.now_s += self.call_s
        self.set_s.append(self.clock.now_s)
        super().set_beams(tx_beam, rx_beam)


@pytest.mark.parametrize(("sign", "most_db"), [(1, 1.0), (-1, 1.2)])
@pytest.mark.slow
def test_the_loop_loses_a_decibel_where_a_held_pair_loses_many(controller, clock, tmp_path, sign, most_db):
    config = simulator(tmp_path, f"mismatch: true\nangle_sign: {sign}")
    result = controller(*config, "--track", "--duration", 45, "--seed", 1).json
    assert true_db(result, "track") < most_db and true_db(result, "model") > 5
    assert result["reasons"] == {"start": 1, "timer": 1} and ("angle_sign_reversed" in codes(result)) == (
        sign < 0
    )
    assert [row["angle_sign"] for row in rows(tmp_path / "out" / "decisions.csv")] == ["1", str(sign)]
    read = [row for row in rows(tmp_path / "out" / "link.csv") if row["measured_from"] == "link"]
    assert 9 * 45 <= len(read) <= 10 * 45 and {row["method"] for row in read} == {"track"}
    measured, true = (
        np.array([float(row[name]) for row in read]) for name in ("measured_loss_db", "true_hover_loss_db")
    )
    # A reading that was put down to the wrong pair would stand out from its 1 dB of noise.
    error_db = (measured - true - 83.64 - 9.5)[true < 15]
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 1), abs=0.15)
    assert true[len(true) // 2 :].max() < 6  # also just after the second sweep


def test_a_lost_tracker_sweeps_again_and_goes_on(controller, clock, tmp_path):
    config = simulator(tmp_path, "offsets_deg: [-6, 0]\nturns: [{at_s: 3, deg: 13}]")
    result = controller(*config, "--track", "--duration", 14).json
    assert result["reasons"] == {"start": 1, "lost": 1}
    after = [row for row in rows(tmp_path / "out" / "link.csv") if row["sweep_id"] == "2"][1:]
    assert len(after) > 40 and np.mean([float(row["true_hover_loss_db"]) for row in after]) < 1.5


def test_the_beams_move_no_faster_than_the_radios_allow(fly, clock):
    radios = Slow(clock, latency_s=0.05, seed=1)
    radios.max_rate_hz = 2.5
    result = fly(radios, 25)
    assert len(radios.set_s) > 10 and np.diff(radios.set_s).min() >= 0.95 / 2.5 - 1e-9
    assert true_db(result, "track") < 2


def test_radios_that_prove_slow_hold_their_pair(fly, clock):
    radios = Slow(clock, call_s=8.0)
    result = fly(radios, 70)
    assert "tracking_refused" in codes(result) and result["last"]["method"] == "model"
    assert len(radios.set_s) <= result["sweeps"] + 1 and result["scores"]["model"]["readings"] > 100


def test_radios_that_cannot_be_read_are_tracked_by_positions_and_heading(fly, clock, monkeypatch):
    class Deaf(Slow):
        def measure(self):
            held_db, *all_db = self.hover_loss_db([self._pair, *product(self.link.beams, repeat=2)])
            self.excess_db.append(held_db - min(all_db))

    def with_compass(feed, poll=SimulatedFeed.poll):
        """Turned clockwise, the drone finds the other end to its left, where angles are positive."""
        fixes, heading_deg = poll(feed), radios.link.truth.tx.mounting_deg % 360
        return [timed._replace(fix=timed.fix._replace(heading_deg=heading_deg)) for timed in fixes]

    monkeypatch.setattr(SimulatedFeed, "poll", with_compass)
    turns = [(5 + step / 10, -0.1) for step in range(60)]
    radios = Deaf(clock, latency_s=0.1, offsets_deg=(0, 2), turns=turns, seed=1)
    radios.excess_db = []
    assert "tracking_refused" not in codes(fly(radios, 20))
    assert len(radios.excess_db) > 150 and np.mean(radios.excess_db) < 0.5  # over the best of each moment


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--latency-s", 9), "at 10 Hz with 9 s of delay"),
        (("--rate-hz", 0.02), "has moved on"),
        (("--method", "external"), "would both move"),
        (("--sweeps", "examples/sweep.csv"), "steers no radios"),
    ],
)
def test_tracking_that_cannot_help_is_refused(controller, tmp_path, words, cause, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert cause in controller("--track", *words).refusal
    assert not (tmp_path / "out").exists()


def test_a_reading_belongs_to_the_pair_that_had_taken_effect(clock):
    class Late(Backend):
        latency_s, read_s = 1.0, 0.0
        sweep = set_beams = lambda *_: None

        def measure(self):
            clock.now_s += self.read_s
            return (-50.0, None)

    radios = Late()
    steering = Steering(radios, clock, lambda job, *values: job(*values))
    pairs = []
    for beam in range(6):
        steering.set((beam, beam), "mine")
        clock.now_s += 0.4
        pairs.append((heard := steering.read()) and heard.held.pair[0])
    assert pairs == [None, None, 0, 1, 2, 3]
    assert steering.clear_s(clock.now_s + 0.19) == pytest.approx(clock.now_s + 0.22)
    radios.read_s = 0.3  # a switch falls inside it
    assert steering.read() is None
