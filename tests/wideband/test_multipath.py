"""`multipath` on other programs' recordings, and on those of `simulate`."""

import json

import numpy as np
import pytest
from scipy import signal

from skysounder.analysis import measure_multipath
from skysounder.analysis.delay_doppler import delay_doppler
from skysounder.recording import open_recording
from tests.results import codes, rows
from tests.wideband.sounding import LENGTH, RATE_HZ, bursts, noise, paths, spread, write, zadoff_chu

TWO = ([0, 250], [0, -6])
ZC = ("--waveform", "zc", "--length", LENGTH)


def test_bursts_give_the_tables_and_the_report(cli, tmp_path):
    co, cross = bursts(paths(*TWO, 6)), 0.5 * bursts(paths([0, 60, 700], [-4, 0, -9], 6), seed=2)
    cross[3] = 1e-3 * noise(cross[3].shape)
    summary = cli(
        "multipath", write(tmp_path / "in", co, cross), *ZC, "--out", tmp_path / "out", "--json"
    ).json
    assert summary == json.loads((tmp_path / "out/summary.json").read_text())
    wanted_ns = [100.1, spread([0, 60, 700], [-4, 0, -9])]
    assert [channel["delay_spread_ns"] for channel in summary["channels"]] == pytest.approx(
        wanted_ns, abs=0.5
    )
    assert (summary["snapshots"], summary["xpd_db"]) == (6, pytest.approx(6.02, abs=0.05))
    assert [(c["code"], c["channel"]) for c in summary["cautions"]] == [("no_tone", 1)]
    table = rows(tmp_path / "out/snapshots.csv")
    assert [float(row["time_s"]) for row in table] == pytest.approx(np.arange(6) / 10)
    assert (table[3]["time_utc"], table[3]["flags"], table[3]["paths_1"]) == (
        "2025-06-01T12:00:00.300000Z",
        "no_tone",
        "0",
    )
    assert [name for name, cell in table[3].items() if not cell] == [
        *(f"{name}_1" for name in ("snr_db", "offset_hz", "mean_delay_ns", "delay_spread_ns")),
        *(f"{name}_1" for name in ("coherence_bandwidth_hz", "k_db", "dynamic_range_db", "unexplained")),
        "xpd_db",
    ]
    last = [
        (int(r["channel"]), float(r["delay_ns"]), float(r["power_db"]))
        for r in rows(tmp_path / "out/paths.csv")
        if r["snapshot"] == "5"
    ]
    assert np.array(last) == pytest.approx(
        np.array([(0, 0, 0), (0, 250, -6), (1, 0, -4), (1, 60, 0), (1, 700, -9)]), abs=0.2
    )
    profile = {
        round(float(row["delay_ns"])): float(row["power_db_0"]) for row in rows(tmp_path / "out/profile.csv")
    }
    assert [profile[0], profile[252]] == pytest.approx([-0.97, -6.97], abs=0.3) and profile[998] < -50
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<img") == 3 and "record a stream" in page and "Simulated" not in page


def test_noise_alone_gives_no_spread(cli, tmp_path):
    summary = cli(
        "multipath", write(tmp_path / "in", noise((20, 8 * LENGTH))), *ZC, "--out", tmp_path / "out", "--json"
    ).json
    assert (summary["channels"][0]["delay_spread_ns"], codes(summary)) == (None, {"no_tone"})
    assert rows(tmp_path / "out/paths.csv") == []


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (("--length", 331), "--length 401"),
        (("--length", 399), "--length 401"),
        ((*ZC, "--root", 2), "--root"),
    ],
)
def test_another_sequence_than_was_named_is_pointed_out(cli, tmp_path, flags, remedy):
    summary = cli("multipath", write(tmp_path / "in", bursts(paths(*TWO, 3))), *flags, "--json").json
    assert {"no_tone", "noise_limited", "bursty"} & set(summary["flags"])
    assert [remedy in c["remedy"] for c in summary["cautions"] if c["code"] == "other_sequence"] == [True]


