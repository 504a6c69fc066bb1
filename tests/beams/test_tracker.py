"""The tracker, scored on a link that shares no code with it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from skysounder.beams import BeamTracker, Codebook, Sweep
from skysounder.errors import InputError
from skysounder.models.hover import RTK
from tests.beams.moving_link import BEAMS, GPS_M, STEP_S, MovingLink, dji_hover_m, fly

BOTH = "positions readings"


def mean_loss_db(inputs, link=(), seeds=2, seconds=20, **options):
    links = [MovingLink(seed, seconds, **dict(link)) for seed in range(seeds)]
    return np.mean([fly(link, inputs, **options).tracked_db for link in links])


def changed(name, start_s, stop_s, change):
    """Pass the values of one kind of call through ``change`` for a time. ``None`` drops the call."""

    def post(now_s, calls):
        for call, *values in calls:
            if call != name or not start_s <= now_s < stop_s or (values := change(*values)) is not None:
                yield call, *values

    return post


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize(
    ("inputs", "sign", "most_db"), [("positions", 1, 1.0), ("readings", 1, 2.5), (BOTH, -1, 1.2)]
)
def test_it_follows_an_array_that_it_was_not_told_of(inputs, sign, most_db, placed):
    assert mean_loss_db(inputs, {"sign": sign}, placed=placed) <= most_db


@pytest.mark.parametrize(
    "link",
    [
        {"columns": 12},
        {"columns": 48},
        {"columns": 36, "taper": 0.8, "phase_deg": 5},
        {"phase_deg": 45},
        {"kind": "sines", "time_s": 1.0},
        {"kind": "rough", "time_s": 5.0},
        {"distance_m": 30.0},
        {"noise_db": 3.0},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_arrays_and_motions(link):
    # The excess over the oracle that the targets of 1.0 and 2.5 dB leave on the sounder's array.
    for inputs, most_db in ((BOTH, 0.6), ("readings", 2.0)):
        path_m = MovingLink(3, 200, **link).fed_m
        flight = fly(MovingLink(3, 15, path_m=path_m, **link), inputs, placed=inputs == BOTH)
        assert flight.tracked_db <= flight.oracle_db + most_db


def test_the_sign_is_learnt_from_readings_and_never_from_positions_alone():
    learnt, blind = (fly(MovingLink(0, 10, sign=-1), inputs).tracker for inputs in (BOTH, "positions"))
    assert (learnt.angle_sign, learnt.sign_confirmed) == (-1, True)
    assert (blind.angle_sign, blind.sign_confirmed) == (1, False)
    assert fly(MovingLink(0, 10, sign=-1), "positions", angle_sign=-1).tracked_db < 1


def test_a_slow_sweep_shows_the_sign_and_need_not_be_recent():
    link = MovingLink(1, 50, sign=-1)
    assert fly(link, "positions", sweep=link.sweep(seconds=30), start_s=35).tracked_db < 1
    assert fly(link, "readings", sweep=link.sweep(seconds=30, placed=False), start_s=35).tracked_db < 2.5


def test_readings_take_out_a_drift_that_the_feed_does_not_show():
    assert mean_loss_db(BOTH, {"drift_m": 0.2}) < 1 < 3 < mean_loss_db("positions", {"drift_m": 0.2})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_compass_heading_takes_out_the_yaw(sign):
    assert mean_loss_db(f"{BOTH} attitude", {"yaw_deg": 3.0, "sign": sign}, seeds=1) < 1


@pytest.mark.parametrize("inputs", ["positions", "readings", BOTH])
@pytest.mark.parametrize(
    "loop", [{"rate_hz": 1}, {"latency_s": 1.0}, {"rate_hz": 0.2, "latency_s": 4.0}], ids=str
)
@pytest.mark.slow
def test_a_slow_loop_is_no_worse_than_the_best_fixed_pair(inputs, loop):
    seconds = 150 / loop.get("rate_hz", 10)
    path_m = MovingLink(4, seconds + 10).fed_m
    flight = fly(MovingLink(4, seconds, path_m=path_m), inputs, **loop)
    assert flight.tracked_db <= flight.fixed_db + 0.3


@pytest.mark.parametrize("inputs", ["positions", "readings", BOTH])
def test_the_real_hover(real_data, inputs):
    flight = fly(MovingLink(0, 30, path_m=dji_hover_m(real_data)), inputs)
    assert flight.tracked_db <= flight.fixed_db + 0.3


def test_the_order_of_the_inputs_does_not_matter():
    link, rng = MovingLink(0, 10), np.random.default_rng(0)
    sweep, calls = link.sweep(), []
    for time_s in np.arange(25) / 10:
        pair = rng.choice(BEAMS[8:13], 2)
        calls += [
            ("position", time_s, *link.fix_m(time_s)),
            ("reading", time_s, *pair, link.power_dbm(time_s, *pair)),
        ]

    def later_pairs(order, *, step_by_step):
        tracker = BeamTracker(sweep, 6, 0.1, max_switch_hz=1e6)
        for name, *values in (calls[index] for index in order):
            getattr(tracker, name)(*values)
            if step_by_step:
                tracker.choose(2.4)
        pairs = []
        for time_s in np.arange(25, 80) / 10:
            tracker.position(time_s, *link.fed_m[round(time_s / STEP_S)])
            pairs.append(tracker.choose(time_s))
        return pairs[3:]

    assert later_pairs([0, *rng.permutation(49) + 1], step_by_step=True) == later_pairs(
        range(50), step_by_step=False
    )


def test_late_missing_repeated_and_absurd_inputs():
    rng, held = np.random.default_rng(0), []

    def post(now_s, calls):
        for call in calls:
            name, time_s, *values = call
            junk = [
                (name, math.nan, *values),
                (name, time_s + 1e9, *values),
                (name, -1e9, *values),
                (
                    name,
                    time_s + 0.01,
                    *values[:-2],
                    *([3.0, 0.0] if name == "position" else [values[1], -120.0]),
                ),
                (name, time_s + 0.02, *values[:-1], math.inf)
                if name == "reading"
                else (name, time_s, 0, None, 0),
            ]
            if now_s and rng.random() < 0.2:
                yield junk[rng.integers(len(junk))]
            held.extend((now_s + rng.uniform(0, 0.25), call) for _ in range(rng.choice([0, 1, 1, 1, 2])))
        yield from (call for due_s, call in held if due_s <= now_s + 0.05)
        held[:] = [entry for entry in held if entry[0] > now_s + 0.05]

    flight = fly(MovingLink(0, 20), BOTH, post=post)
    assert flight.tracked_db < 1.0 and set(flight.states[5:]) == {"tracking"}


def test_the_clock_and_the_feed_may_count_from_anywhere():
    link = MovingLink(0, 10)
    tracker, losses_db = BeamTracker(link.sweep(placed=False), 6, 0.1), []
    for time_s in np.arange(100) / 10:
        tracker.position(1.7e9 + time_s, 0, link.fix_m(time_s)[1] + 1.0, 0)
        losses_db.append(link.loss_db(time_s + 0.1, *tracker.choose(1.7e9 + time_s)))
    assert np.mean(losses_db) < 1.2


@pytest.mark.parametrize(
    "post",
    [
        changed("position", 5, 99, lambda *_: None),
        changed("position", 5, 99, lambda time_s, *_: (time_s, 0.0, 0.1, 0.0)),
        changed("position", 5, 99, lambda time_s, x, y, z: (time_s, x, y + 0.6, z)),
        changed("reading", 5, 99, lambda *_: None),
        changed("reading", 5, 99, lambda *values: (*values[:3], values[3] - 5)),
    ],
    ids=["feed dies", "feed freezes", "feed jumps", "readings stop", "level drops"],
)
def test_one_input_covers_for_the_other(post):
    assert mean_loss_db(BOTH, seeds=1, post=post) < 1.5


def test_it_follows_a_drone_that_jumps():
    path_m = np.zeros((600, 3))
    path_m[150:, 1] = 0.5
    link = MovingLink(0, 8, path_m=path_m)
    pairs = fly(link, "positions").pairs
    assert link.loss_db(3.5, *pairs[35]) < 1.5 > link.loss_db(7.9, *pairs[-1])


def test_it_holds_still_without_inputs_and_then_asks_for_a_sweep():
    link = MovingLink(0, 16)
    idle = BeamTracker(link.sweep(), 6, 0.1)
    assert (idle.choose(0.0), idle.choose(1.0), idle.state) == (idle.fixed_pair, idle.fixed_pair, "stale")
    flight = fly(link, BOTH, post=lambda now_s, calls: calls if now_s < 5 else [])
    assert set(flight.states[:55]) == {"tracking"} and set(flight.states[61:]) == {"stale"}
    assert (flight.pairs[60:] == flight.pairs[60]).all() and flight.tracker.wants_sweep
    flight.tracker.position(16.0, *link.fix_m(16.0))
    assert link.loss_db(16.1, *flight.tracker.choose(16.0)) < 2 and not flight.tracker.wants_sweep


@pytest.mark.parametrize("inputs", ["readings", BOTH])
@pytest.mark.parametrize("blocked_dbm", [-80.0, math.nan])
def test_it_is_lost_while_the_link_is_blocked_and_finds_it_again(inputs, blocked_dbm):
    link = MovingLink(1, 25)
    flight = fly(link, inputs, post=changed("reading", 5, 10, lambda *values: (*values[:3], blocked_dbm)))
    assert "lost" not in flight.states[:60] and flight.states[95] == "lost"
    assert set(flight.states[-50:]) == {"tracking"}
    assert link.loss_db(np.arange(200, 250) / 10 + 0.1, *flight.pairs[200:].T).mean() < 2


def test_it_wants_a_sweep_when_a_radio_has_turned_away():
    link = MovingLink(0, 8)
    link.yaw_deg[100:] += 25
    assert fly(link, BOTH).tracker.wants_sweep


def test_it_switches_no_more_often_than_it_may():
    link = MovingLink(0, 8, time_s=0.3)
    for limit_hz, options in ((10, {}), (2, {"max_switch_hz": 2})):
        pairs = fly(link, "positions", rate_hz=50, **options).pairs
        steps = np.diff(np.flatnonzero(np.diff(pairs, axis=0).any(axis=1)))
        assert 0.95 <= steps.min() * limit_hz / 50 <= 1 <= steps.mean() * limit_hz / 50


def test_a_sweep_of_losses_takes_readings_on_any_scale():
    link = MovingLink(0, 15)
    sweep = link.sweep()
    assert (
        fly(
            link, "readings", sweep=replace(sweep, power_dbm=None, path_loss_db=40 - sweep.power_dbm)
        ).tracked_db
        < 2.5
    )


def test_it_keeps_to_the_swept_beams_at_the_best_elevation():
    codebook = Codebook("two layers", range(42), np.tile(1.4 * np.arange(-10, 11), 2), np.repeat([0, 20], 21))
    tx, rx = (beams.ravel() for beams in np.meshgrid(*2 * [np.r_[5:16, 26:37]]))
    power_dbm = -sum(np.minimum(1.5 * codebook.azimuth(b) ** 2, 25) + 9 * (b < 21) for b in (tx, rx))
    tracker = BeamTracker(Sweep(tx, rx, power_dbm=power_dbm, tx_codebook=codebook, rx_codebook=codebook))
    for step in range(60):
        tracker.position(step / 10, 0, step * 0.016, 0)
        pair = tracker.choose(step / 10)
    assert pair == (36, 36) and all(type(beam) is int for beam in pair)


def test_one_decoded_pair_is_all_that_it_can_choose():
    tracker = BeamTracker(Sweep([3], [4], power_dbm=[-60.0]))
    tracker.position(0.0, *GPS_M)
    tracker.reading(0.0, 3, 4, -61.0)
    assert tracker.choose(0.0) == (3, 4) and "few_readings" in [caution.code for caution in tracker.cautions]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda sweep: BeamTracker(sweep, 0), "distance"),
        (lambda sweep: BeamTracker(sweep, 6, math.nan), "latency"),
        (lambda sweep: BeamTracker(sweep, angle_sign=0), "sign"),
        (lambda sweep: BeamTracker(sweep, angle_sign=np.ones(2)), "sign"),
        (lambda sweep: BeamTracker([sweep]), "one Sweep"),
        (lambda _: BeamTracker("sweep.csv"), "read_sweeps"),
        (lambda sweep: BeamTracker(sweep, [6, 6]), "distance"),
        (lambda sweep: BeamTracker(sweep, 6, [0.1, 0.2]), "latency"),
        (lambda sweep: BeamTracker(sweep, max_switch_hz=[1, 2]), "switching rate"),
        (lambda sweep: BeamTracker(sweep, hover="flight.ulg"), "gps, rtk, fixed"),
        (lambda sweep: BeamTracker(sweep, hover=None), "gps, rtk, fixed"),
        (lambda sweep: BeamTracker(sweep, pattern="gains.csv"), "read_pattern"),
        (lambda sweep: BeamTracker(replace(sweep, power_dbm=sweep.power_dbm * np.nan)), "decoded"),
        (lambda sweep: BeamTracker(sweep).choose(math.nan), "time"),
        (lambda sweep: BeamTracker(sweep).reading(0, 99, 0, -50), "99"),
        (lambda sweep: BeamTracker(sweep).position(0, "left", 0, 0), "left"),
        (lambda sweep: BeamTracker(sweep).attitude(0, 0, end="drone"), "tx, rx"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call(MovingLink(0, 1).sweep())


def test_a_preset_may_be_given_by_its_name():
    named, given, other = (fly(MovingLink(0, 5), "readings", hover=one).pairs for one in ("RTK", RTK, "gps"))
    assert np.array_equal(named, given) and not np.array_equal(named, other)


def codes(tracker):
    return {caution.code for caution in tracker.cautions}


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize(
    ("inputs", "origin_m"), [(BOTH, (0, 0, 30)), ("positions", (6, 0, 0)), ("positions", (100, 200, 30))]
)
def test_a_feed_that_counts_from_elsewhere_is_followed_and_flagged(inputs, origin_m, placed):
    link = MovingLink(0, 20)
    link.fed_m = link.fed_m + origin_m
    flight = fly(link, inputs, placed=placed)
    assert flight.tracked_db <= 1.0 and flight.tracker.angle_sign == 1
    assert "far_from_centre" in codes(flight.tracker)


def test_a_sweep_whose_positions_are_unknown_is_one_without_them():
    def flown(displacement_m):
        link = MovingLink(0, 6)
        link.fed_m = link.fed_m + np.array([6, 0, 30])
        sweep = replace(link.sweep(placed=False), displacement_m=displacement_m)
        return fly(link, "positions", sweep=sweep, angle_sign=1)

    unknown, without = flown(np.full(3, np.nan)), flown(None)
    assert unknown.tracked_db == pytest.approx(without.tracked_db, abs=1e-9) and without.tracked_db <= 1.0
    assert codes(unknown.tracker) == {"far_from_centre", "no_positions"}


def test_a_wild_first_fix_is_not_taken_for_the_origin():
    post = changed("position", 0, 0.05, lambda time_s, x_m, y_m, z_m: (time_s, x_m + 50, y_m, z_m - 20))
    flight = fly(MovingLink(0, 20), BOTH, placed=False, post=post)
    assert flight.tracked_db <= 1.0 and not codes(flight.tracker)


@pytest.mark.parametrize(
    ("inputs", "options", "expected"),
    [
        (BOTH, {"placed": False}, set()),
        ("positions", {}, {"angle_sign_unknown"}),
        ("positions", {"angle_sign": 1}, set()),
        ("positions", {"angle_sign": 1, "placed": False}, {"no_positions"}),
    ],
)
def test_what_positions_alone_cannot_show_is_flagged(inputs, options, expected):
    assert codes(fly(MovingLink(0, 4), inputs, **options).tracker) == expected


def test_an_assumed_distance_is_flagged_once_a_position_needs_it():
    tracker = BeamTracker(MovingLink(0, 1).sweep())
    tracker.choose(0.0)
    assert not codes(tracker)
    tracker.position(0.1, 0, 0, 0)
    tracker.choose(0.1)
    assert codes(tracker) == {"distance_assumed"}
