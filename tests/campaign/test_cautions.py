"""A campaign says of each hover what `analyze` would say of its samples."""

import numpy as np
import pytest

from skysounder.analysis import analyze_recording
from skysounder.campaign import load_campaign, run_campaign
from tests.campaign.editing import hover_samples, rerecord


@pytest.mark.slow
def test_bursts_in_one_hover_reach_the_summary_the_terminal_and_the_report(day, cli):
    def interfere(x):
        part = x[0, hover_samples(day, 3)]
        part[np.random.default_rng(0).random(part.size) < 0.02] *= 10
        return x

    rerecord(day, interfere)
    day.document["calibration"] = "none"
    outcome = cli("campaign", day.save(), "--out", day.out, "--json")
    found = [(c.get("flight"), c.get("hover"), c.get("channel"), c["code"]) for c in outcome.json["cautions"]]
    assert [place for *place, code in found if code == "bursty"] == [["V-VH", 3, 0]]
    assert (None, None, None, "relative_loss") in found
    assert (
        "channel 0, bursts or drop-outs hit too many"
        in cli("campaign", day.file, "--out", day.out / "b", "--no-report").out
    )
    assert "<code>bursty</code>" in (day.out / "report.html").read_text()
    assert day.run(cli).json["cautions"] == outcome.json["cautions"]  # from the cache

    for row in day.table():
        part = {"start_s": int(row["sample_start"]) / 4000, "duration_s": int(row["samples"]) / 4000}
        alone = analyze_recording(day.folder / day.flight["recording"], **part)
        expected = {("V-VH", int(row["hover"]), caution.channel, caution.code) for caution in alone.cautions}
        assert expected <= set(found)


def test_a_flight_s_own_cautions_name_it_and_speak_of_the_campaign_file(day):
    day.flight["sample_rate_hz"] = 4000.001
    day.document["flights"].append(day.flight | {"name": "lost", "log": "missing.csv"})
    cautions = {(c.flight, c.code): c for c in run_campaign(load_campaign(day.save())).cautions}
    assert ("lost", "flight_failed") in cautions
    rate = cautions["V-VH", "rate_overridden"]
    assert "sample_rate_hz:" in rate.remedy and rate.text.startswith("V-VH/capture")
