"""The clock error between a recording and a log, from the tone's changes of frequency along a route."""

import numpy as np

from skysounder.campaign.clock_search import MAX_UNCERTAINTY_S, ClockEstimate, beyond_reach, refine_minimum
from skysounder.campaign.level_regression import SPAN, STEP_S, changes, correlate
from skysounder.cautions import Caution, warn
from skysounder.units import SPEED_OF_LIGHT_M_S

_MIN_EXPLAINED = 0.6
_MIN_CHI2 = 50.0
_RIVAL_DISTANCE_S, _RIVAL_CHI2, _RIVAL_LEAD = 5.0, 12.0, 0.5
_NOISE_FLOOR_HZ = 0.2
_APART_S = 1.0


def second_witness(
    by_level: ClockEstimate,
    tone_hz: np.ndarray,
    distance_m: np.ndarray,
    frequency_hz: float,
    lead_s: float,
    guess_s: float,
) -> ClockEstimate:
    """The tone's estimate where it is convincing, since its size is known from physics; or else the level's.

    ``tone_hz`` and ``distance_m`` are known every ``STEP_S``, and the first tone is ``lead_s`` after the
    first distance. The radios' own offset and slow drift drop out of the changes.
    """
    offsets_s = by_level.offsets_s
    lags = np.rint((offsets_s + lead_s) / STEP_S).astype(int)
    expected = changes(-np.gradient(distance_m, STEP_S) * frequency_hz / SPEED_OF_LIGHT_M_S)
    seen = changes(tone_hz)
    known, logged = np.isfinite(seen), np.isfinite(expected)
    expected = np.nan_to_num(expected)
    # A radio's jump in frequency must not outweigh the manoeuvres.
    seen -= np.median(seen[known]) if known.any() else 0.0
    most_hz = 2 * np.abs(expected).max()
    seen = np.clip(np.nan_to_num(seen), -most_hz, most_hz)
    count, seen_sum, seen_squares = (
        correlate(x, logged[None], lags)[:, 0] for x in (1.0 * known, seen, seen**2)
    )
    expected_sum, expected_squares = correlate(1.0 * known, np.array([expected, expected**2]), lags).T
    # A steady drift adds the same to every change, so each lag is fitted about its own means.
    gained = 2 * correlate(seen, expected[None], lags)[:, 0] - expected_squares
    gained += (expected_sum**2 - 2 * seen_sum * expected_sum) / np.maximum(count, 1)
    best = int(gained.argmax())
    count, total = count[best], seen_squares[best] - seen_sum[best] ** 2 / max(count[best], 1)
    if count < 4 * SPAN or gained[best] <= _MIN_EXPLAINED * total:
        return by_level
    left = max(total - gained[best], count * _NOISE_FLOOR_HZ**2)
    variance = SPAN * left / count
    chi2 = (gained[best] - gained) / variance
    offset_s, uncertainty_s = refine_minimum(offsets_s, chi2, best)
    lead = chi2[np.abs(offsets_s - offset_s) > _RIVAL_DISTANCE_S].min()
    # What is left unexplained could favour either, so the lead must outweigh it.
    has_rival = lead < max(_RIVAL_CHI2, _RIVAL_LEAD * left / variance)
    if has_rival or uncertainty_s > MAX_UNCERTAINTY_S or gained[best] < _MIN_CHI2 * variance:
        return by_level
    apart_s = _APART_S + uncertainty_s
    differs = by_level.convincing and abs(by_level.offset_s - offset_s) > apart_s + by_level.uncertainty_s
    if differs and abs(offset_s - guess_s) > apart_s:  # else the user's own offset is a third witness
        text = (
            f"the tone's frequency puts the clock offset at {offset_s:+.1f} s, which is believed, and the "
            f"level at {by_level.offset_s:+.1f} s"
        )
        warn(Caution("clocks_differ", text, "check the clock overlay in the report"))
    explained = float(gained[best] / total)
    doubt = beyond_reach(offset_s, guess_s)
    return ClockEstimate(
        offset_s, uncertainty_s, explained, by_level.manoeuvres, True, doubt, offsets_s, chi2, (), "frequency"
    )
