import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from skysounder.bridge import Message, Publisher, Subscriber
from skysounder.writing import to_json
from skysounder_apps.terminal.monitor import screen, status_line, trend
from skysounder_apps.terminal.monitor_state import MonitorState
from tests.bridge.peers import ANY_PORT, free_endpoint, until

METRICS = {
    "rss_dbfs_0": -20.14,
    "snr_db_0": 39.9,
    "k_db_0": 9.8,
    "rss_dbfs_1": -26.5,
    "xpd_db": 6.4,
    "rho": 0.31,
}
BEAM = {"tx_beam": 2, "tx_deg": 2.8, "rx_beam": 34, "rx_deg": -4.2, "method": "model", "simulated": True}
LINK = {"kind": "link", "measured_loss_db": 95.2, "predicted_loss_db": 103.7, "measured_rate_mbps": 2502.5}


@pytest.fixture(scope="module")
def subscriber():
    with Subscriber(free_endpoint()) as unheard:
        yield unheard


def drawn(state):
    console = Console(file=io.StringIO(), width=80)
    console.print(screen(state))
    return console.file.getvalue()


def test_the_screen_shows_every_figure_and_marks_old_ones(subscriber, monkeypatch):
    monkeypatch.setattr(
        "skysounder_apps.terminal.monitor_state.time", type("Clock", (), {"monotonic": lambda: now_s})
    )
    state, now_s = MonitorState(subscriber), 100.0
    assert drawn(state).count("no data yet") == 2
    for topic, body in [
        ("metrics", {**METRICS, "flags": "clipped|gap"}),
        ("metrics", METRICS),
        ("heartbeat", {"gaps": 1, "lost_samples": 1600}),
        ("beam", BEAM),
        ("event", LINK),
    ]:
        state.update(Message(topic, body))
    now_s += 0.5
    for view in (drawn(state), status_line(state)):
        for text in (
            "-20.1",
            "-26.5",
            "39.9",
            "9.8",
            "6.4",
            "0.31",
            "clipped",
            "1600",
            "34 (-4.2",
            "95.2",
            "103.7",
            "2502",
            "0.5 s",
        ):
            assert text in view
    assert "simulated" in drawn(state) and "STALE" not in drawn(state)
    now_s += 10
    state.update(Message("metrics", METRICS))
    assert drawn(state).count("STALE, updated 10.5 s ago") == 1 and "clipped" not in drawn(state)


def test_a_simulated_tone_is_marked(subscriber):
    state = MonitorState(subscriber)
    state.update(Message("metrics", METRICS))
    for simulated in (True, False):
        state.update(Message("heartbeat", {"simulated": simulated}))
        state.update(Message("heartbeat", {"role": "controller"}))
        marks = ("Tone, simulated" in drawn(state), "simulated" in status_line(state))
        assert (*marks, state.document()["simulated"]) == (simulated,) * 3


def test_the_trend_shows_a_step_but_not_noise():
    assert trend([-20, -20, None, -40]) == "██ ▁"
    assert len(set(trend([-20.1, -20.2] * 200))) <= 2


NAMES = [*METRICS, *BEAM, *LINK, "flags", "text", "reason", "hover", "gaps", "rss_dbm_0"]
ODD = (
    st.none()
    | st.integers()
    | st.floats()
    | st.lists(st.integers())
    | st.sampled_from(["[/red]", "\x1b[2J\n", "link"])
)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["metrics", "beam", "event", "heartbeat"]),
            st.dictionaries(st.sampled_from(NAMES), ODD),
        )
    )
)
def test_whatever_a_peer_sends_stays_text_on_one_screen(subscriber, messages):
    state = MonitorState(subscriber)
    for topic, body in messages:
        state.update(Message(topic, body))
    assert "\x1b" not in drawn(state) and len(drawn(state).splitlines()) <= 24
    assert to_json(state.document()) and status_line(state)


def test_json_gives_the_latest_values_and_the_peers(cli):
    with Publisher(ANY_PORT, role="controller") as publisher:
        publisher.publish("beam", BEAM)
        words = ("monitor", "--subscribe", publisher.endpoint, free_endpoint(), "--duration", 0.3, "--json")
        result = until(lambda: (seen := cli(*words).json)["beam"] and seen)
    assert (result["beam"]["rx_beam"], result["metrics"], result["peers"][1]["state"]) == (
        34,
        None,
        "waiting",
    )


def test_a_snapshot_shows_its_paths_and_spread(subscriber):
    state = MonitorState(subscriber)
    state.update(Message("snapshot", {"rss_dbfs_0": -31.2, "paths_0": 3, "delay_spread_ns_0": 182.4}))
    assert "Sequence" in drawn(state) and "3        182" in drawn(state) and "tone Hz" not in drawn(state)
