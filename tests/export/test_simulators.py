"""What ns-3 makes of its file, and the statistics of Sionna's arrays."""

import csv
import json
import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT, missing

EXAMPLE = ROOT / "examples/channel.yaml"


@pytest.fixture(scope="module")
def ns3(tmp_path_factory):
    """The manual's example, built against the real library."""
    if not (shutil.which("g++") and Path("/usr/include/ns3/config-store.h").exists()):
        missing("ns-3 is not installed; install libns3-dev")
    program = tmp_path_factory.mktemp("ns3") / "ns3_loss"
    libraries = [f"-lns3-{name}" for name in ("core", "mobility", "propagation", "config-store")]
    subprocess.run(
        ["g++", "-std=c++17", ROOT / "examples/ns3_loss.cc", "-o", program, *libraries], check=True
    )

    def run(path, *ranges_m):
        lines = subprocess.check_output([program, path, *map(str, ranges_m)], text=True).splitlines()
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(lines)]

    return run


@pytest.mark.parametrize("channel", [0, 1])
def test_ns3_gives_the_survey_s_loss_shadowing_and_fading(cli, ns3, surveyed, tmp_path, channel):
    done = cli("export", surveyed, "--to", "ns3", "--channel", channel, "--out", tmp_path, "--json").json
    fit = json.loads((surveyed / "summary.json").read_text())["channels"][channel]
    line, k = fit["log_distance"], 10 ** (fit["k_db"] / 10)
    for row in ns3(done["path"], 2, 75, 5000):
        loss_db = line["intercept_db"] + 10 * line["exponent"] * math.log10(row["range_m"])
        assert row["loss_db"] == pytest.approx(loss_db, abs=0.01)
        assert row["shadowing_db"] == pytest.approx(line["sigma_db"], rel=0.01)
        assert row["fading_variance"] == pytest.approx((2 * k + 1) / (k + 1) ** 2, rel=0.02)
    assert any("XPD" in line for line in done["lacks"])


def test_ns3_is_told_only_what_was_measured_and_an_assumed_exponent(cli, ns3, tmp_path):
    (path := tmp_path / "c.yaml").write_text(
        "format: skysounder-channel/1\nchannels: [{loss: {reference_m: 25, intercept_db: 71}}]"
    )
    done = cli("export", path, "--to", "ns3", "--out", tmp_path, "--json").json
    assert [caution["code"] for caution in done["cautions"]] == ["channel_assumed"]
    assert [row["loss_db"] for row in ns3(done["path"], 2.5, 25)] == pytest.approx([51, 71], abs=0.01)
    assert [(row["shadowing_db"], row["fading_variance"]) for row in ns3(done["path"], 25)] == [(0, 0)]
    for other in (path, tmp_path / "missing.txt"):
        with pytest.raises(subprocess.CalledProcessError):
            ns3(other, 25)
    settings = [line for line in Path(done["path"]).read_text().splitlines() if not line.startswith("#")]
    assert all("LogDistance" in line for line in settings)


def arrays(cli, source, folder, *flags):
    with np.load(
        cli("export", source, "--to", "sionna", "--out", folder, *flags, "--json").json["path"]
    ) as file:
        return dict(file)


def test_sionna_s_draws_have_the_file_s_statistics(cli, tmp_path):
    made = arrays(cli, EXAMPLE, tmp_path, "--examples", 4000, "--time-steps", 2, "--rate", 2000)
    assert made["a"].shape == (4000, 1, 2, 1, 1, 1, 2) and made["tau"].shape == (4000, 1, 1, 1)
    first, second = made["a"][:, 0, :, 0, 0, 0].swapaxes(0, 1)
    power, k = np.abs(first[:, 0]) ** 2, 10**1.1
    assert (power.mean(), power.var()) == pytest.approx((1, (2 * k + 1) / (k + 1) ** 2), rel=0.06)
    # The two shadowings differ by a log-normal factor, whose mean is above 1.
    gain = math.exp((math.log(10) / 10) ** 2 * 9 * (1 - 0.9))
    assert np.mean(np.abs(second) ** 2) == pytest.approx(10**-0.8 * gain, rel=0.04)
    change = np.mean(np.abs(np.diff(first)) ** 2) * (k + 1)
    assert math.sqrt(change) * 2000 / (2 * math.pi) == pytest.approx(100, rel=0.04)
    left_db = made["loss_db"] - 42 - 24 * np.log10(made["range_m"])
    assert (left_db.mean(), left_db.std()) == pytest.approx((0, 3), abs=0.15)


def test_sionna_gets_a_sounding_s_taps_in_seconds_and_no_loss(cli, sounded, tmp_path):
    made = arrays(cli, sounded, tmp_path)
    taps = json.loads((sounded / "summary.json").read_text())["channels"][0]["taps"]
    assert made["tau"][0, 0, 0] == pytest.approx([0, 250e-9, 600e-9], abs=1e-9) and "loss_db" not in made
    powers_db = 10 * np.log10(np.mean(np.abs(made["a"][:, 0, 0, 0, 0]) ** 2, axis=(0, 2)))
    assert powers_db == pytest.approx([tap["power_db"] for tap in taps], abs=0.25)
