"""Tags, and the fits of the groups that they make."""

from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from scipy.stats import linregress

from skysounder.campaign import load_campaign
from skysounder.errors import InputError
from skysounder.survey import mapping
from skysounder.survey.k_factor import k_db_of, pooled_k
from tests.campaign.editing import hover_samples, rerecord
from tests.survey import routes
from tests.survey.conftest import read_csv


def described(tmp_path, top, *tags):
    flights = "".join(f"- {{recording: r{n}, log: l, tags: {own}}}\n" for n, own in enumerate(tags))
    head = "transmitter: {latitude: 1, longitude: 2, height_m: 1}\nantennas: V"
    (path := tmp_path / "campaign.yaml").write_text(f"{head}\n{top}\nflights:\n{flights}")
    return load_campaign(path)


@pytest.mark.parametrize(
    ("written", "own"),
    [
        ("{Day: 01, mount: top  left}", {"day": "01", "mount": "top left"}),
        ("[windy, day: 2026-03-01]", {"windy": "yes", "day": "2026-03-01"}),
        ("windy", {"windy": "yes"}),
        ("'windy, day=2'", {"windy": "yes", "day": "2"}),
        ("{windy, site: roof}", {"windy": "yes", "site": "roof"}),
        ("[]", {}),
    ],
)
def test_tags_as_people_write_them(tmp_path, written, own):
    assert described(tmp_path, "tags: {site: farm}", written).flights[0].tags == {"site": "farm"} | own


@pytest.mark.parametrize(
    ("top", "written", "cause"),
    [
        ("", "{day: [1, 2]}", "not understood"),
        ("", "[day: 1, day: 2]", "two values"),
        ("", "x" * 41, "40 printable"),
        ("", str([f"t{n}" for n in range(17)]), "more than 16"),
        ("group_by: dya", "{day: 1}", "the tags are day"),
        ("group_by: tags", "[]", "give the flights tags"),
    ],
)
def test_what_is_refused(tmp_path, top, written, cause):
    with pytest.raises(InputError, match=cause):
        described(tmp_path, top, written)


def test_groups_are_named_by_their_tags(tmp_path):
    campaign = described(tmp_path, "group_by: Day", "[day: 1, wet]", "{day: 1}", "wet")
    assert campaign.groups == {"day 1": ["r0", "r1"], "no day": ["r2"]}
    assert list(campaign.grouped_by("tags").groups) == ["day 1, wet", "day 1, no wet", "no day, wet"]


def test_each_group_has_its_own_rotational_loss_and_a_new_tag_measures_nothing(day, cli):
    plain = dict(day.flight)
    away = [hover_samples(day, n) for n in range(2, len(day.truth[0]["hovers"]) + 1, 2)]

    def shaded(samples):
        for part in away:
            samples[:, part] *= 10 ** (-3 / 20)
        return samples

    rerecord(day, shaded)
    day.document["flights"] = [
        plain | {"name": "a", "tags": {"mount": "top", "day": 1}},
        day.flight | {"name": "b", "tags": {"mount": "belly", "day": 1}},
    ]
    day.document["group_by"] = "mount"
    fits = {f["group"]: f for f in day.run(cli).json["rotational_loss_by_group"] if f["channel"] == 0}
    assert fits["mount belly"]["intercept_db"] - fits["mount top"]["intercept_db"] == pytest.approx(
        3, abs=0.02
    )
    assert {(row["flight"], row["tag_mount"]) for row in day.table()} == {("a", "top"), ("b", "belly")}

    day.document["tags"] = "wet"
    summary = day.run(cli, "--group-by", "day").json
    assert [(flight["reused"], flight["tags"]["wet"]) for flight in summary["flights"]] == [(True, "yes")] * 2
    both = summary["rotational_loss_by_group"][0]
    line = linregress(
        *(np.hstack([fit[name] for fit in fits.values()]) for name in ("elevation_deg", "gamma_db"))
    )
    assert both["flights"] == ["a", "b"]
    assert [both[name] for name in ("slope_db_per_deg", "slope_error_db_per_deg", "intercept_error_db")] == (
        pytest.approx([line.slope, line.stderr, line.intercept_stderr], rel=1e-3)
    )
    assert "mount belly" in cli("campaign", day.file, "--out", day.out, "--no-report").out


def test_each_group_of_a_survey_has_its_own_exponent(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(mapping, "LEAST_POINTS", 10**9)
    time_s, place_m = routes.along(routes.zigzag(2, 200))
    rng, flights = np.random.default_rng(0), []
    for name, exponent in (("a", 2), ("b", 3), ("c", 3)):
        level_db = -10 * exponent * np.log10(routes.range_m(place_m)) + rng.normal(0, 0.3, len(time_s))
        routes.write_table(tmp_path / f"{name}.csv", time_s, place_m, level_db=level_db)
        flights.append({"levels": f"{name}.csv", "tags": "leaves" if exponent == 3 else None})
    transmitter = dict(zip(("latitude", "longitude", "height_m"), (*routes.SITE, 2), strict=True))
    (file := tmp_path / "c.yaml").write_text(yaml.safe_dump({"transmitter": transmitter, "flights": flights}))
    command = "survey", file, "--group-by", "leaves", "--out", tmp_path / "out", "--no-report"
    groups = cli(*command, "--json").json["channels"][0]["by_group"]
    assert [(g["group"], g["flights"]) for g in groups] == [("no leaves", ["a"]), ("leaves", ["b", "c"])]
    assert [g["log_distance"]["exponent"] for g in groups] == pytest.approx([2, 3], abs=0.04)
    points = read_csv(tmp_path / "out/points.csv")
    assert ((points["tag_leaves"] == "yes") == (points["flight"] != "a")).all()
    assert "no leaves" in cli(*command).out


@pytest.mark.parametrize("alike", [1, 8])
def test_the_interval_of_k_holds_the_median_of_points_that_follow_each_other(alike):
    rng, held = np.random.default_rng(1), []
    for _ in range(300):
        wander = np.convolve(rng.normal(size=399 + alike), np.ones(alike) / np.sqrt(alike), "valid")
        columns = {"scatter": 0.05 * np.exp(0.3 * wander), "margin": np.zeros(400), "snr_db": np.ones(400)}
        low, high = pooled_k(SimpleNamespace(columns=columns), with_interval=True)["k_interval_db"]
        held.append(low < k_db_of(0.05) < high)
    assert 0.9 < np.mean(held) < 0.99
