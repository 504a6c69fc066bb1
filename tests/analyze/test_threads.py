"""`analyze` gives the same rows on any number of cores."""

import threading

import numpy as np
import pytest

from skysounder.analysis import analyze
from skysounder.dsp import Settings, Sounder, Windows
from skysounder.errors import InputError
from skysounder.recording import CollectionWriter, open_recording
from tests.dsp.signals import RATE, noise, rician
from tests.dsp.test_sounder import numbers

COUNT, GAP_AT, WINDOW = 300_000, 170_123, 500


@pytest.fixture
def recording(tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.analysis.streaming.BLOCK_SAMPLES", 20 * WINDOW)
    rng = np.random.default_rng(0)
    x = np.array([0.1 * (rician(rng, k_db, COUNT, 100) + noise(rng, 30, COUNT)) for k_db in (12, 6)], "c8")
    x[0, 50_000:52_000] += 0.3 * noise(rng, 0, 2000)
    with CollectionWriter(tmp_path, "capture", RATE, 2) as writer:
        writer.write(x[:, :GAP_AT])
        writer.start_capture(GAP_AT + RATE)
        writer.write(x[:, GAP_AT:])
    return open_recording(writer.path)


@pytest.mark.parametrize("cores", [1, 2])
def test_the_rows_are_those_of_a_plain_stream(recording, monkeypatch, cores):
    monkeypatch.setattr("skysounder.analysis.streaming.usable_cores", lambda: cores)
    x, plain = recording.read(0, COUNT), Sounder(RATE, 2, Settings(window=WINDOW))
    before = plain.push(x[:, :GAP_AT])
    plain.restart(GAP_AT, GAP_AT / RATE + 1, gap=True)
    expected = Windows.join([before, plain.push(x[:, GAP_AT:])])
    parts, blocks = [], []
    sounder = analyze(
        recording,
        Settings(window=WINDOW),
        on_windows=parts.append,
        on_samples=lambda x: blocks.append(x.copy()),
    )
    for name in ("sample_start", "rss_dbfs", "k_db", "snr_db", "tone_hz", "rho", "flags"):
        np.testing.assert_array_equal(getattr(Windows.join(parts), name), getattr(expected, name))
    np.testing.assert_array_equal(np.hstack(blocks), x)
    assert numbers(sounder.summary()) == pytest.approx(numbers(plain.summary()), rel=1e-8)


def test_a_failed_read_reaches_the_caller_and_leaves_no_thread(recording, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.analysis.streaming.usable_cores", lambda: 2)
    threads = threading.active_count()
    with (tmp_path / "capture-ch1.sigmf-data").open("r+b") as file:
        file.truncate(800_000)
    with pytest.raises(InputError, match="became shorter"):
        analyze(recording, Settings(window=WINDOW))
    assert threading.active_count() <= threads
