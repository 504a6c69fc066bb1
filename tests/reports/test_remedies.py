"""A command that is given another one's input names that other one."""

import numpy as np
import pytest
import yaml

from skysounder.recording import CollectionWriter


@pytest.mark.slow
def test_campaign_sends_only_a_moving_flight_to_survey(cli, results, tmp_path):
    assert cli("simulate", "flight", "--route", "grid", "--out", tmp_path / "grid").code == 0
    assert (
        "skysounder survey"
        in cli("campaign", tmp_path / "grid/campaign.yaml", "--out", tmp_path / "x").refusal
    )

    day = results("campaign").parent
    document = yaml.safe_load((day / "campaign.yaml").read_text())
    flight = document["flights"][1] | {"hover": {"min_duration_s": 60}}
    flight |= {key: str(day / flight[key]) for key in ("recording", "log")}
    document |= {"flights": [flight], "calibration": str(day / document["calibration"])}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(document))
    refusal = cli("campaign", tmp_path / "c.yaml", "--out", tmp_path / "x").refusal
    assert "loosen `hover`" in refusal and "skysounder survey" not in refusal


def test_multipath_sends_only_a_tone_to_analyze(cli, tmp_path):
    def remedies(path):
        summary = cli("multipath", path, "--json").json
        assert all(list(channel["flagged"]) == ["no_tone"] for channel in summary["channels"])
        return {caution["remedy"] for caution in summary["cautions"]}

    assert cli("simulate", "--out", tmp_path / "hover").code == 0
    (remedy,) = remedies(tmp_path / "hover")
    assert "skysounder analyze" in remedy

    noise = np.random.default_rng(0).normal(0, 0.01, (1, 50_000, 2)) @ [1, 1j]
    with CollectionWriter(tmp_path, "noise", 8000, 1, simulated=True) as writer:
        writer.write(noise.astype(np.complex64))
    (remedy,) = remedies(writer.path)
    assert "check the transmitter" in remedy
