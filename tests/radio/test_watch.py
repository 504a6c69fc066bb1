"""The clock check, on a made-up host clock."""

import numpy as np
import pytest

from skysounder.hardware import watch

BATCH_S = 0.09375


def check(monkeypatch, arrivals_s, backlog_s=0):
    clock, times = watch.ClockCheck(backlog_s=backlog_s), iter(arrivals_s)
    monkeypatch.setattr(watch, "host_seconds", lambda: next(times))
    verdicts = []
    for index in range(len(arrivals_s)):
        clock.update((index + 1) * BATCH_S)
        verdicts.append(clock.ok)
    return clock, verdicts


def on_time(seconds):
    return 1000 + BATCH_S * np.arange(round(seconds / BATCH_S))


def test_a_radio_at_220_k_that_claims_32_k_is_caught_within_three_seconds(monkeypatch):
    clock, _ = check(monkeypatch, on_time(3 * 220 / 32) * 32 / 220)
    assert clock.ok is False and clock.ratio == pytest.approx(220 / 32)


def test_a_two_per_cent_error_is_caught_in_a_minute(monkeypatch):
    assert check(monkeypatch, on_time(60) * 1.02)[0].ok is False


@pytest.mark.parametrize(
    ("seconds", "stretch", "verdict"), [(10, 1.2, None), (30, 1.2, False), (10, 0.8, False)]
)
def test_a_lag_that_fits_the_buffers_is_not_blamed_on_the_radio(monkeypatch, seconds, stretch, verdict):
    assert check(monkeypatch, on_time(seconds) * stretch, backlog_s=2.5)[0].ok is verdict


def test_a_short_run_gives_no_verdict(monkeypatch):
    clock, _ = check(monkeypatch, on_time(1))
    assert clock.ok is None and clock.ratio is None


@pytest.mark.parametrize("held_from_s", [0, 0.3, 4, 17])
def test_a_busy_host_that_holds_up_the_stream_never_raises_the_alarm(monkeypatch, held_from_s):
    times = on_time(20)
    times += np.random.default_rng(0).exponential(0.02, len(times))
    held = (times >= 1000 + held_from_s) & (times < 1002 + held_from_s)
    times[held] = 1002 + held_from_s
    clock, verdicts = check(monkeypatch, np.maximum.accumulate(times))
    assert clock.ok is True and False not in verdicts
