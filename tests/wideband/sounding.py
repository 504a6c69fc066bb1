"""Soundings with known echoes, from the textbook formulas. Nothing here is shared with the product."""

import json

import numpy as np

RATE_HZ, LENGTH, PERIODS, OFFSET_HZ = 56e6, 401, 8, 7e3


def zadoff_chu(length=LENGTH, root=1):
    n = np.arange(length)
    return np.exp(-1j * np.pi * root * n * (n + 1) / length)


def spread(delays, powers_db):
    shares = 10 ** (np.array(powers_db) / 10) / np.sum(10 ** (np.array(powers_db) / 10))
    return np.sqrt(shares @ (np.array(delays) - shares @ np.array(delays)) ** 2)


def paths(delays_ns, powers_db, count=40, *, length=LENGTH, rate_hz=RATE_HZ, seed=0):
    """Frequency responses of (count, length), each with new phases."""
    phases = np.random.default_rng(seed).random((count, len(delays_ns)))
    gains = 10 ** (np.array(powers_db) / 20) * np.exp(2j * np.pi * phases)
    return gains @ np.exp(-2j * np.pi * np.outer(delays_ns, np.fft.fftfreq(length, 1e9 / rate_hz)))


def bursts(
    responses, snr_db=30, *, period=None, rate_hz=RATE_HZ, offset_hz=OFFSET_HZ, periods=PERIODS, seed=1
):
    """A burst at -26 dBFS for each response, from an arbitrary start between two samples."""
    period, rng = zadoff_chu(responses.shape[1]) if period is None else period, np.random.default_rng(seed)
    start = np.exp(-2j * np.pi * np.fft.fftfreq(len(period)) * len(period) * rng.random((len(responses), 1)))
    heard = np.fft.ifft(np.fft.fft(period) * responses * start)
    heard = np.tile(heard / np.sqrt(np.mean(abs(heard) ** 2, axis=1, keepdims=True)), periods)
    heard *= np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(heard.shape[1]))
    return (0.05 * (heard + 10 ** (-snr_db / 20) * noise(heard.shape, seed))).astype(np.complex64)


def noise(shape, seed=0):
    return np.random.default_rng([seed, 7]).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def write(path, *channels, rate_hz=RATE_HZ, interval_s=0.1, frequency_hz=3.5e9):
    """Plain SigMF, as another program would write it: a capture for each burst, and channels interleaved."""
    count, size = channels[0].shape
    np.stack(channels, axis=-1).astype(np.complex64).tofile(path.with_suffix(".sigmf-data"))
    start = np.datetime64("2025-06-01T12:00:00", "us")
    captures = [
        {
            "core:sample_start": index * size,
            "core:frequency": frequency_hz,
            "core:datetime": f"{start + np.timedelta64(round(index * interval_s * 1e6), 'us')}Z",
        }
        for index in range(count if interval_s else 1)
    ]
    fields = {
        "datatype": "cf32_le",
        "sample_rate": rate_hz,
        "num_channels": len(channels),
        "version": "1.0.0",
    }
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": captures}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta | {"annotations": []}))
    return path.with_suffix(".sigmf-meta")
