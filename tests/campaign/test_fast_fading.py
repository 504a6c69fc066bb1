"""Each hover's fast fading, against the simulator's flat Doppler spectrum."""

import numpy as np
import pytest

from skysounder.campaign import measure
from skysounder.campaign.cache import Cache
from skysounder.dsp.fast_fading import FadingSums, FastFading
from tests.campaign.test_truth import both, true
from tests.dsp.test_fast_fading import SLOW_RATE, clarke, shaped, theory

SCATTER_HZ = 300 / np.sqrt(3)


def test_every_hover_has_its_spread_and_crossings_also_from_the_cache(day, cli):
    summary = day.run(cli).json
    k_db = true(day, "k_db")
    assert both(day, "doppler_spread_hz") == pytest.approx(
        SCATTER_HZ / np.sqrt(1 + 10 ** (k_db / 10)), rel=0.06
    )
    rate_hz, duration_s = theory(0, k_db, SCATTER_HZ)
    assert both(day, "crossing_rate_hz") == pytest.approx(rate_hz, rel=0.06)
    assert both(day, "fade_duration_s") == pytest.approx(duration_s, rel=0.06)
    names = list(day.table()[0])
    assert names[names.index("cautions") + 1] == "doppler_spread_hz_0"
    assert [entry["doppler_spread_hz"] for entry in summary["fast_fading"]] == pytest.approx(
        both(day, "doppler_spread_hz").ravel(), rel=1e-5
    )
    again = day.run(cli).json
    assert again["flights"][0]["reused"] and again["fast_fading"] == summary["fast_fading"]


def test_a_flight_of_very_many_hovers_gives_a_share_of_each(day, cli, monkeypatch):
    monkeypatch.setattr(measure, "_FADING_S_PER_FLIGHT", 30.0)
    day.flight["exclude"] = [2]
    summary = day.run(cli, "--jobs", 1).json
    assert both(day, "fading_s") == pytest.approx(np.full((10, 2), 3), abs=0.8)
    assert {entry["hover"] for entry in summary["fast_fading"]} == {1, *range(3, 11)}


def test_sums_merge_and_come_back_from_the_cache_in_bounded_size(tmp_path):
    rng = np.random.default_rng(2020)
    whole, merged, cache = FadingSums(), FadingSums(), Cache(tmp_path)
    for index in range(3):
        samples, part = 0.1 * shaped(rng, 8, clarke(150))[0], FadingSums()
        for sums in (whole, part):
            sums.add(samples, SLOW_RATE, 0, power=0.01)
        cache.store(index, {}, part)
        merged.merge(cache.load(index, FadingSums))
    first, second = whole.result(), merged.result()
    assert first.crossings == second.crossings and first.doppler_spread_hz == second.doppler_spread_hz
    assert merged.seen > 2 * 4096 > 2 * len(merged.values) > 4096
    assert second.laws.rice_k_db == pytest.approx(8, abs=0.5)
    cache.store("result", {}, second)
    assert cache.load("result", FastFading) == second