def rough_radios():
    """A Butterworth filter inside the band, and the reflection of a bad connector."""
    step = np.fft.fftfreq(LENGTH)
    return signal.freqz(*signal.butter(5, 0.7), 2 * np.pi * step)[1] * (
        1 + 0.2 * np.exp(-2j * np.pi * 2.6 * step)
    )


def test_a_reference_removes_the_radios_response(cli, tmp_path):
    cable = write(tmp_path / "cable", bursts(paths([0], [0], 20) * rough_radios(), offset_hz=-3e3, seed=5))
    for name, (delays_ns, powers_db) in {"one": ([0], [0]), "two": ([0, 40], [0, -6])}.items():
        flown = write(tmp_path / name, bursts(paths(delays_ns, powers_db) * rough_radios()))
        raw, mended = (
            cli("multipath", flown, *ZC, *flags, "--json").json for flags in ((), ("--reference", cable))
        )
        assert raw["channels"][0]["paths"] > len(delays_ns) == mended["channels"][0]["paths"]
        assert mended["channels"][0]["delay_spread_ns"] == pytest.approx(
            spread(delays_ns, powers_db), abs=0.3
        )
        assert mended["channels"][0]["rss_dbfs"] == raw["channels"][0]["rss_dbfs"]
        assert "under_resolution" in codes(raw) or name == "two"
        assert mended["cautions"] == []


