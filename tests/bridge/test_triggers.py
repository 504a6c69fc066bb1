import math

import numpy as np
import pytest

from skysounder.analysis.results import window_rows
from skysounder.control.schedule import Schedule
from skysounder.control.triggers import ChangeDetector, Trigger
from skysounder.dsp import Settings, Sounder
from skysounder.simulation.rician import Link, RicianChannel

WINDOW_S = 0.1


def triggers(after, **options):
    """What ten steady seconds, and then ten with the fields `after`, set off."""
    detector, rng, found = ChangeDetector(**options), np.random.default_rng(1), []
    for index in range(200):
        row = {"rss_dbfs_0": -20, "rss_dbfs_1": -26, "xpd_db": 6, "k_db_0": 15} | (
            after if index >= 100 else {}
        )
        row = {
            name: value + rng.normal(0, 0.5) if isinstance(value, int) else value
            for name, value in row.items()
        }
        if trigger := detector.update({**row, "time_s": index * WINDOW_S}, 0.0):
            found.append((trigger.reason, index * WINDOW_S))
    return found


@pytest.mark.parametrize(
    ("after", "reason"),
    [
        ({"rss_dbfs_0": -26, "rss_dbfs_1": -32}, "path_changed"),
        ({"rss_dbfs_0": -10, "rss_dbfs_1": -16}, "path_changed"),
        ({"rss_dbfs_1": -17, "xpd_db": -3}, "turned"),
        ({"k_db_0": 2}, "path_changed"),
        ({"flags": "no_tone|gap", "k_db_0": None}, "path_changed"),
    ],
)
def test_a_step_is_found_once_within_a_second(after, reason):
    ((found, at_s),) = triggers(after)
    assert found == reason and 10 < at_s <= 11


def test_small_steps_wrong_types_and_disabled_tests_start_nothing():
    assert triggers({"rss_dbfs_0": -22, "xpd_db": 4}) == []
    assert triggers({"rss_dbfs_0": "loud", "xpd_db": [1], "flags": 7.5}) == []
    assert triggers({"rss_dbfs_0": -40, "flags": ["non_finite"]}) == []
    assert triggers({"rss_dbfs_0": -40}, level_db=0) == []


@pytest.mark.parametrize("k_db", [-30, 3, 10])
def test_two_minutes_of_fading_alone_start_nothing(k_db):
    samples = RicianChannel(1600, Link(k_db=k_db, offset_hz=100, seed=4)).tone(120 * 1600)
    rows = window_rows(
        Sounder(1600, 2, Settings(window=150, k_method="moment"), summarise=False).push(samples)
    )
    detector = ChangeDetector()
    assert len(rows) == 1280
    assert [trigger for row in rows if (trigger := detector.update(row, 0.0))] == []


def test_a_new_recording_is_not_compared_with_the_last():
    detector = ChangeDetector()
    rows = [{"time_s": i * WINDOW_S, "rss_dbfs_0": level} for level in (-20, -50) for i in range(50)]
    assert not any(detector.update(row, 0.0) for row in rows)


def sweeps(schedule, seconds, each=lambda now_s: None, failed=False):
    done = []
    for now_s in np.arange(0, seconds, 0.5).tolist():
        each(now_s)
        if trigger := schedule.due(now_s):
            done.append((now_s, trigger.reason))
            schedule.finished(now_s, failed=failed)
    return done


def test_triggers_in_the_hold_off_make_one_sweep_after_it_and_restart_the_timer():
    schedule = Schedule(interval_s=10, hold_off_s=3)

    def each(now_s):
        if now_s in (1, 2, 20):
            schedule.raise_trigger(Trigger(f"at {now_s:g}", ""))

    assert sweeps(schedule, 31, each) == [
        (0, "start"),
        (3, "at 1"),
        (13, "timer"),
        (20, "at 20"),
        (30, "timer"),
    ]


def test_a_weak_link_must_last_and_one_that_no_sweep_mends_backs_off():
    schedule = Schedule(interval_s=0, hold_off_s=1)
    assert sweeps(schedule, 30, lambda now_s: schedule.watch_link(now_s, 40 if now_s % 2 else 10, 20)) == [
        (0, "start")
    ]
    schedule = Schedule(interval_s=0, hold_off_s=1)
    done = sweeps(schedule, 20, lambda now_s: schedule.watch_link(now_s, math.inf, 20))
    assert done[1:] == [(2.5, "weak_link"), (7, "weak_link"), (15.5, "weak_link")]


def test_failed_sweeps_are_tried_again_ever_more_slowly():
    times = [now_s for now_s, _ in sweeps(Schedule(interval_s=0, hold_off_s=0), 50, failed=True)]
    assert np.diff(times).tolist() == [1, 2, 4, 8, 16, 16]
