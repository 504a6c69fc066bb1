"""`skysounder chamber`, on sweeps whose body loss and XPD are known."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from skysounder.errors import InputError
from skysounder.flight import read_chamber, read_effective_pattern
from skysounder.models import elevation_published as published
from skysounder.models.chamber import Cut
from tests.flight.logs import save
from tests.results import codes

AZIMUTH = np.arange(200) * 1.8
HEADER = "azimuth_deg,power_db,mount,polarisation\n"
FORMATS = Path(__file__).parent.parent / "fixtures" / "formats"


def rows(mount, polarisation, power_db, azimuth=AZIMUTH):
    levels = np.broadcast_to(power_db, azimuth.shape)
    return "".join(f"{a:.1f},{p:.5f},{mount},{polarisation}\n" for a, p in zip(azimuth, levels, strict=True))


def cosine(peak_deg, azimuth=AZIMUTH):
    return np.cos(np.radians(azimuth - peak_deg))


@pytest.fixture
def sweeps(tmp_path):
    """Made to have the published means and worst losses, at 90 degrees."""
    text, bare = HEADER, -40 + cosine(10)
    for name, xpd_db in published.CHAMBER_XPD_DB.items():
        mean_db, worst_db = published.BODY_LOSS_DB.get(name, (0, 0))
        text += rows(name, "VV", bare - mean_db - (worst_db - mean_db) * cosine(90))
        text += rows(name, "HH", bare - 3) + rows(name, "VH", bare - 3 - xpd_db + cosine(0))
    return save(tmp_path, text, "sweeps.csv")


def test_body_loss_xpd_and_the_pattern_file(cli, sweeps, tmp_path):
    summary = cli("chamber", sweeps, "--out", tmp_path / "out", "--no-report", "--json").json
    bare, first, second = summary["mounts"]
    assert bare["body_loss"] is None
    assert [m["xpd"]["mean_db"] for m in (bare, first, second)] == approx([17.33, 2.33, 4.71], abs=1e-4)
    losses = [
        m["body_loss"][key] for m in (first, second) for key in ("mean_db", "max_db", "max_azimuth_deg")
    ]
    assert losses == approx([2.57, 8.34, 90, 3.27, 10.25, 90], abs=1e-4)
    assert summary["differences"][0]["max_db"] == approx(10.25 - 8.34, abs=1e-4)
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == summary
    pattern = read_effective_pattern(tmp_path / "out" / first["pattern"])
    assert (pattern.gain_at(90), pattern.gain_at(-90), pattern.xpd_at(0)) == approx(
        (-8.34, 3.2, 1.33), abs=1e-4
    )


def test_the_turntable_s_zero_and_sense(cli, sweeps):
    summary = cli("chamber", sweeps, "--nose-deg", 18, "--anticlockwise", "--json").json
    assert summary["mounts"][1]["body_loss"]["max_azimuth_deg"] == approx(288)


def test_sweeps_on_other_grids_in_several_files(cli, tmp_path):
    wide = np.arange(-180.0, 181, 2)
    bare = save(tmp_path, HEADER + rows("Bare", "vv", 3 * cosine(40, wide), wide), "a.csv")
    uneven = np.append(np.arange(0.0, 180, 1), np.arange(180.0, 360, 3))
    loss_db = 2 + cosine(90, uneven)
    mounted = save(tmp_path, HEADER + rows("top", "VV", 3 * cosine(40, uneven) - loss_db, uneven), "b.csv")
    assert cli("chamber", bare, mounted, "--json").json["mounts"][1]["body_loss"]["mean_db"] == approx(
        2, abs=0.005
    )


def test_half_a_circle_is_not_stretched_over_the_rest(cli, tmp_path):
    path = save(tmp_path, HEADER + rows("bare", "VV", 0, AZIMUTH[:101]) + rows("top", "VV", -AZIMUTH / 18))
    outcome = cli("chamber", path, "--json")
    assert outcome.json["mounts"][1]["body_loss"]["max_db"] == approx(10)
    assert "not a full circle" in outcome.err


def test_the_report_keeps_text_as_text_and_a_rerun_drops_stale_files(cli, sweeps, tmp_path):
    out = tmp_path / "out"
    odd = save(tmp_path, sweeps.read_text().replace("position 1", "=../<b>$x^$"), "odd.csv")
    assert cli("chamber", odd, "--out", out, "--published").code == 0
    page = (out / "report.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert "'=../" in (out / "figures" / "xpd.csv").read_text()
    assert len(list((out / "figures").glob("*.pdf"))) == 3
    save(out, "mine", "pattern-mine.csv")
    assert cli("chamber", sweeps, "--out", out, "--no-report").code == 0
    kept = sorted(path.stem for path in out.rglob("*.*"))
    assert kept == ["pattern-mine", "pattern-position-1", "pattern-position-2", "summary"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("top", "VV", 0), "no two sweeps"),
        (rows("top", "XY", 0), "give VV, HH or VH"),
        (rows("", "VV", 0), "give the mount"),
        (rows("top", "VV", 1e9), "from -300 to 300"),
        ("0,1,bare,VV\n90,1,top,VV\n", "share no azimuth"),
        ("".join(f"0,1,m{index},VV\n" for index in range(13)), "limit of 12 mounts"),
    ],
    ids=range(6),
)
def test_refusals(cli, tmp_path, text, message):
    assert message in cli("chamber", save(tmp_path, HEADER + text), "--out", tmp_path / "out").refusal
    assert not (tmp_path / "out").exists()


def test_spellings_of_one_mount_are_one_sweep(tmp_path):
    text = HEADER + "0,1,Côté,VV\n90,1,co\u0302te\u0301,vv\n180,1,CÔTÉ.,VV\n"
    assert list(read_chamber(save(tmp_path, text))[0]) == [("Côté", "VV")]


def test_repeats_are_averaged_in_power():
    assert Cut.from_points([0, 360, 180], [0, -100, 5]).level_db == approx([-3.0103, 5], abs=1e-4)


def test_a_pattern_without_xpd_says_so(tmp_path):
    with pytest.raises(InputError, match="no XPD"):
        read_effective_pattern(save(tmp_path, "azimuth_deg,gain_db\n0,1\n")).xpd_at(0)


@given(st.permutations(range(12)), st.sampled_from([",", ";", "\t"]), st.sampled_from([-360, 0, 360]))
def test_order_separator_and_whole_turns_do_not_matter(tmp_path_factory, order, separator, turn):
    text = HEADER + "".join(f"{30 * step + turn},{-step},top,HH\n" for step in order)
    read, _ = read_chamber(save(tmp_path_factory.getbasetemp(), text.replace(",", separator), "shuffled"))
    assert read["top", "HH"].at(30 * np.arange(12)) == approx(-np.arange(12))


def test_version_1_files_still_open():
    pattern = read_effective_pattern(FORMATS / "chamber-1" / "pattern-top.csv")
    assert (pattern.gain_at(180), pattern.xpd_at(180)) == approx((-6, 4))
    summary = json.loads((FORMATS / "chamber-1" / "summary.json").read_text())
    assert (summary["format"], summary["mounts"][1]["body_loss"]["max_db"]) == (
        "skysounder-chamber/1",
        approx(6),
    )


def planes(tmp_path, header, cuts, name="planes.csv"):
    """``cuts`` maps the cells under ``header`` to the bare and the mounted level there."""
    text = f"{HEADER.strip()},{header}\n"
    for cells, (bare_db, top_db) in cuts.items():
        both = (rows("bare", "VV", bare_db) if bare_db is not None else "") + rows("top", "VV", top_db)
        text += both.replace("\n", f",{cells}\n")
    return save(tmp_path, text, name)


def losses(summary, key):
    return {m[key]: m["body_loss"]["mean_db"] for m in summary["mounts"] if m["body_loss"]}


@pytest.mark.parametrize(
    ("header", "first", "second", "key", "expected"),
    [
        ("elevation_deg", 0, 30, "elevation_deg", (0, 30)),
        ("El", 0, -30, "elevation_deg", (0, -30)),
        ("Elevation angle (rad)", 0, np.pi / 6, "elevation_deg", (0, 30)),
        ("elevDeg", 0, 30, "elevation_deg", (0, 30)),
        ("zenith", 90, 60, "elevation_deg", (0, 30)),
        ("Theta (°)", 90, 120, "elevation_deg", (0, -30)),
        ("theta", 0, -30, "elevation_deg", (0, -30)),
        ("frequency_hz", 2.4e9, 5.8e9, "frequency_hz", (2.4e9, 5.8e9)),
        ("Freq [MHz]", 2400, 2401, "frequency_hz", (2.4e9, 2.401e9)),
        ("fGHz", 2.4, 5.8, "frequency_hz", (2.4e9, 5.8e9)),
        ("frequency", 2.4, 5.8, "frequency_hz", (2.4e9, 5.8e9)),
        ("frequency", 915, 2400, "frequency_hz", (915e6, 2.4e9)),
        ("band", "2.4 GHz", "915 MHz", "frequency_hz", (2.4e9, 915e6)),
    ],
)
def test_cuts_at_other_elevations_and_frequencies_stay_apart(
    cli, tmp_path, header, first, second, key, expected
):
    summary = cli("chamber", planes(tmp_path, header, {first: (-40, -44), second: (-43, -57)}), "--json").json
    assert losses(summary, key) == approx(dict(zip(expected, (4, 14), strict=True)))
    assert ("carrier_assumed" in codes(summary)) == (header == "frequency")


@pytest.mark.slow
def test_a_pattern_joins_elevations_over_the_bare_horizon_and_never_joins_carriers(cli, tmp_path):
    cuts = {"2.4,0": (-40, -44), "2.4,30": (-43, -57), "5.8,0": (-50, -51), "5.8,30": (None, -58)}
    out = tmp_path / "out"
    assert (
        "frequency (GHz)  elevation (deg)"
        in cli("chamber", planes(tmp_path, "f_ghz,el", cuts), "--out", out).out
    )
    for name, gains_db in (("pattern-top_2.4GHz.csv", [-4, -17]), ("pattern-top_5.8GHz.csv", [-1, -8])):
        assert read_effective_pattern(out / name).gain_at(10, [0, 30]) == approx(gains_db)
        assert name in (out / "report.html").read_text()
    assert (
        (out / "figures" / "body-loss-2.csv")
        .read_text()
        .split()[1]
        .endswith("14.00000,2400000000.0000,30.00000")
    )
    chosen = ("--freq-ghz", 2.4, "--elevation-deg", 30, "--out", out, "--no-report", "--json")
    assert losses(cli("chamber", tmp_path / "planes.csv", *chosen).json, "elevation_deg") == approx({30: 14})
    assert sorted(path.name for path in out.rglob("*.*")) == ["pattern-top.csv", "summary.json"]


def test_without_the_bare_horizon_each_elevation_has_its_own_pattern(cli, tmp_path):
    path = planes(tmp_path, "elevation", {-15: (-40, -44), 30: (-43, -57)})
    assert "one elevation in each file" in cli("chamber", path, "--out", tmp_path / "out", "--no-report").err
    for name, gain_db in (("pattern-top_-15deg.csv", -4), ("pattern-top_30deg.csv", -14)):
        assert read_effective_pattern(tmp_path / "out" / name).gain_at(0) == approx(gain_db)


def test_a_positioner_s_jitter_and_a_file_that_states_nothing_make_no_new_plane(cli, tmp_path):
    bare = save(tmp_path, HEADER + rows("bare", "VV", 0), "bare.csv")
    lines = [f"{a:.1f},-4,top,VV,{0.02 * (i % 3 - 1)},{2.4e9 + 10 * i}\n" for i, a in enumerate(AZIMUTH)]
    top = save(tmp_path, f"{HEADER.strip()},elevation,frequency\n" + "".join(lines), "top.csv")
    assert losses(cli("chamber", bare, top, "--json").json, "elevation_deg") == approx({0: 4})


@pytest.mark.parametrize(
    ("header", "second", "message"),
    [
        ("theta", 30, "--column elevation_deg=theta or zenith_deg=theta"),
        ("elevation", 120, "from -90 to 90"),
        ("el", "", "has no elevation"),
    ],
)
def test_an_elevation_that_is_unclear_is_refused(cli, tmp_path, header, second, message):
    assert (
        message
        in cli("chamber", planes(tmp_path, header, {0: (0, -4), 10: (0, -5), second: (0, -14)})).refusal
    )


def test_repeats_that_disagree_are_said_with_the_column_that_parts_them(cli, tmp_path):
    outcome = cli("chamber", planes(tmp_path, "Neigung", {0: (0, -4), 30: (0, -14)}), "--json")
    assert "repeats_differ" in codes(outcome.json)
    assert "differ by up to 10.0 dB" in outcome.err
    assert "'Neigung'" in outcome.err
    noisy = {run: (0, np.random.default_rng(run).normal(-4, 0.3, 200)) for run in range(8)}
    assert "repeats_differ" not in codes(cli("chamber", planes(tmp_path, "run", noisy), "--json").json)


def test_the_readers_do_not_pool_either(tmp_path):
    path = planes(tmp_path, "frequency_ghz", {2.4: (0, -4), 5.8: (0, -14)})
    with pytest.raises(InputError, match=r"2\.4 GHz / 5\.8 GHz"):
        read_chamber(path)
    assert read_chamber(path, frequency_hz=5.8e9)[0]["top", "VV"].mean_db == approx(-14)
    with pytest.raises(InputError, match="several carriers"):
        read_effective_pattern(save(tmp_path, "azimuth_deg,gain_db,freq_mhz\n0,-4,2400\n0,-14,5800\n"))


@pytest.mark.parametrize(
    "names", [("верх", "низ"), ("上 1", "下 1"), ("tilt +45", "tilt -45"), ("côté", "cîté")]
)
def test_a_mount_s_file_does_not_depend_on_the_order_of_the_rows(cli, tmp_path, names):
    found = []
    for order in (names, names[::-1]):
        path = save(tmp_path, HEADER + "".join(rows(name, "VV", 0) for name in ("bare", *order)))
        summary = cli("chamber", path, "--out", tmp_path / "out", "--no-report", "--json").json
        found.append({mount["mount"]: mount["pattern"] for mount in summary["mounts"][1:]})
    assert found[0] == found[1]
    assert len(list((tmp_path / "out").glob("pattern-*"))) == 2


def test_a_label_that_never_changes_need_not_be_understood(cli, tmp_path):
    path = planes(tmp_path, "elevation,frequency", {"1500,ISM": (0, -4)})
    assert losses(cli("chamber", path, "--json").json, "elevation_deg") == approx({None: 4})


def test_files_at_one_theta_each_are_not_pooled(cli, tmp_path):
    paths = [planes(tmp_path, "theta", {t: (0, db)}, f"{t}.csv") for t, db in ((0, -4), (30, -14))]
    assert "--column elevation_deg=theta" in cli("chamber", *paths).refusal
    summary = cli("chamber", *paths, "--column", "elevation_deg=theta", "--json").json
    assert losses(summary, "elevation_deg") == approx({0: 4, 30: 14})
