"""The controller's cautions: each true one once and in every place, and no false ones."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from skysounder.bridge import Publisher
from skysounder.control import ControllerSettings, run_controller
from skysounder.control.backends import Backend, Reading, SimulatorBackend
from skysounder.control.clients import Clients
from skysounder.errors import InputError
from skysounder.models.hover import GPS
from skysounder.models.hover_loss import End, HoverLink
from skysounder.simulation.sweep import SimulatedLink
from tests.bridge.peers import ANY_PORT, PATIENCE_S, free_endpoint
from tests.bridge.test_controller import client, simulator
from tests.bridge.test_tracking import Slow
from tests.results import rows

OFF_CENTRE, CENTRED = 1, 2  # seeds, by where the first sweep finds the drone


def codes(result):
    return [caution["code"] for caution in result["cautions"]]


def said(result, code):
    (caution,) = (caution for caution in result["cautions"] if caution["code"] == code)
    return f"{caution['text']}; {caution['remedy']}"


@pytest.fixture
def run(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", 0.0)
    ends = {"subscribe": [free_endpoint()], "publish": ANY_PORT}
    return lambda backend, **more: run_controller(
        tmp_path / "out", ControllerSettings(backend=backend, **ends, **more)
    )


@pytest.fixture
def sent(monkeypatch):
    """The bodies of the controller's messages."""
    bodies, publish = [], Publisher.publish
    monkeypatch.setattr(Publisher, "publish", lambda *given: (bodies.append(given[2]), publish(*given))[1])
    return bodies


def last_move(sent):
    return [body for body in sent if body.get("reason") == "moved"][-1]


class Mine(Backend):
    """At 1 km, so that nothing moves. It gives `answer(power_dbm, path_loss_db)` as its reading."""

    def __init__(self, answer, without="path_loss_db"):
        super().__init__()
        self.link, self.answer = SimulatedLink(HoverLink(1000, End(GPS))), answer
        self.blank = dict.fromkeys(["utc_ns", "displacement_m", *without.split()])

    def sweep(self):
        return replace(self.link.sweep(0), **self.blank)

    def set_beams(self, *pair):
        self.pair = pair

    def measure(self):
        loss_db = self.link.measure(1, *self.pair)
        return self.answer(self.link.eirp_dbm - loss_db, loss_db)


@pytest.mark.parametrize("seed", [OFF_CENTRE, CENTRED])
@pytest.mark.slow
def test_tracking_by_positions_alone_doubts_the_sign_once_in_every_place(
    controller, clock, tmp_path, monkeypatch, sent, seed
):
    monkeypatch.setattr(SimulatorBackend, "measure", Backend.measure)
    words = ("--track", "--duration", 5.9, "--interval-s", 3, "--seed", seed)
    outcome, out = controller(*words, report=True), tmp_path / "out"
    text = "positions alone cannot confirm the angle sign"
    assert codes(json.loads((out / "summary.json").read_text())) == ["angle_sign_unknown"]
    places = outcome.err, (out / "report.html").read_text().lower(), (out / "events.csv").read_text()
    assert [place.count(text) for place in places] == [1, 1, 1]
    assert [body["reason"] for body in sent if body.get("kind") == "caution"] == ["angle_sign_unknown"]
    assert codes(last_move(sent)) == ["angle_sign_unknown"]
    assert codes(controller(*words, "--angle-sign", 1).json) == []


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("--duration", 1), ["angle_sign_unknown"]),
        (("--track", "--max-sweeps", 1), ["angle_sign_unknown"]),
        (("--track", "--duration", 10), []),
    ],
)
def test_a_sign_that_the_readings_confirm_is_not_doubted(controller, clock, words, expected):
    assert codes(controller("--seed", OFF_CENTRE, *words).json) == expected


def test_readings_that_are_decoded_late_still_settle_the_sign(run, clock, sent):
    class Blocked(Slow):
        def measure(self):
            return super().measure() if clock.now_s > 1002.5 else Reading(None, None)

    assert codes(run(Blocked(clock, seed=OFF_CENTRE), track=True, duration_s=15)) == []
    assert codes(last_move(sent)) == []


def test_a_drone_that_strays_while_tracked_is_told_of_once(run, clock):
    # A drone on GPS, where the model was told to expect a few centimetres.
    result = run(Slow(clock, seed=OFF_CENTRE), track=True, hover="rtk", duration_s=25, interval_s=0)
    assert "check --hover" in said(result, "far_from_centre")


@pytest.mark.parametrize(
    ("answer", "without", "lacking", "column"),
    [
        (lambda _, loss_db: Reading(None, loss_db), "path_loss_db", "power_dbm", "measured_loss_db"),
        (lambda power_dbm, _: Reading(power_dbm, None), "power_dbm", "path_loss_db", "measured_power_dbm"),
    ],
)
def test_readings_of_the_other_quantity_are_kept_and_not_taken_for_a_dead_link(
    run, tmp_path, answer, without, lacking, column
):
    result = run(Mine(answer, without), duration_s=8)
    assert said(result, "readings_unlike_sweep").endswith(f"their {lacking}")
    score = result["scores"]["model"]
    assert (result["reasons"], score["undecoded"], score["measured_hover_loss_db"]) == ({"start": 1}, 0, None)
    assert sum(bool(row[column]) for row in rows(tmp_path / "out/link.csv")) == score["readings"] > 10


