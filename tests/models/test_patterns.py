"""Synthesised and measured patterns, and the files of patterns and losses."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from skysounder.beams import pattern_file
from skysounder.beams.loss_file import read_losses
from skysounder.beams.pattern_file import read_pattern
from skysounder.errors import InputError, RangeWarning
from skysounder.models.patterns import SOUNDER, airframe_loss_db, measured_pattern, synthesised_pattern


@pytest.mark.parametrize("beamwidth_deg", [0.1, 1, 2.8, 8.5, 20, 44, 46, 105, 360])
def test_half_power_at_half_the_beamwidth(beamwidth_deg):
    cut = synthesised_pattern(beamwidth_deg).azimuth
    assert cut([-beamwidth_deg / 2, 0, beamwidth_deg / 2]) == approx([3.01, 0, 3.01], abs=0.07)


@pytest.mark.parametrize(("beamwidth_deg", "columns"), [(2.8, 36), (8.5, 12)])
def test_the_sounders_beams_are_sums_over_columns(beamwidth_deg, columns):
    angle = np.linspace(-89, 89, 500)
    field = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angle)), np.arange(columns))).mean(axis=1)
    cut = synthesised_pattern(beamwidth_deg).azimuth
    assert cut(angle) == approx(np.minimum(-20 * np.log10(np.abs(field)), 30))
    assert cut([180, 360]) == approx([30, 0])


def test_a_full_circle_counted_from_0_to_360():
    azimuth = np.arange(0, 361, 30)
    pattern = measured_pattern(azimuth, 5 + 10 * np.cos(np.radians(azimuth)))
    assert pattern.peak_gain_db == 15
    assert pattern.azimuth([0, -60, 300, 165, -165]) == approx([0, 5, 5, 19.33, 19.33], abs=0.005)


@pytest.mark.parametrize("layout", ["grid", "cuts"])
def test_two_dimensions(layout):
    azimuth, elevation = (x.ravel() for x in np.meshgrid(np.arange(-8, 9.0), np.arange(-4, 5.0)))
    keep = np.random.default_rng(0).permutation(
        np.flatnonzero((azimuth * elevation == 0) | (layout == "grid"))
    )
    gain = 20 - np.abs(azimuth) - 2 * np.abs(elevation) - elevation
    pattern = measured_pattern(azimuth[keep], gain[keep], elevation_deg=elevation[keep])
    assert pattern.loss_db([2.5, -3, 50], [1.5, -2, 0]) == approx([7, 5, 8])
    assert (pattern.azimuth(2.5) + pattern.elevation(1.5), pattern.covered_deg) == (approx(7), (8, 4))


def test_airframe_loss():
    static, aerial = (measured_pattern([-5, 0, 5], np.array([17, 20, 17]) - loss) for loss in (0, 7.5))
    assert airframe_loss_db(static, aerial) == 7.5
    with pytest.raises(InputError, match="no absolute gain"):
        airframe_loss_db(SOUNDER, aerial)


def test_oddities_are_pointed_out():
    with pytest.warns(RangeWarning, match="below the peak"):
        measured_pattern([-5, 0, 5], [0, 16, 20])
    with pytest.warns(RangeWarning, match="repeated angles"):
        measured_pattern([-5, 0, 5] * 2, [7, 10, 7, -13, -10, -13])


@pytest.mark.parametrize(
    "content",
    [
        b"azimuth_deg,gain_db\n-2.5,14.5\n0,20.5\n2.5,15.5\n",
        "Kammer 2\r\n\r\nAzimuth (deg);Gain (dBi)\r\n2,5;15,5\r\n-2,5;14,5\r\n1;\r\n0;20,5\r\n".encode(
            "utf-16"
        ),
        b"elevation_deg\tazimuth_deg\tgain_db\n0\t357.5\t14.5\n0\t0\t20.5\n0\t2.5\t15.5\n",
    ],
)
def test_pattern_files_as_people_save_them(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    pattern = read_pattern(tmp_path / "p.csv")
    assert (pattern.peak_gain_db, *pattern.loss_db([-2.5, 1.25], [0, 25])) == approx((20.5, 6, 5.5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("azimuth_deg,level\n0,1\n1,2\n2,3\n", "gain_db"),
        ("azimuth_deg,gain_db\n0,1\n", "3 or more"),
        ("azimuth_deg,gain_db\n0,\n1,\n", "3 or more"),
        ("azimuth_deg,gain_db\n80,1\n90,2\n100,1\n", "do not reach 0"),
        ("azimuth_deg,gain_db\n-1,1\n0,2\n,5\n1,1\n", "line 4"),
        ("azimuth_deg,gain_db\n-1,1\n0,1e9\n1,1\n", "a gain is 1e"),
        ("azimuth_deg,elevation_deg,gain_db\n-1,-1,1\n0,0,2\n1,1,1\n", "neither a full grid"),
        ("azimuth_deg,gain_db\n" + "0,1\n" * 11, "more than 10 points"),
    ],
)
def test_refused_pattern_files(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(pattern_file, "MAX_PATTERN_POINTS", 10)
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=f"p.csv.*{cause}"):
        read_pattern(tmp_path / "p.csv")


CELL = st.sampled_from(["0", "0", "-3", "3", "180", "-180", "360", "90", "1e-9", "", "nan", "x", "1e308"])


@given(st.lists(st.tuples(CELL, st.sampled_from(["0", "0", "5", ""]), CELL), max_size=10))
def test_any_table_is_read_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    body = "".join(",".join(row) + "\n" for row in rows)
    for header, read in (
        (
            "azimuth_deg,elevation_deg,gain_db\n-7,0,1\n7,0,1\n",
            lambda: read_pattern(path).loss_db([-200, 0, 4], 2),
        ),
        ("distance,tx_beam,path_loss\n", lambda: read_losses(path, distance_m=3).loss_db),
    ):
        path.write_text(header + body)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", RangeWarning)
            try:
                assert np.isfinite(read()).all()
            except InputError as error:
                assert "t.csv" in str(error)


def test_losses_are_taken_at_the_links_distance(tmp_path, caplog):
    path = tmp_path / "loss.csv"
    path.write_text("distance,path_loss\n6,95\n6.1,97\n6,\n20,105\n20,106\n")
    losses = read_losses(path, distance_m=6)
    assert (losses.loss_db.tolist(), losses.undecoded) == ([95, 97], 1)
    assert "look too good" in caplog.text
    with pytest.raises(InputError, match=r"no row at 9 m; give one of its distances: 6, 6\.1, 20"):
        read_losses(path, distance_m=9)
    path.write_text("loss_db\n-61\n-63\n")
    with pytest.raises(InputError, match=r"line 2: .*not received powers"):
        read_losses(path)


def test_coarse_and_linear_patterns_are_pointed_out():
    coarse, fine = np.arange(-30, 31, 5), np.arange(-30, 31, 0.5)
    with pytest.warns(RangeWarning, match="steps of 5 degrees"):
        measured_pattern(coarse, -SOUNDER.azimuth(coarse))
    with pytest.warns(RangeWarning, match="convert linear gains"):
        measured_pattern(fine, 10 ** (-SOUNDER.azimuth(fine) / 10))
