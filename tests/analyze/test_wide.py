"""Wide recordings, narrowed about their tone. The truth is the fading that was put in, measured directly."""

import csv
import functools
import pickle
import re

import numpy as np
import pytest
from scipy import signal

from skysounder.analysis import analyze_recording
from skysounder.analysis.diagnostics import power_spectrum
from skysounder.dsp import Settings
from skysounder.dsp.narrowing import SPAN, Narrower, low_pass
from skysounder.recording import Annotation, CollectionWriter, open_recording
from tests.dsp.signals import likelihood_maximum_db
from tests.recording.files import NOON_NS, codes, everything, pair, refusal

RATE = 256_000


def line(frequency_hz, count=RATE, rate=RATE):
    return np.exp(2j * np.pi * frequency_hz / rate * np.arange(count))


def hiss(level, count=RATE):
    return level * np.random.default_rng(1).standard_normal(2 * count, np.float32).view(np.complex64)


@functools.cache
def fading(count=RATE, rate=RATE):
    """K = 12 dB, 300 Hz to either side, at -20 dBFS."""
    bins = round(300 * count / rate)
    scatter = signal.resample(np.random.default_rng(0).normal(size=4 * bins).view(complex), count)
    return 0.1 * (10**0.6 + scatter / scatter.std()) / np.sqrt(1 + 10**1.2)


def wide(folder, x, rate=RATE, **parts):
    x = np.atleast_2d(x).astype(np.complex64)
    return pair(folder, data=x, fields={"core:sample_rate": rate, "core:num_channels": len(x)}, **parts)


