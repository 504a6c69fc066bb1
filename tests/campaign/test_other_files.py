"""A campaign takes the recordings and logs that labs already have."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import signal

from skysounder.recording import open_recording
from skysounder.utc import format_utc
from tests.campaign.test_truth import both, true


def test_one_raw_file_for_each_antenna(day, cli):
    recording = open_recording(day.folder / day.flight["recording"])
    for name, samples in zip("vh", recording.read(0, recording.samples), strict=True):
        samples.tofile(day.folder / f"{name}.c64")
    stated = {"sample_rate_hz": 4000, "frequency_hz": 2.5e9, "start_utc": format_utc(recording.start_utc_ns)}
    day.flight |= {"recording": ["v.c64", "h.c64"], **stated}
    assert day.run(cli).json["flights"][0]["joined"] == ["h.c64"]
    assert both(day, "loss_db") == pytest.approx(true(day, "loss_db"), abs=0.3)
    (day.folder / "h.c64").write_bytes((day.folder / "v.c64").read_bytes())
    assert day.run(cli).json["flights"][0]["reused"] is False


@pytest.mark.slow
def test_a_wide_recording_is_narrowed_to_its_tone(day, cli):
    recording = open_recording(day.folder / day.flight["recording"])
    x = signal.resample_poly(recording.read(0, 48 * 4000), 32, 1, axis=1).astype(np.complex64)
    turns = np.arange(x.shape[1]) / 128_000
    x = x * np.exp(2j * np.pi * 30_000 * turns).astype("c8") + 0.3 * np.exp(
        -2j * np.pi * 40_000 * turns
    ).astype("c8")
    for name, samples in zip("vh", x, strict=True):
        samples.tofile(day.folder / f"{name}.c64")
    stated = {
        "sample_rate_hz": 128_000,
        "frequency_hz": 2.5e9,
        "start_utc": format_utc(recording.start_utc_ns),
    }
    day.flight |= {"recording": ["v.c64", "h.c64"], "clock_offset_s": 18, **stated}
    assert "give tone_hz: HZ" in day.run(cli).err
    day.document["tone_hz"] = 28_000
    assert "[wide_recording]" not in day.run(cli).err
    assert day.column("tone_hz_0") == pytest.approx([31_000] * 3, abs=2)
    assert both(day, "loss_db") == pytest.approx(true(day, "loss_db")[:3], abs=0.3)
    assert both(day, "k_corrected_db") == pytest.approx(true(day, "k_db")[:3], abs=0.7)


def test_a_log_in_local_time_asks_for_its_zone(day, cli):
    path = day.folder / day.flight["log"]
    head, *rows = path.read_text().splitlines()
    local = [
        f"{datetime.fromisoformat(row[:23]) - timedelta(hours=6)}{row[row.index(',') :]}" for row in rows
    ]
    path.write_text("\n".join([head.replace("time_utc", "time_local"), *local]) + "\n")
    assert "give time_zone: ZONE" in day.run(cli).refusal
    day.document["time_zone"] = "America/Denvr"
    assert "did you mean America/Denver" in day.run(cli).refusal
    for zone in ("America/Denver", "-06:00"):
        day.document["time_zone"] = zone
        assert day.run(cli).json["flights"][0]["clock_offset_s"] == pytest.approx(18, abs=0.5)


def test_a_log_without_a_header_asks_for_columns_in_the_files_own_words(day, cli):
    path = day.folder / day.flight["log"]
    path.write_text(path.read_text().partition("\n")[2])
    assert "columns: {time_utc: N, latitude: N, longitude: N, height_m: N}" in day.run(cli).refusal
    day.flight["columns"] = {"time_utc": 1, "latitude": 2, "longitude": 3, "height_m": 4, "heading_deg": 5}
    assert day.run(cli).json["hovers"] == 10