@pytest.mark.parametrize(
    ("answer", "without", "settings", "cause"),
    [
        (lambda p, _: (p + 20, None), "path_loss_db", {"duration_s": 0.7}, "above the aligned"),
        (lambda p, _: (p + 6, None), "path_loss_db", {"track": True}, "above the aligned"),
        (lambda p, _: (None, p), "power_dbm", {}, "above the aligned"),
        (lambda p, _: (p - 20, None), "path_loss_db", {}, "lower than in it"),
        (lambda p, _: (p - 10, None), "path_loss_db", {"track": True}, "lower than in it"),
        (lambda p, _: (p - 10, None), "path_loss_db", {"duration_s": 25}, "lower than in it"),
        (lambda p, loss: (p, loss + 20), "", {}, "add up to +20 dB"),
        (lambda p, loss: (p, loss), "", {}, None),
        (lambda _, loss: (None, loss), "", {"track": True}, None),
    ],
)
def test_readings_on_another_scale_are_doubted(run, answer, without, settings, cause):
    result = run(Mine(answer, without), **{"duration_s": 3, **settings})
    assert cause in said(result, "readings_off_scale") if cause else codes(result) == ["no_positions"]


@pytest.mark.slow
def test_over_many_hovers_the_model_leads_and_motion_is_not_taken_for_a_wrong_scale(controller, clock):
    results = [controller("--seed", seed, "--duration", 3).json for seed in range(30)]
    assert {code for result in results for code in codes(result)} == {"angle_sign_unknown"}
    model_db, argmax_db = (
        np.mean([result["mean_regret_db"][method] for result in results]) for method in ("model", "argmax")
    )
    assert model_db < 1 and argmax_db > 4


@pytest.mark.parametrize("wrong", [-60.0, "60", (-60.0,), {"power_dbm": -60.0, "path_loss_db": None}])
def test_what_is_no_reading_is_named_and_the_refusal_points_to_it(run, wrong):
    result = run(Mine(lambda *_: wrong), track=True, duration_s=1)
    assert "and not a Reading; return Reading(power_dbm" in said(result, "backend_failed")
    assert "measure" in (advice := said(result, "tracking_refused")) and "faster" not in advice


def test_live_radios_that_stop_giving_sweeps_are_told_of(run):
    radios = Mine(Reading)
    radios.sweep = iter([radios.sweep(), None]).__next__
    result = run(radios, interval_s=1)
    assert result["sweeps"] == 1 and "no_more_sweeps" in codes(result)


@pytest.mark.parametrize(("backend", "remedy"), [(Mine, r"backend=Mine\(\)"), (time, "inherits from")])
def test_settings_want_a_back_end_that_is_made(backend, remedy):
    with pytest.raises(InputError, match=remedy):
        ControllerSettings(backend=backend)


@pytest.mark.parametrize(
    ("fields", "method", "cause"),
    [
        ({"method": "Zoë's EKF, v2"}, "Zoë's EKF, v2", None),
        ({"method": "model"}, "external", None),
        ({"method": "=1+1"}, "external", "start with a letter"),
        ({"method": "a" * 41}, "external", "up to 40"),
        ({"method": ["mine"]}, "external", "up to 40"),
        ({"method": "track"}, "external", "our tracker's"),
        ({"rx_beam": None}, "external", "has no rx_beam"),
        ({"tx_beam": 7.0}, "external", "not degrees"),
        ({"tx_beam": True}, "external", "no beam index"),
        ({"rx_beam": -3}, "external", "rx_beam -3, which was not swept"),
        ({"sweep_id": 1.0}, None, "which no sweep had"),
    ],
)
def test_a_client_is_told_what_is_wrong_with_its_message(fields, method, cause):
    told, sweep = [], replace(SimulatedLink().sweep(0), sweep_id="1")
    wish = Clients(told.append).wish({"tx_beam": 1, "rx_beam": 2} | fields, sweep)
    assert [cause in str(caution) for caution in told] == [True] * bool(cause)
    assert (wish and wish.method, wish and wish.pair) == (method, (1, 2) if "method" in fields else None)


def test_a_ninth_client_is_told_that_it_has_no_name():
    told, sweep = [], SimulatedLink().sweep(0)
    clients = Clients(told.append)
    names = [
        clients.wish({"method": name, "tx_beam": 1, "rx_beam": 2}, sweep).method for name in "abcdefghia"
    ]
    assert names == [*"abcdefgh", "external", "a"] and [c.code for c in told] == ["client_renamed"]


@pytest.mark.parametrize(("method", "code"), [("external", 2), ("model", 0)])
def test_a_client_that_sends_degrees_hears_of_it_once(controller, tmp_path, monkeypatch, method, code):
    monkeypatch.setattr("skysounder.control.schedule._LEAST_RETRY_S", 0.01)
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", PATIENCE_S)
    monkeypatch.setattr("skysounder.control.loop.ANSWER_S", PATIENCE_S)

    def answer(publisher, message):
        if message.topic == "sweep":
            publisher.publish("beam", {"sweep_id": message.body["sweep_id"], "tx_beam": 2.8, "rx_beam": 0})
            publisher.publish("event", {"kind": "sweep_request"})

    endpoint, config = free_endpoint(), simulator(tmp_path, "offsets_deg: [0, 0]")
    with client(endpoint, answer) as peer:
        options = ("--method", method, "--distance-m", 1000, "--hold-off-s", 0, "--max-sweeps", 3)
        outcome = controller(*config, "--subscribe", peer, "--publish", endpoint, *options)
    (warning,) = (line for line in outcome.err.splitlines() if line.startswith("warning"))
    assert outcome.code == code and "tx_beam 2.8" in warning and "not degrees" in warning