def test_a_reference_that_does_not_suit(cli, tmp_path):
    flown, cable = write(tmp_path / "in", bursts(paths(*TWO, 3))), bursts(paths([0], [0], 3))

    def run(*channels, **settings):
        return cli(
            "multipath", flown, *ZC, "--reference", write(tmp_path / "cable", *channels, **settings), "--json"
        )

    assert "same rate" in run(cable, rate_hz=28e6).refusal
    assert "2 channels for 1" in run(cable, cable).refusal
    assert "does not hold" in run(noise(cable.shape)).refusal
    for doubtful in (
        run(cable, frequency_hz=2.4e9),
        run(bursts(paths([0, 300], [0, -22], 3))),
        run(bursts(paths([0], [0], 3), -5)),
    ):
        assert "reference_doubtful" in codes(doubtful.json)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "code"),
    [
        (bursts(paths(*TWO), 0), RATE_HZ, "range_limited"),
        (bursts(paths([0, 3000], [0, -6])), RATE_HZ, "period_short"),
        (bursts(paths([0, 6500], [0, -15])), RATE_HZ, "weak_first_path"),
        (bursts(paths([0, 9], [0, 0])), RATE_HZ, "under_resolution"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_doubt(cli, tmp_path, samples, rate_hz, code):
    assert codes(cli("multipath", write(tmp_path / "in", samples, rate_hz=rate_hz), *ZC, "--json").json) == {
        code
    }


@pytest.mark.parametrize("powers_db", [[-6, 0], [0, -25]])
def test_a_weaker_first_path_or_a_faint_echo_is_no_doubt(cli, tmp_path, powers_db):
    path = write(tmp_path / "in", bursts(paths([0, 400], powers_db)))
    assert codes(cli("multipath", path, *ZC, "--json").json) == set()


def amplified(period, back_off_db):
    """Through a filter, Rapp's amplifier at eight times the rate, and a filter again."""
    low_pass = np.fft.fft(signal.firwin(193, 0.9 / 8), 8 * len(period))
    x = np.fft.ifft(np.tile(np.fft.fft(period), 8) * low_pass)
    x *= 10 ** (-back_off_db / 20) / x.std()
    return np.fft.ifft(np.fft.fft(x / (1 + abs(x) ** 4) ** 0.25) * low_pass)[::8]


@pytest.mark.parametrize("stages", [7, 9, 10, 11])
@pytest.mark.parametrize("back_off_db", [-6, 0, 2, 12])
def test_an_amplifier_s_false_echo_is_named(cli, tmp_path, stages, back_off_db):
    sent, echoes = 2.0 * signal.max_len_seq(stages)[0] - 1, ([0, 100], [0, -6])
    heard = bursts(paths(*echoes, 10, length=len(sent)), period=amplified(sent, back_off_db))
    summary = cli(
        "multipath", write(tmp_path / "in", heard), "--waveform", "pn", "--length", len(sent), "--json"
    )
    is_right = summary.json["channels"][0]["delay_spread_ns"] == pytest.approx(spread(*echoes), abs=3)
    assert (is_right, codes(summary.json)) == (
        (True, set()) if back_off_db == 12 else (False, {"amplifier_echo"})
    )


def test_clocks_that_slip_within_a_snapshot(cli, tmp_path):
    path = write(tmp_path / "in", bursts(paths(*TWO, 3), offset_hz=60e3), frequency_hz=400e6)
    assert codes(cli("multipath", path, *ZC, "--json").json) == {"clock_slip"}


def test_the_user_s_own_period_in_raw_files(cli, tmp_path):
    period = noise((512,))
    np.save(tmp_path / "period.npy", period)
    bursts(paths(*TWO, 1, length=512), period=period, periods=40).tofile(tmp_path / "rx.c64")
    summary = cli(
        "multipath", tmp_path / "rx.c64", "--rate", RATE_HZ, "--waveform", tmp_path / "period.npy", "--json"
    ).json
    assert (summary["snapshots"], summary["channels"][0]["delay_spread_ns"]) == (
        5,
        pytest.approx(100.1, abs=0.5),
    )


def test_bad_input_gets_one_line_and_leaves_earlier_results(cli, tmp_path):
    path, out = write(tmp_path / "in", bursts(paths(*TWO, 3), periods=4)), tmp_path / "out"
    assert cli("multipath", path, *ZC, "--periods", 4, "--out", out, "--no-report").code == 0
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    for flags, words in (
        (ZC, "--periods 4"),
        (("--waveform", "chirp"), "zc, pn or a file"),
        (("--waveform", "pn", "--root", 3), "--root"),
        ((*ZC, "--dynamic-range-db", 0), "from 3"),
        ((*ZC, "--start-s", 99), "no sample"),
        ((*ZC, "--pair", 0, 2), "channel 2"),
    ):
        assert words in cli("multipath", path, *flags, "--out", out).refusal
    assert before == {file.name: file.read_bytes() for file in out.iterdir()}


def test_delay_and_doppler_of_a_stream_and_a_gap_in_it(tmp_path):
    rate_hz, length = 2e6, 101
    time_s = np.arange(300 * 8 * length) / rate_hz
    sent = np.resize(zadoff_chu(length), len(time_s))
    heard = (
        0.1
        * (sent + 0.3 * np.roll(sent, 9) * np.exp(-2j * np.pi * 120 * time_s))
        * np.exp(2j * np.pi * 900 * time_s)
    )
    path = write(tmp_path / "in", heard[None] + 1e-3 * noise((1, len(heard))), rate_hz=rate_hz, interval_s=0)
    meta = json.loads(path.read_text())
    meta["captures"] += [{"core:sample_start": 200_000, "core:global_index": 200_000 + 2 * length}]
    path.write_text(json.dumps(meta))
    result = measure_multipath(path, length=length)
    picture = delay_doppler(result)
    late = np.where(picture.delay_ns > 2500, picture.power_db[0], -np.inf)
    row, column = np.unravel_index(late.argmax(), late.shape)
    assert (picture.rows[row], picture.delay_ns[column], late.max()) == (
        pytest.approx(-120, abs=6),
        pytest.approx(4500, abs=150),
        pytest.approx(-10.5, abs=1.5),
    )
    assert (result.summary.snapshots, result.summary.channels[0].flagged) == (247 + 52, {"gap": 1})


@pytest.mark.parametrize("sequence", [ZC, ("--waveform", "pn", "--periods", 4), "own"], ids=str)
@pytest.mark.parametrize("timing", [("--duration", 1), ("--duration", 0.002)], ids=["bursts", "stream"])
def test_simulate_writes_its_truth_and_its_sequence(cli, tmp_path, sequence, timing):
    if sequence == "own":
        np.fft.ifft(np.exp(1j * np.angle(noise((300,))))).astype(np.complex64).tofile(tmp_path / "own.c64")
        sequence = ("--waveform", tmp_path / "own.c64")
    channel = ("--delays-ns", 10, 130.5, 700, "--powers-db", -5, 0, -11, "--xpd-db", 9, "--snr-db", 25)
    truth = cli("simulate", "--out", tmp_path / "in", *sequence, *timing, *channel, "--json").json["truth"]
    assert truth["delay_spread_ns"] == pytest.approx(spread([10, 130.5, 700], [-5, 0, -11]))
    summary = cli("multipath", tmp_path / "in", "--json").json
    assert [c["delay_spread_ns"] for c in summary["channels"]] == pytest.approx(
        [truth["delay_spread_ns"]] * 2, rel=0.01
    )
    assert (summary["xpd_db"], summary["channels"][0]["snr_db"]) == pytest.approx((9, 25), abs=0.3)
    assert summary["simulated"] and summary["cautions"] == []
    assert len(open_recording(tmp_path / "in").segments) == (10 if timing[1] == 1 else 1)
    assert "skysounder multipath" in cli("analyze", tmp_path / "in").refusal
    assert "waveform_overridden" in codes(
        cli("multipath", tmp_path / "in", "--waveform", "zc", "--length", 101, "--json").json
    )


def test_simulated_paths_fade_with_the_k_that_is_asked_for(cli, tmp_path):
    flags = ("--k-db", 7, "--duration", 20, "--burst-interval-s", 0.025, "--channels", 1, "--length", 101)
    assert cli("simulate", "--out", tmp_path, "--waveform", "zc", *flags).code == 0
    taps = cli("multipath", tmp_path, "--json").json["channels"][0]["taps"]
    assert [tap["k_db"] for tap in taps] == pytest.approx([7, 7], abs=1)


@pytest.mark.parametrize(("duration_s", "expected_db"), [(0.02, None), (4, pytest.approx(7, abs=2))])
def test_close_snapshots_give_the_taps_k_or_none(cli, tmp_path, duration_s, expected_db):
    """At 2 ms apart, 25 snapshots are no longer than one fade."""
    flags = ("--k-db", 7, "--duration", duration_s, "--burst-interval-s", min(duration_s / 200, 0.002))
    assert (
        cli("simulate", "--out", tmp_path, "--waveform", "zc", "--length", 101, "--channels", 1, *flags).code
        == 0
    )
    taps = cli("multipath", tmp_path, "--json").json["channels"][0]["taps"]
    assert [(tap["k_db"], tap["rayleigh"]) for tap in taps] == [(expected_db, False)] * 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--length", 401), "add --waveform"),
        (("--waveform", "zc", "--delays-ns", 0, 1e5), "half a period"),
        (("--waveform", "zc", "--powers-db", 0), "one power for each"),
        (("--waveform", "zc", "--burst-interval-s", 1e-6), "--burst-interval-s"),
        (("--waveform", "zc", "--duration", 1e-5), "longer"),
        (("flight", "--waveform", "zc", "--rough"), "tone"),
    ],
)
def test_simulate_refuses(cli, tmp_path, flags, words):
    assert words in cli("simulate", *flags, "--out", tmp_path / "out").refusal
    assert not list(tmp_path.rglob("*.sigmf-*"))


def test_a_weak_signal_is_not_taken_for_another_sequence(cli, tmp_path):
    for snr_db in (-8, -4):
        path = write(
            tmp_path / "in", bursts(paths([0, 90, 250], [0, 0, 0], 1), snr_db, periods=400), interval_s=0
        )
        assert "other_sequence" not in codes(cli("multipath", path, *ZC, "--json").json)


def test_a_raw_reference_for_each_channel(cli, tmp_path):
    responses, flags = (rough_radios(), rough_radios().conj()), []
    for index, response in enumerate(responses):
        bursts(paths([0], [0], 1) * response, periods=80).tofile(tmp_path / f"{index}.c64")
        flags += ["--reference", tmp_path / f"{index}.c64"]
    flown = write(tmp_path / "in", *(bursts(paths(*TWO, 5) * response) for response in responses))
    assert [c["paths"] for c in cli("multipath", flown, *ZC, *flags, "--json").json["channels"]] == [2, 2]
