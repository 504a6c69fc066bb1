"""What goes wrong in the field is said, and costs no more than it must."""

import json
from dataclasses import replace

import numpy as np
import pytest

from skysounder.flight import read_log, write_log
from skysounder.recording import open_recording
from skysounder.utc import format_utc, parse_utc
from tests.campaign.editing import hover_samples, rerecord


def reasons(summary):
    return {repeat["hover"]: " ".join(repeat["reasons"]) for repeat in summary["fly_again"]}


def test_spoilt_hovers_are_to_be_flown_again_and_stay_out_of_the_fit(day, cli):
    dead, clipped, lost, last = (hover_samples(day, number) for number in (1, 4, 5, 10))
    noise = np.random.default_rng(0).standard_normal(2 * (dead.stop - dead.start + 4000)).view(complex)

    def spoil(x):
        x[1, dead.start - 2000 : dead.stop + 2000] = 1e-4 * noise
        x[0, clipped] = np.clip((30 * x[0, clipped]).view(np.float32), -1, 1).view(np.complex64)
        return x[:, : last.start + 4000]

    rerecord(day, spoil, lose=slice(lost.start + 12_000, lost.start + 28_000), datatype="ci16_le")
    day.flight["clock_offset_s"] = 18
    summary = day.run(cli).json
    found = reasons(summary)
    assert set(found) == {1, 4, 5, 10}
    assert "channel 1, no tone" in found[1]
    assert "channel 0, clipped" in found[4]
    assert "samples were lost" in found[5]
    assert "the recording covers" in found[10]
    rows = day.table()
    assert [row["hover"] for row in rows] == list("123456789")
    assert [rows[0][name] for name in ("xpd_db", "loss_db_1", "mrc_gain_db", "qam64_ber_1")] == [""] * 4
    assert {"gap", "partial"} <= set(rows[4]["flags"].split("|"))
    # The hovers after the gap still get their own samples.
    assert day.column("loss_db_0")[4:] == pytest.approx(
        [h["loss_db"][0] for h in day.truth[0]["hovers"][4:9]], abs=0.3
    )
    vertical, horizontal = summary["rotational_loss"]
    assert (np.round(vertical["elevation_deg"]).tolist(), len(horizontal["gamma_db"])) == ([3, 45, 55], 3)
    assert vertical["slope_db_per_deg"] == pytest.approx(0.0822, abs=0.01)
    assert {(1, 1, "no tone"), (4, 0, "clipped")} <= {
        (o["hover"], o["channel"], o["reason"]) for o in summary["left_out"]
    }
    text = cli("campaign", day.file, "--out", day.out, "--no-report").out
    assert "V-VH, hover 4: 20 m out at 070 deg, 8.5 m above the transmitter (elevation 23 deg), away" in text


def test_a_retune_costs_its_hover_and_later_ones_get_the_new_frequency(day, cli):
    middle = hover_samples(day, 5).start + 20_000
    rerecord(day, lose=slice(middle, middle), retune_hz=5e9)
    assert "retuned" in reasons(day.run(cli).json)[5]
    assert day.column("frequency_hz") == [2.5e9] * 4 + [5e9] * 5
    assert day.column("model_db_0")[5] == pytest.approx(76.08 + 6.02, abs=0.06)


def test_the_missing_half_of_a_pair_is_asked_for(day, cli):
    track = read_log(day.folder / day.flight["log"])
    stop_ns = parse_utc(day.truth[0]["hovers"][7]["start_utc"])
    write_log(day.folder / day.flight["log"], track.between(track.start_utc_ns, stop_ns))
    day.flight["clock_offset_s"] = 18
    (repeat,) = day.run(cli).json["fly_again"]
    assert (repeat["hover"], repeat["orientation"], round(repeat["elevation_deg"])) == (None, "away", 55)


def test_a_hover_lost_to_wind_is_pointed_out(day, cli):
    track = read_log(day.folder / day.flight["log"])
    start_ns = parse_utc(day.truth[0]["hovers"][2]["start_utc"])
    gust_m = 0.7 * (np.abs(track.utc_ns - start_ns - 6 * 10**9) < 10**8)
    write_log(day.folder / day.flight["log"], replace(track, height_m=track.height_m + gust_m))
    outcome = day.run(cli)
    assert outcome.json["hovers"] == 9
    assert "1 more stretch(es)" in outcome.err and "hover: {radius_m: 1}" in outcome.err


def test_swapped_antennas_and_a_pasted_flight_are_pointed_out(day, cli):
    day.document["flights"].append(day.flight | {"name": "pasted", "antennas": "HV"})
    right, pasted = (" ".join(flight["warnings"]) for flight in day.run(cli).json["flights"])
    assert right == ""
    assert "count twice" in pasted and "order of antennas" in pasted


def test_a_slow_log_widens_the_clock_s_uncertainty(day, cli):
    path = day.folder / day.flight["log"]
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:1] + lines[1::10]))
    flight = day.run(cli).json["flights"][0]
    assert abs(flight["clock_offset_s"] - 18) < 0.5 <= flight["clock"]["uncertainty_s"]


