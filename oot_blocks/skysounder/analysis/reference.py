"""A back-to-back recording, as the radios' own response."""

from dataclasses import replace

import numpy as np

from skysounder.analysis.snapshot_reading import layout_of, measured, refuse_empty
from skysounder.cautions import Caution, warn
from skysounder.dsp import Flag, SequenceSettings
from skysounder.dsp.wideband.estimator import Estimator
from skysounder.dsp.wideband.reference import mean_response
from skysounder.dsp.wideband.snapshots import joined
from skysounder.dsp.wideband.summary import SPOILT
from skysounder.errors import InputError
from skysounder.recording import Recording
from skysounder.recording.bench_points import FREQUENCY_TOLERANCE
from skysounder.recording.reader import RecordingName, as_recording
from skysounder.units import to_db

_MOST_SNAPSHOTS, _MOST_SAMPLES = 64, 1 << 23
# Radios' filters spread a path by about a sample.
_MOST_SPREAD_SAMPLES = 2.0
_LATE_SAMPLES, _LATE_DB = 10, -25.0


def _compare(reference: Recording, sample_rate_hz: float | None, frequency_hz: float | None) -> None:
    if sample_rate_hz and abs(reference.sample_rate_hz / sample_rate_hz - 1) > 1e-6:
        raise InputError(
            f"{reference.path}: is at {reference.sample_rate_hz:.10g} S/s, and the sounding at "
            f"{sample_rate_hz:.10g}; give a reference of the same rate"
        )
    own_hz = reference.frequency_hz
    if own_hz and frequency_hz and abs(own_hz / frequency_hz - 1) > FREQUENCY_TOLERANCE:
        text = f"{reference.path}: is at {own_hz / 1e6:g} MHz, and the sounding at {frequency_hz / 1e6:g}"
        warn(Caution("reference_doubtful", text, "record the reference at the same carrier and gains"))


def reference_response(
    reference: Recording | RecordingName,
    settings: SequenceSettings,
    *,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
) -> np.ndarray:
    """The response of two radios that are joined by a cable, for ``SequenceSettings.reference``.

    It is the mean of up to 64 snapshots. Its level is left out, so the attenuator does not matter.

    Parameters
    ----------
    reference : Recording or path
        Of the same sequence, at the same rate.
    settings : SequenceSettings
        The sequence and its periods.
    sample_rate_hz, frequency_hz : float, optional
        Those of the sounding that it is for. Another rate is refused, and another carrier gets a caution.

    Returns
    -------
    ndarray
        Complex, of shape (channels, length), in the order of an FFT. It is 0 outside the band that is used.

    Raises
    ------
    InputError
        If it cannot be read, has another rate, or has a channel without the sequence.
    """
    reference = as_recording(reference)
    warn(*reference.cautions)
    _compare(reference, sample_rate_hz, frequency_hz)
    length, longest = len(settings.waveform.samples), max(s.samples for s in reference.segments)
    periods = min(settings.periods, max(longest // length, 2))
    plain = replace(settings, periods=periods, pair=(0, 1), reference=None)
    estimator = Estimator(reference.sample_rate_hz, reference.channels, plain)
    refuse_empty(layout := layout_of(reference, estimator), estimator)
    most = max(4, min(_MOST_SNAPSHOTS, _MOST_SAMPLES // plain.samples))
    snapshots = joined(list(measured(layout, estimator, range(0, len(layout), -(-len(layout) // most)))))
    responses = []
    for channel, flags in enumerate(snapshots.flags):
        if not (used := flags & SPOILT == 0).any():
            raise InputError(
                f"{reference.path}: channel {channel} does not hold the {settings.waveform}; give a "
                "reference of the same sequence, with a cable to every channel"
            )
        spread_ns = np.median(snapshots.delay_spread_ns[channel, used])
        delay_ns, power_db = snapshots.delay_ns[channel, used], snapshots.power_db[channel, used]
        late_ns = delay_ns - np.take_along_axis(delay_ns, np.nanargmax(power_db, axis=1)[:, None], 1)
        sample_ns = 1e9 * estimator.bands[0].resolution / reference.sample_rate_hz
        has_echo = ((np.abs(late_ns) > _LATE_SAMPLES * sample_ns) & (power_db > _LATE_DB)).any(
            axis=1
        ).mean() > 0.5
        gained_db = np.median(snapshots.snr_db[channel, used]) + to_db(used.sum() * periods)
        doubts = {
            "is clipped": (flags[used] & Flag.CLIPPED.value).any(),
            "has echoes, which a cable does not": has_echo or spread_ns > _MOST_SPREAD_SAMPLES * sample_ns,
            "is so noisy that it limits the dynamic range": gained_db + to_db(length)
            < settings.dynamic_range_db + 15,
        }
        for doubt in filter(doubts.get, doubts):
            remedy = "record it again through a cable and an attenuator, at about -20 dBFS"
            warn(Caution("reference_doubtful", f"{reference.path}: {doubt}", remedy, channel=channel))
        responses.append(mean_response(estimator.bands[channel], snapshots._response[channel, used]))
    return np.array(responses)
