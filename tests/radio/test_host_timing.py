"""Times and losses from arrivals alone, on a made-up clock with a known truth."""

import numpy as np
import pytest

from skysounder.hardware.host_timing import HostTimer

RATE_HZ, TRANSFER = 1e6, 100_000
START_S = 1000.0


def follow(duration_s, *, losses=(), reported=False, holds=(), drift=0.0, jitter_s=0.01):
    """``losses`` are (transfer, seconds) and ``holds`` (from, to). Returns each timing and its error."""
    timer, found, lost_s = HostTimer(RATE_HZ), [], dict(losses)
    random, now_s, behind_s = np.random.default_rng(0), 0.0, 0.0

    def true_s(offset):
        return (
            START_S + offset / RATE_HZ * (1 + drift) + sum(s for at, s in losses if at * TRANSFER <= offset)
        )

    for transfer in range(round(duration_s * RATE_HZ / TRANSFER)):
        behind_s += lost_s.get(transfer, 0)
        due_s = (transfer + 1) * TRANSFER / RATE_HZ * (1 + drift) + behind_s
        due_s = next((end for begin, end in holds if begin <= due_s < end), due_s)
        now_s = max(now_s, START_S + due_s + random.exponential(jitter_s))
        if reported and transfer in lost_s:
            timer.report(transfer * TRANSFER)
        sure_before = timer.sure_until
        for timing in timer.update((transfer + 1) * TRANSFER, now_s):
            assert timing.offset >= sure_before, "samples were let through before they were judged"
            stated_s = (timing.time_ns - timer._utc_ahead_ns) / 1e9 + timing.doubted / RATE_HZ
            found.append((timing, stated_s - true_s(timing.offset + timing.doubted)))
    return timer, found


@pytest.mark.parametrize("drift", [-100e-6, 0, 100e-6])
def test_an_hour_on_a_busy_host_with_a_cheap_crystal_has_no_false_loss(drift):
    holds = [(at, at + span) for at, span in zip(range(10, 3590, 10), [0.05, 0.4, 1.5, 4] * 90, strict=False)]
    timer, ((start, error_s),) = follow(3600, holds=holds, drift=drift)
    assert start.offset == 0 and abs(error_s) < 0.01 and timer.sure_until > 3599 * RATE_HZ


@pytest.mark.parametrize("lost_s", [0.032, 0.3, 5])
@pytest.mark.parametrize("reported", [False, True])
def test_a_loss_behind_a_hold_up_is_placed_and_measured(lost_s, reported):
    _, (_, (loss, error_s)) = follow(20, losses=[(53, lost_s)], reported=reported, holds=[(5, 5.4 + lost_s)])
    assert loss.offset <= 53 * TRANSFER <= loss.offset + loss.doubted and abs(error_s) < 0.01
    # The five transfers of the hold-up, three witnesses, and one that is late by chance on either side.
    assert loss.doubted <= (0 if reported else 10 * TRANSFER)


@pytest.mark.parametrize("reported", [False, True])
def test_losses_close_together_are_each_marked_and_their_errors_do_not_add_up(reported):
    losses = [(at, 0.1) for at in (50, 57, 61, 130, 135)]
    _, (_, *found) = follow(40, losses=losses, reported=reported, jitter_s=0.002)
    assert len(found) == len(losses) and abs(found[-1][1]) < 0.01
    for (at, _), (loss, _) in zip(losses, found, strict=True):
        assert loss.offset <= at * TRANSFER <= loss.offset + loss.doubted


def test_a_reported_loss_that_is_too_short_to_see_is_still_a_break():
    _, (_, (loss, error_s)) = follow(10, losses=[(50, 1e-4)], reported=True)
    assert loss.offset == 50 * TRANSFER and abs(error_s) < 0.01


@pytest.mark.parametrize("reported", [False, True])
def test_samples_do_not_wait_for_ever_while_losses_go_on(reported):
    losses = [(at, 0.05) for at in range(20, 600, 7)]
    timer, (_, *found) = follow(60, losses=losses, reported=reported, jitter_s=0.002)
    assert timer.sure_until > 53 * RATE_HZ and sum(loss.doubted for loss, _ in found) < 30 * RATE_HZ
    for at in (at * TRANSFER for at, _ in losses if at * TRANSFER < timer.sure_until):
        assert any(loss.offset <= at <= loss.offset + loss.doubted for loss, _ in found)
