import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks
from skysounder.beams.message_bodies import sweep_body
from skysounder.utc import format_utc
from tests.beams.moving_link import MovingLink
from tests.blocks.graphs import wait_until

pytestmark = pytest.mark.gnuradio


def at(time_s):
    return {"time_utc": format_utc(1_750_000_000 * 10**9 + round(time_s * 1e9))}


def sweep_message(link):
    return {"topic": "sweep", **sweep_body(link.sweep(), 0, 0), "sweep_id": "7"}


def position(link, time_s):
    return {
        "topic": "position",
        **at(time_s),
        **dict(zip(("x_m", "y_m", "z_m"), link.fix_m(time_s).tolist(), strict=True)),
    }


def reading(time_s, pair, power_dbm):
    beams = {"tx_beam": pair["tx_beam"], "rx_beam": pair["rx_beam"]}
    return {"topic": "event", "kind": "link", **at(time_s), **beams, "measured_power_dbm": power_dbm}


def test_in_a_flowgraph_it_follows_positions_and_survives_junk():
    link, graph = MovingLink(0, 10), gr.top_block()
    tracker, sink = blocks.beam_tracker(6, 0.1), stock.message_debug()
    graph.msg_connect(tracker, "out", sink, "store")
    graph.start()
    messages = [position(link, 0), sweep_message(link), *(position(link, step / 10) for step in range(100))]
    messages.insert(30, position(link, 0) | at(1e6))
    for message in (*messages, {"topic": "sweep"}):
        tracker.to_basic_block()._post(pmt.intern("in"), blocks.to_message(message))
    wait_until(lambda: tracker.dropped == 2)
    graph.stop()
    graph.wait()
    first, *moves = (blocks.from_message(sink.get_message(index)) for index in range(sink.num_messages()))
    assert len(moves) > 5 and {beam["sweep_id"] for beam in moves} == {"7"}
    by_time, pair, losses_db = {beam["time_utc"]: beam for beam in moves}, first, []
    for time_s in np.arange(100) / 10:
        pair = by_time.get(at(time_s)["time_utc"], pair)
        losses_db.append(link.loss_db(time_s + 0.1, pair["tx_beam"], pair["rx_beam"]))
    assert np.mean(losses_db) < 1


def test_it_follows_readings_and_asks_once_for_a_sweep_when_they_fail():
    link, tracker = MovingLink(0, 15), blocks.beam_tracker(6, 0.1)
    pair, losses_db, requests = tracker.answer(sweep_message(link)), [], []
    for time_s in np.arange(150) / 10:
        losses_db.append(link.loss_db(time_s, pair["tx_beam"], pair["rx_beam"]))
        power_dbm = link.power_dbm(time_s, pair["tx_beam"], pair["rx_beam"]) if time_s < 10 else None
        reply = tracker.answer(reading(time_s, pair, power_dbm)) or pair
        if reply["topic"] == "beam":
            pair = reply
        else:
            requests.append((reply["kind"], 12 < time_s < 13.5))
    assert np.mean(losses_db[:100]) < 2.5 and requests == [("sweep_request", True)]
