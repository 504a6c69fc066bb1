import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skysounder.campaign.clock_search import estimate_clock
from tests.campaign import synthetic


def estimate(offset_s=18.0, seed=0, plan=None, change=lambda level_db: level_db, **channel):
    """A recording that starts 1.1 s into the flight, stamped ``offset_s`` too early."""
    rng = np.random.default_rng(seed)
    path, duration_s = synthetic.flight(rng, **plan or {})
    level_db = change(synthetic.levels(rng, path, duration_s - 3, 1.1, **channel))
    return estimate_clock(level_db, synthetic.geometry(path, duration_s), 1.1 - offset_s)


@settings(max_examples=12)
@given(offset_s=st.floats(-120, 120), seed=st.integers(0, 1000), gain_db=st.floats(-100, 100))
def test_any_offset_up_to_two_minutes_is_found_at_any_gain(offset_s, seed, gain_db):
    found = estimate(offset_s, seed, change=lambda level_db: level_db + gain_db)
    assert found.doubt is None
    assert found.offset_s == pytest.approx(offset_s, abs=0.5)


def test_gaps_and_a_dead_channel_do_no_harm():
    def spoil(level_db):
        level_db[0, 200:330] = np.nan
        level_db[1] = -np.inf
        return level_db

    found = estimate(change=spoil, doppler_hz=50)
    assert (found.doubt, found.offset_s) == (None, pytest.approx(18, abs=0.5))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strength": 0}, "turns or climbs"),
        ({"strength": 0, "doppler_hz": 0.3}, "turns or climbs"),
        ({"change": np.zeros_like}, "never changes"),
        ({"plan": {"elevations_deg": (45,)}}, "only 1 turns or climbs"),
        ({"offset_s": 212}, r"beyond the 120 s"),
        # The middle of a flight that repeats itself exactly.
        (
            {"plan": {"elevations_deg": (30,) * 8, "jitter_s": 0}, "change": lambda x: x[:, :700]},
            "equally well",
        ),
    ],
)
def test_weak_evidence_is_refused(options, cause):
    assert cause in estimate(**options).doubt


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("share", "k_db"), [(0.5, 10), (0.75, 4)])
def test_a_log_that_ends_early_is_not_drawn_to_the_larger_changes_after_it(seed, share, k_db):
    rng = np.random.default_rng(seed)
    path, duration_s = synthetic.flight(rng)
    level_db = synthetic.levels(rng, path, duration_s, 0, k_db=k_db)
    found = estimate_clock(level_db, synthetic.geometry(path, share * duration_s))
    assert found.doubt or abs(found.offset_s) < 1


def test_a_recording_may_outlast_the_log():
    rng = np.random.default_rng(0)
    path, duration_s = synthetic.flight(rng)
    level_db = synthetic.levels(rng, path, duration_s + 120, -60)
    found = estimate_clock(level_db, synthetic.geometry(path, duration_s), -78)
    assert (found.doubt, found.offset_s) == (None, pytest.approx(18, abs=0.5))


@pytest.mark.parametrize("seed", range(4))
def test_levels_that_the_log_does_not_explain_give_no_wrong_answer(seed):
    found = estimate(seed=seed, ripple_db=4)
    assert found.doubt or abs(found.offset_s - 18) < 1