def errors_db(channel, truth):
    truth = truth[:: len(truth) // 8000]
    level_dbfs = 10 * np.log10(np.mean(np.abs(truth) ** 2))
    return abs(channel["rss_dbfs"] - level_dbfs), abs(channel["k_db"] - likelihood_maximum_db(truth))


@pytest.mark.parametrize("neighbour_hz", [-300e3, 175e3, 138e3])
def test_a_tone_12_db_under_a_neighbour_at_2_4_msps(cli, tmp_path, neighbour_hz):
    rate = count = 2_400_000
    truth = fading(count, rate)
    x = truth * line(150e3, count, rate) + 0.4 * line(neighbour_hz, count, rate) + hiss(0.01, count) + 0.02
    np.rint(x.view(float) * 128 + 127.5).astype("u1").tofile(path := tmp_path / "x.cu8")
    result = cli("analyze", path, "--rate", rate, "--tone-hz", 153e3, "--json").json
    level_db, k_db = errors_db(result["channels"][0], truth)
    assert level_db < 0.2 and k_db < 0.5 and result["cautions"] == []
    assert (result["sample_rate_hz"], result["narrowing"]["decimation"]) == (32_000, 75)
    assert result["channels"][0]["tone_hz"] == pytest.approx(150e3, abs=100)


@pytest.mark.parametrize("decimation", [2, 7, 75])
def test_the_filter_against_scipy_and_its_stated_bounds(decimation):
    narrower, taps, out = Narrower(decimation, 0.123), low_pass(decimation), np.empty((1, 50), np.complex64)
    x = hiss(1, narrower.inputs_for(50))
    narrower.apply(x[None], 1000, out)
    mixed = x * np.exp(-2j * np.pi * 0.123 * (1000 + np.arange(len(x))))
    np.testing.assert_allclose(out[0], signal.correlate(mixed, taps, "valid")[::decimation], atol=2e-6)
    frequency, response = signal.freqz(taps, worN=2**16, fs=32_000 * decimation)
    gain_db = 20 * np.log10(np.abs(response))
    assert np.abs(gain_db[frequency <= 12e3]).max() < 0.01 and gain_db[frequency >= 16e3].max() < -77


@pytest.mark.parametrize("gain", [4, 0.1])
@pytest.mark.parametrize("apart_hz", [300, 900, 1300, 1800, -2000, 2500, 5000, -7500, 9000, -15e3, 17e3])
@pytest.mark.parametrize("is_dc", [False, True])
def test_a_neighbour_or_dc_is_filtered_out_or_pointed_out(tmp_path, apart_hz, gain, is_dc):
    tone_hz = -apart_hz if is_dc else 50e3
    x = fading() * line(tone_hz) + 0.1 * gain * line(tone_hz + apart_hz) + hiss(1e-3)
    result = analyze_recording(wide(tmp_path, x), tone_hz=tone_hz)
    if abs(apart_hz) >= 9000 or (abs(apart_hz) > 5000 and not codes(result)):
        assert max(errors_db(result.document["channels"][0], fading())) < 0.05
        # A stronger line within the search might be the one that was meant.
        assert codes(result) == ["several_tones"] * (gain > 1 and abs(apart_hz) < 10e3 and not is_dc)
    elif gain > 1 or abs(apart_hz) > 300:  # a weak line inside the fading's own band is a part of it
        assert {"neighbour_in_band", "modulated"} & set(codes(result))


def test_a_broad_neighbour_is_pointed_out(tmp_path):
    band = signal.lfilter(signal.firwin(400, 1500, fs=RATE), 1, hiss(0.2)) * line(55e3)
    recording = open_recording(wide(tmp_path, fading() * line(50e3) + band + hiss(1e-3)), tone_hz="auto")
    assert "neighbour_in_band" in codes(recording)


@pytest.mark.parametrize("tone_hz", [-127_900, -40e3, 700, 2000, 100e3])
def test_auto_finds_a_lone_tone_anywhere_and_raises_nothing(tmp_path, tone_hz):
    result = analyze_recording(wide(tmp_path, fading() * line(tone_hz) + hiss(0.01)), tone_hz="auto")
    assert not codes(result) and result.summary.channels[0].tone_hz == pytest.approx(tone_hz, abs=100)


def test_auto_passes_over_dc_and_names_the_lines_that_it_did_not_take(tmp_path):
    x = fading() * line(50e3) + hiss(0.01)
    assert not open_recording(wide(tmp_path, x + 0.05), tone_hz="auto").cautions
    recording = open_recording(wide(tmp_path, x + 0.5 + 0.03 * line(-20e3)), tone_hz="auto")
    assert recording.narrowing.tone_hz == pytest.approx(50e3, abs=100)
    (caution,) = recording.cautions
    assert caution.code == "several_tones" and "+0 Hz (+14 dB), -20000 Hz (-10 dB)" in caution.text


@pytest.mark.parametrize("tone_hz", ["auto", 0, 5000])
def test_a_tone_that_was_at_0_hz_is_still_doubted(tmp_path, tone_hz):
    result = analyze_recording(wide(tmp_path, fading() + hiss(0.01)), tone_hz=tone_hz)
    assert codes(result) == ["tone_at_dc"] and max(errors_db(result.document["channels"][0], fading())) < 0.2


def test_no_tone_and_no_such_frequency(cli, tmp_path):
    path = wide(tmp_path, hiss(0.01))
    assert "no line stands" in refusal(path, tone_hz="auto")
    assert "outside its band" in refusal(path, tone_hz=2.5e9)
    assert "finite" in refusal(path, tone_hz=float("nan")) and "tone_hz" in refusal(path, tone_hz="loud")
    assert "auto" in cli("analyze", path, "--tone-hz", "loud").refusal
    result = analyze_recording(wide(tmp_path, 0.1 * line(50e3) + hiss(0.01)), tone_hz=-50e3)
    assert codes(result) == ["tone_not_found", "no_tone"] and "+50000 Hz" in result.cautions[0].text
    assert "without a gap" in refusal(wide(tmp_path, line(50e3, 300)), tone_hz=50e3)
    assert codes(open_recording(wide(tmp_path, line(2e3), 32_000), tone_hz=2e3)) == ["option_ignored"]


def test_noise_is_no_fading_after_the_filter(tmp_path):
    channel = analyze_recording(wide(tmp_path, 0.1 * line(50e3) + hiss(0.05)), tone_hz=50e3).summary.channels[
        0
    ]
    assert channel.flags == ["noise_limited"]
    noise = 2 * 0.05**2 * np.sum(low_pass(8) ** 2)
    assert channel.noise_dbfs == pytest.approx(10 * np.log10(noise), abs=0.2)


def test_a_tone_that_drifts_out_of_the_band_is_pointed_out(tmp_path):
    x = 0.1 * np.append(line(50e3), line(61.5e3, RATE // 10)) + hiss(1e-3, RATE + RATE // 10)
    recording = open_recording(wide(tmp_path, x[:RATE]), tone_hz=50e3)
    wide(tmp_path, np.roll(x, RATE // 2)[:RATE])  # as if the search had missed that stretch
    assert "tone_at_edge" in codes(analyze_recording(recording))


def test_an_unreadable_stretch_spoils_only_its_own_windows(tmp_path):
    x = fading() * line(50e3) + hiss(1e-3)
    x[100_000] = np.nan
    result = analyze_recording(wide(tmp_path, x), tone_hz="auto")
    assert "non_finite" in codes(result) and errors_db(result.document["channels"][0], fading())[0] < 0.2


def test_the_tone_is_sought_in_the_part_that_is_used(tmp_path):
    path = wide(tmp_path, np.append(0.5 * line(-30e3), 0.1 * line(50e3)) + hiss(1e-3, 2 * RATE))
    result = analyze_recording(path, tone_hz="auto", start_s=1.01)
    assert result.summary.channels[0].rss_dbfs == pytest.approx(-20, abs=0.01)


def test_gaps_times_and_labels_survive_and_no_transient_does(tmp_path):
    """The envelope is a ramp in time, so each output shows when it was."""
    index = np.concatenate([np.arange(100_003), 150_000 + np.arange(50), 200_001 + np.arange(90_000)])
    x = (0.1 + index / RATE / 2) * np.exp(2j * np.pi * 50e3 / RATE * index)
    with CollectionWriter(tmp_path, "r", RATE, 2, start_utc_ns=NOON_NS, frequency_hz=1e9) as writer:
        for start, stop in ((0, 100_003), (100_003, 100_053), (100_053, len(x))):
            writer.start_capture(int(index[start]))
            writer.write([x[start:stop], x[start:stop] / 2])
        writer.annotate(Annotation(100_053 + 8000, 800, "marker"))
    recording = pickle.loads(pickle.dumps(open_recording(tmp_path, tone_hz=1e9 + 50e3)))
    y, (first, second) = everything(recording), recording.segments
    for s in recording.segments:
        time_s = (s.utc_ns - NOON_NS) / 1e9 + np.arange(s.samples) / 32_000
        envelope = np.abs(y[0, s.sample_start : s.sample_start + s.samples])
        np.testing.assert_allclose(envelope / envelope[0], (0.2 + time_s) / (0.2 + time_s[0]), rtol=2e-5)
        assert envelope[0] == pytest.approx(0.1 + time_s[0] / 2, rel=2e-4)
        assert s.frequency_hz == 1e9 + recording.narrowing.centre_hz
    assert second.time_s == pytest.approx(200_001 / RATE) == (second.utc_ns - first.utc_ns) / 1e9
    assert second.gap_samples == 25_000 - first.samples
    assert recording.annotations == (Annotation(second.sample_start + 1000 - SPAN // 2, 100, "marker"),)
    np.testing.assert_allclose(
        recording.read(first.samples - 3, 7), y[:, first.samples - 3 :][:, :7], atol=1e-6
    )
    assert analyze_recording(recording).summary.xpd_db == pytest.approx(20 * np.log10(2), abs=1e-3)


def overloaded(folder, limit=1.0):
    """A far burst clips channel 1 from 0.5 to 0.52 s."""
    x = np.array([fading() * line(50e3) + hiss(1e-3)] * 2)
    x[1, 128_000:133_120] += 1.5 * line(-70.3e3, 5120)
    return wide(folder, limit * np.clip(x.view(float), -1, 1).view(complex))


@pytest.mark.parametrize("limit", [1, 1 / 16])
def test_clipping_is_judged_before_decimation(tmp_path, limit):
    batches = []
    result = analyze_recording(
        overloaded(tmp_path, limit), Settings(3000), tone_hz=50e3, on_windows=batches.append
    )
    assert ["clipped" in channel.flags for channel in result.summary.channels] == [False, True]
    assert np.flatnonzero(batches[0].flags[1] & 4).tolist() == [5]


@pytest.mark.gnuradio
def test_a_replay_records_the_narrow_band_with_its_clipping(cli, tmp_path):
    out = tmp_path / "out"
    replay = cli("capture", "--source", overloaded(tmp_path), "--tone-hz", 50e3, "--out", out, "--json").json
    again = cli("analyze", out, "--json").json
    for result in (replay, again):
        assert result["sample_rate_hz"] == 32_000 and max(errors_db(result["channels"][0], fading())) < 0.05
        assert ["clipped" in channel["flags"] for channel in result["channels"]] == [False, True]


def test_every_result_says_where_the_tone_was(cli, tmp_path):
    path = wide(tmp_path, 0.1 * line(-50e3) + hiss(1e-3), captures=[{"core:frequency": 2.5e9}])
    result = cli("analyze", path, "--tone-hz", "-50e3", "--out", tmp_path / "out", "--json").json
    assert result["frequency_hz"] + result["channels"][0]["tone_hz"] == pytest.approx(2.5e9 - 50e3, abs=5)
    with (tmp_path / "out/windows.csv").open() as file:
        assert [float(row["tone_hz_0"]) for row in csv.DictReader(file)] == pytest.approx([-50e3] * 10, abs=1)
    frequency_hz, density = power_spectrum(open_recording(path, tone_hz="auto"))
    assert frequency_hz[density.argmax()] == pytest.approx(-50e3, abs=8)
    assert "Narrowed from 256000 to 32000 S/s" in cli("analyze", path, "--tone-hz", "auto").out


def test_without_the_option_it_is_named_and_the_whole_band_is_measured(cli, tmp_path):
    x = fading() * line(50e3) + hiss(0.01)
    outcome = cli("analyze", wide(tmp_path, x, 1e6), "--json")
    assert "--tone-hz" in outcome.err and outcome.json["cautions"][0]["code"] == "wide_recording"
    assert outcome.json["channels"][0]["k_db"] == pytest.approx(likelihood_maximum_db(x), abs=0.02)


def test_files_as_channels(cli, tmp_path):
    for name, gain in (("v.cfile", 1), ("h.cfile", 0.5)):
        (gain * fading() * line(50e3) + hiss(1e-3)).astype(np.complex64).tofile(tmp_path / name)
    files = tmp_path / "v.cfile", tmp_path / "h.cfile"
    result = cli("analyze", *files, "--as-channels", "--rate", RATE, "--tone-hz", "auto", "--json").json
    assert result["xpd_db"] == pytest.approx(6.02, abs=0.01) and result["joined"] == ["v.cfile", "h.cfile"]


def two_receivers(folder, apart_hz):
    for name, x in (("v.c64", line(50e3)), ("h.c64", 0.5 * line(50e3 + apart_hz))):
        (fading() * x + hiss(1e-3)).astype(np.complex64).tofile(folder / name)
    return folder / "v.c64", folder / "h.c64", "--as-channels", "--rate", RATE, "--tone-hz", 50e3, "--json"


@pytest.mark.parametrize("apart_hz", [4e3, -8e3, 12e3, -15.5e3])
def test_two_receivers_that_are_tuned_apart_each_keep_their_tone(cli, tmp_path, apart_hz):
    result = cli("analyze", *two_receivers(tmp_path, apart_hz)).json
    assert result["xpd_db"] == pytest.approx(6.02, abs=0.05)
    assert [c["tone_hz"] for c in result["channels"]] == pytest.approx([50e3, 50e3 + apart_hz], abs=100)
    (caution,) = result["cautions"]
    quoted_hz = sorted(map(float, re.findall(r"\+\d+", caution["text"])))
    assert caution["code"] == "different_tones"
    assert quoted_hz == pytest.approx(sorted([50e3, 50e3 + apart_hz]), abs=100)


def test_a_second_receivers_tone_beyond_the_narrow_band_is_named(cli, tmp_path):
    cautions = cli("analyze", *two_receivers(tmp_path, 30e3)).json["cautions"]
    (text,) = [c["text"] for c in cautions if (c["code"], c["channel"]) == ("different_tones", 1)]
    assert float(re.findall(r"\+\d+", text)[1]) == pytest.approx(80e3, abs=100)


def test_a_neighbour_on_both_channels_is_not_the_tone_of_a_silent_one(cli, tmp_path):
    for name, x in (("v.c64", fading() * line(50e3)), ("h.c64", 0)):
        (x + 0.05 * line(63e3) + hiss(1e-3)).astype(np.complex64).tofile(tmp_path / name)
    files = tmp_path / "v.c64", tmp_path / "h.c64"
    result = cli("analyze", *files, "--as-channels", "--rate", RATE, "--tone-hz", 50e3, "--json").json
    assert "no_tone" in result["channels"][1]["flags"] and result["xpd_db"] is None


def test_a_retune_that_takes_the_tone_out_of_the_band_is_named(tmp_path):
    x = 0.1 * np.append(line(50e3), line(20e3)) + hiss(1e-3, 2 * RATE)
    captures = [{"core:sample_start": n * RATE, "core:frequency": 915e6 + n * 30e3} for n in (0, 1)]
    path = wide(tmp_path, x, captures=captures)
    assert "several_carriers" in [c.code for c in analyze_recording(path, tone_hz=50e3).cautions]
    before = analyze_recording(path, tone_hz=50e3, duration_s=0.9)
    assert "several_carriers" not in [c.code for c in before.cautions]
    assert before.summary.channels[0].rss_dbfs == pytest.approx(-20, abs=0.05)