def test_a_wrong_offset_that_was_given_is_used_but_flagged(day, cli):
    day.flight["clock_offset_s"] = 0
    outcome = day.run(cli)
    assert outcome.json["flights"][0]["clock_offset_s"] == 0
    assert "fit the log at +18.0 s" in outcome.err
    assert all("clock_suspect" in row["flags"] for row in day.table())
    assert (
        "Not checked until the input is mended"
        in cli("campaign", day.file, "--out", day.out, "--no-report").out
    )
    assert day.run(cli).err == outcome.err  # also from the cache


def test_weak_evidence_is_refused_with_its_overlay_and_earlier_results_stay(day, cli):
    day.run(cli)
    before = (day.out / "hovers.csv").read_bytes()
    rerecord(day, lambda x: 0.1 * x / np.abs(x))
    refusal = cli("campaign", day.save(), "--out", day.out).refusal
    assert "too weak" in refusal and "give clock_offset_s as a number" in refusal
    assert (day.out / "refused-clock.png").read_bytes().startswith(b"\x89PNG")
    assert (day.out / "hovers.csv").read_bytes() == before


def test_a_clock_on_local_time_is_pointed_out_and_can_be_searched_from_a_guess(day, cli):
    start_ns = open_recording(day.folder / day.flight["recording"]).start_utc_ns
    rerecord(day, start_utc_ns=start_ns + 7200 * 10**9)
    assert "try clock_guess_s: -7200" in day.run(cli).refusal
    day.flight["clock_guess_s"] = -7200
    assert day.run(cli).json["flights"][0]["clock_offset_s"] == pytest.approx(-7182, abs=0.5)


def test_a_recording_without_time_or_frequency_asks_for_them(day, cli):
    start_ns = open_recording(day.folder / day.flight["recording"]).start_utc_ns
    rerecord(day, start_utc_ns=None, frequency_hz=None)
    assert "add start_utc" in day.run(cli).refusal
    day.flight["start_utc"] = format_utc(start_ns)
    assert "add frequency_hz" in day.run(cli).json["left_out"][0]["reason"]
    day.document["frequency_hz"] = "2.5e9"
    day.run(cli)
    assert day.column("model_db_0")[:8:2] == pytest.approx([66.45, 67.87, 72.45, 76.08], abs=0.06)
    assert day.column("model_db_1")[:8:2] == pytest.approx([79.26, 71.59, 72.45, 74.54], abs=0.15)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"antennas": ["V"]}, "has 2 channel(s), but antennas lists 1"),
        ({"transmitter": {"log": "V-VH/log.csv"}}, "in the very place of the transmitter"),
        ({"recording": "rig.yaml"}, "give sample_rate_hz: HZ and datatype: cf32_le"),
        ({"log": "rig.yaml"}, "as in columns: {time_utc: HEADER}"),
        ({"clock_guess_s": 200}, "+18.0 s, lies beyond"),
        ({"log": "nowhere.csv"}, "nowhere.csv: No such file"),
        ({"hover": {"min_duration_s": 60}}, "has no hover of 60 s"),
        ({"clock_offset_s": -900}, "not after an offset of -900 s"),
        ({"transmitter": {"latitude": 36.4, "longitude": 105.6, "height_m": 1}}, "km from the transmitter"),
    ],
)
def test_a_flight_that_cannot_be_measured_is_refused_in_one_line(day, cli, change, cause):
    day.flight |= change
    assert cause in day.run(cli).refusal
    assert not (day.out / "hovers.csv").exists()


def test_one_bad_recording_does_not_lose_the_others(day, cli):
    (day.folder / "broken.sigmf-meta").write_text("{")
    day.document["flights"].insert(0, day.flight | {"name": "broken", "recording": "broken.sigmf-meta"})
    outcome = day.run(cli)
    assert outcome.code == 2
    assert "flight broken is left out" in outcome.err
    summary = json.loads(outcome.out)
    assert [flight["hovers"] for flight in summary["flights"]] == [0, 10]
    assert summary["left_out"][0]["reason"].startswith("broken.sigmf-meta")
    assert len(day.table()) == 10


def test_one_channel_and_a_log_without_heading_still_give_rows(day, cli, monkeypatch):
    # The figures are built but not rendered, which is slow and which the report's own test does.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    rerecord(day, lambda x: x[:1])
    write_log(day.folder / "bare.csv", replace(read_log(day.folder / day.flight["log"]), heading_deg=None))
    day.flight |= {"antennas": "V", "log": "bare.csv", "clock_offset_s": 18}
    outcome = cli("campaign", day.save(), "--out", day.out, "--json")
    assert "has no heading" in outcome.err
    assert outcome.json["rotational_loss"] == []
    assert day.column("elevation_deg") == pytest.approx([3, 23, 45, 55, 90], abs=0.5)
    assert "there is no XPD" in (day.out / "report.html").read_text(encoding="utf-8")
