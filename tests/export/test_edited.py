"""A channel file that a user has edited is read as they meant it, or they are told; and it is never lost."""

import pytest

from skysounder.errors import InputError
from skysounder.export import export_results
from skysounder.simulation.channel_file import read_channel
from skysounder.tables import parse_yaml
from tests.export.round_trip import channel_file

LINE = {"exponent": 2.4, "intercept_db": 42}


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        *(("delay_ns", text, 250) for text in ("250", "250 ns", "250ns", "0.25 us", "0.25 µs", "2.5e-7 s")),
        ("delay_ns", "75 m", None),
        ("speed_m_s", "5 m/s", 5),
        ("speed_m_s", "5 ms", None),
        ("latitude", "36.4°", 36.4),
        ("latitude", "0.6 rad", None),
        ("window", "100 ms", None),
    ],
)
def test_a_unit_is_converted_or_refused(key, text, expected):
    section = parse_yaml(f"{key}: {text}", "c.yaml")
    if expected is None:
        with pytest.raises(InputError, match="own unit"):
            section.number(key)
    else:
        assert section.number(key) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"k_db": 3, "by_elevation": [{"elevation_deg": 20, "k_db": 12}]}, "k_db does not fit"),
        ({"k_db": 3, "taps": [{"delay_ns": 0, "power_db": 0, "k_db": 20}]}, "in place of k_db"),
        (
            {"k_db": 12, "doppler": {"scatter_spread_hz": 42, "doppler_spread_hz": 5}},
            "doppler_spread_hz does",
        ),
        ({"loss": {"exponent": 2.4}}, "no intercept_db"),
        ({"loss": LINE | {"intercept_db": -40}}, "below free space"),
        ({"loss": LINE | {"exponent": -2.7}}, "fits no open link"),
        ({"loss": LINE | {"exponent": 27}}, "fits no open link"),
    ],
)
def test_what_is_not_played_or_cannot_be_right_is_said(tmp_path, edit, words):
    path = channel_file(tmp_path, {"loss": LINE} | edit)
    for kind in ("sionna", "ns3")[: 1 + ("doppler" not in edit)]:
        done = export_results(path, kind, tmp_path, **({"examples": 1} if kind == "sionna" else {}))
        assert words in " ".join(caution.text for caution in done.cautions)


def test_an_xpd_that_the_losses_overrule_is_said(tmp_path):
    channels = {"loss": LINE}, {"loss": LINE | {"intercept_db": 50}}
    for xpd_db in (8, 20):
        said = str(read_channel(channel_file(tmp_path, *channels, xpd_db=xpd_db)).cautions())
        assert ("differ by 8.0 dB" in said) == (xpd_db == 20)


def test_an_export_s_own_keys_agree(surveyed, tmp_path):
    assert "play" not in str(read_channel(export_results(surveyed, "channel", tmp_path).path).cautions())


@pytest.mark.parametrize("kind", ["channel", "ns3"])
def test_an_edited_export_is_not_replaced(surveyed, tmp_path, kind):
    path = export_results(surveyed, kind, tmp_path).path
    text = export_results(surveyed, kind, tmp_path).path.read_text()
    for edited in (text + "# mine\n", text.replace("\n", "\n# mine\n", 1), text.rpartition("# checksum")[0]):
        path.write_text(edited)
        with pytest.raises(InputError, match="edited"):
            export_results(surveyed, kind, path)
        assert path.read_text() == edited
