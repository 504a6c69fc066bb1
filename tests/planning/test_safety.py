"""What is refused, and that nothing unsafe is ever written."""

import numpy as np
import pymap3d
import pytest

from skysounder.errors import InputError
from skysounder.planning import FlightLimits, GridRoute, Hovers, LineRoute, OrbitRoute, plan_flight
from tests.planning.conftest import SITE
from tests.planning.readers import by_pymavlink, east_north_m, stops_in

MAST = (*SITE[:2], 30)


def beside(east_m, north_m):
    return [float(value) for value in pymap3d.enu2geodetic(east_m, north_m, 0, *SITE[:2], 0)[:2]]


@pytest.mark.parametrize(
    ("words", "at", "refusal"),
    [
        ("hovers --elevations-deg 45 85", SITE, "hover 3 is 230.10 m above the take-off point"),
        ("hovers --max-height-m 25", SITE, "hover 7 is 30.06 m"),
        ("hovers --elevations-deg 80 --takeoff-height-m -10", SITE, "above the take-off point, over"),
        ("orbit --heights-m 125 --takeoff-height-m 10", SITE, "above the transmitter's foot, over"),
        ("hovers", (*SITE[:2], 2100), "not above the sea"),
        ("hovers --elevations-deg 0", SITE, "hover 1 is 1.50 m above"),
        ("hovers --elevations-deg -10", SITE, "hover 1 is -2.03 m above"),
        ("hovers --takeoff-height-m 1", SITE, "under the limit of 2 m"),
        ("hovers --takeoff-height-m 3", SITE, "take off lower"),
        ("line --heights-m 1 --takeoff-height-m -8", SITE, "above the transmitter's foot, under"),
        ("hovers --horizontal-m 3 --elevations-deg 45", SITE, "hover 1 comes within 4.2 m"),
        ("hovers --horizontal-m 4 --elevations-deg 90", SITE, "hover 1 comes within 4.0 m"),
        (
            "hovers --horizontal-m 6 --elevations-deg 10 90",
            SITE,
            "from hover 2 to hover 3 comes within 4.6 m",
        ),
        ("hovers --horizontal-m 4 --elevations-deg -75", MAST, "hover 1 comes within 4.0 m"),
        ("line --horizontal-m -100 --heights-m 5", SITE, "the route comes within 3.5 m"),
        ("line --horizontal-m -100 --heights-m 10", MAST, "the route comes within 0.0 m"),
        ("grid --width-m 80 --heights-m 4", SITE, "the route comes within 2.5 m"),
        ("hovers --takeoff {} {}".format(*beside(2, 0)), SITE, "the way out comes within 2.0 m"),
        (
            "hovers --elevations-deg -40 --max-height-m 20 --takeoff {} {}".format(*beside(1, -40)),
            MAST,
            "the way out comes within 0.3 m",
        ),
        (
            "line --bearing-deg 90 --length-m 30 --heights-m 15 --max-height-m 20 --takeoff {} {}".format(
                *beside(-12, 6)
            ),
            MAST,
            "the way out comes within 3.7 m",
        ),
        (
            "grid --horizontal-m 50 --length-m 60 --width-m 50 --spacing-m 30 --heights-m 15 "
            "--max-height-m 20 --takeoff {} {}".format(*beside(-10, -32)),
            MAST,
            "the way home comes within 0.0 m",
        ),
        ("hovers --takeoff -70.7 -33.9", SITE, "signs and the order"),
        ("hovers", (89, 0, 2), "from -85 to 85"),
        ("hovers", (0, 0, -1), "under 0"),
        ("hovers --elevations-deg nan", SITE, "the elevation is nan"),
        ("hovers --speed-m-s 0", SITE, "the speed is 0"),
        ("hovers --turns 2", SITE, "--turns does not apply"),
        ("line --hover-s 20", SITE, "--hover-s does not apply"),
        ("grid --width-m 5000 --spacing-m 1", SITE, "past the limit of 2000"),
        ("hovers --antennas V H D", SITE, "one or two"),
        ("hovers --tx-gain-db 60", SITE, "--cal"),
        ("hovers --cal nowhere.yaml", SITE, "no such calibration"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(plan, tmp_path, words, at, refusal):
    assert refusal in plan(*words.split(), at=at).refusal
    assert list(tmp_path.iterdir()) == []


def random_plan(rng):
    bearing_deg, heights_m = rng.uniform(0, 360), rng.uniform(3, 30, rng.integers(1, 3))
    shape = [
        Hovers(horizontal_m=rng.uniform(4, 15), elevations_deg=rng.choice([-30, 10, 40, 60, 90], 3)),
        LineRoute(
            horizontal_m=rng.uniform(-40, 10), length_m=60, bearing_deg=bearing_deg, heights_m=heights_m
        ),
        GridRoute(horizontal_m=rng.uniform(0, 30), length_m=40, width_m=30, heights_m=heights_m),
        OrbitRoute(horizontal_m=rng.uniform(4, 25), bearing_deg=bearing_deg, heights_m=heights_m),
    ][rng.integers(4)]
    limits = FlightLimits(max_height_m=rng.uniform(15, 40), battery_minutes=rng.choice([2.5, 30]))
    takeoff = beside(*rng.uniform(-20, 20, 2)) if rng.random() < 0.7 else None
    return (
        shape,
        rng.uniform(1, 20),
        {"limits": limits, "takeoff": takeoff, "takeoff_height_m": rng.uniform(-2, 2)},
    )


def test_whatever_is_written_keeps_its_limits_when_flown_in_small_steps(tmp_path):
    rng, nearest_m, refused = np.random.default_rng(1), [], 0
    for _ in range(150):
        shape, mast_m, options = random_plan(rng)
        try:
            plan_flight(shape, (*SITE[:2], mast_m), "px4", **options).write(tmp_path)
        except InputError:
            refused += 1
            continue
        rise_m = options["takeoff_height_m"]
        for path in tmp_path.glob("*.waypoints"):
            aloft = [
                (*east_north_m(SITE, item[3:]), item.height_m)
                for item in by_pymavlink(path)
                if item.frame == 3
            ]
            heights_m = np.add.outer([0, rise_m], [place[2] for place in aloft])
            assert heights_m.min() >= 2 - 1e-4 and heights_m.max() <= options["limits"].max_height_m + 1e-4
            home = aloft[0][:2]
            corners_m = np.array([(*home, 0), *aloft, (*home, aloft[-1][2]), (*home, 0)])
            east_m, north_m, up_m = np.linspace(corners_m[:-1], corners_m[1:], 500).reshape(-1, 3).T
            nearest_m.append(
                np.linalg.norm([east_m, north_m, np.maximum(up_m + rise_m - mast_m, 0)], axis=0).min()
            )
    assert 4.95 < min(nearest_m) < 5.3 and 30 < refused < 120


def test_a_new_plan_leaves_no_mission_of_the_old_one(plan, tmp_path):
    assert len(plan("hovers", "--battery-minutes", 3).json["missions"]) > 1
    (tmp_path / "day/notes.txt").write_text("mine")
    assert plan("hovers", autopilot="litchi").code == 0
    assert {path.name for path in (tmp_path / "day").iterdir()} == {
        *(
            "litchi.csv",
            "mission.kml",
            "card.html",
            "plan.json",
            "campaign.yaml",
            "budget.csv",
            "summary.json",
        ),
        "notes.txt",
    }


@pytest.mark.parametrize("name", ["campaign.yaml", "flight/log.ulg", "mission.plan", "mission.waypoints"])
def test_a_plan_that_is_in_use_is_not_replaced(plan, tmp_path, name):
    assert plan("hovers").code == 0
    (path := tmp_path / "day" / name).parent.mkdir(exist_ok=True)
    with path.open("a") as file:
        file.write("# windy\n")
    before = (tmp_path / "day/plan.json").read_text()
    assert "another folder" in plan("line").refusal
    with pytest.raises(InputError, match="another folder"):
        plan_flight(LineRoute(), SITE, "px4").write(tmp_path / "day")
    assert (tmp_path / "day/plan.json").read_text() == before


def test_a_mission_of_the_user_s_own_is_not_replaced(plan, tmp_path):
    (tmp_path / "day").mkdir()
    for name in ("mission.plan", "mission-2.plan"):
        (path := tmp_path / "day" / name).write_text("mine")
        assert "is not from" in plan("hovers").refusal
        with pytest.raises(InputError, match="is not from"):
            plan_flight(Hovers(), SITE, "px4").write(tmp_path / "day")
        assert path.read_text() == "mine"
        path.unlink()


@pytest.mark.parametrize(
    ("autopilot", "setting"), [("px4", "RTL_RETURN_ALT"), ("litchi", "Heading Mode Custom")]
)
def test_the_card_warns_the_pilot(plan, tmp_path, autopilot, setting):
    takeoff = plan("hovers", autopilot=autopilot).json["takeoff"]
    card = (tmp_path / "day/card.html").read_text()
    for words in ("terrain, obstacles or airspace", "has been flown", "ground station", setting):
        assert words in card
    assert f"{takeoff['latitude']:.7f}, {takeoff['longitude']:.7f}" in card


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "RTL_RETURN_ALT to 36 m or more"),  # the mast, the least distance and a metre
        (["--takeoff-height-m", -4], "RTL_RETURN_ALT to 40 m or more"),
        (["--max-height-m", 30], "fly it by hand"),
    ],
)
def test_the_card_says_what_an_early_return_needs(plan, tmp_path, flags, words):
    assert plan("orbit", "--heights-m", 15, "--heading-deg", 70, *flags, at=MAST).code == 0
    card = (tmp_path / "day/card.html").read_text()
    assert words in card and "nose points to 070 deg" in card


@pytest.mark.parametrize("shape", [Hovers(elevations_deg=[45, 90], horizontal_m=15), LineRoute(length_m=10)])
def test_a_dji_drone_s_return_begins_above_its_home(tmp_path, shape):
    result = plan_flight(shape, SITE, "litchi")
    result.write(tmp_path)
    home, last = result.summary()["takeoff"], stops_in(tmp_path, "litchi")[-1]
    assert last[:2] == pytest.approx((home["latitude"], home["longitude"]), abs=1e-7)
    assert last.height_m >= 10


@pytest.mark.parametrize(
    ("horizontal_m", "takeoff_north_m", "expected"),
    [(20, 20, set()), (200, 11, {"clips_at_takeoff"}), (20, 5000, {"takeoff_far"})],
)
def test_doubts_about_the_take_off_point(horizontal_m, takeoff_north_m, expected):
    shape = Hovers(horizontal_m=horizontal_m, elevations_deg=[3, 23])
    result = plan_flight(shape, SITE, "px4", takeoff=beside(0, takeoff_north_m))
    assert {caution.code for caution in result.cautions} & {"clips_at_takeoff", "takeoff_far"} == expected
