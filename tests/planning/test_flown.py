"""Plan, simulate and campaign in a row; and what is owed when a flight falls short of its plan."""

import json
import shutil

import pytest
import yaml
from pytest import approx

from skysounder.campaign import load_campaign, run_campaign
from skysounder.planning import BudgetSettings, FlightLimits, Hovers, plan_flight
from skysounder.simulation.flight import fly_plan
from tests.planning.conftest import SITE
from tests.planning.readers import east_north_m, stops_in
from tests.results import rows

QUICK = ("--sample-rate-hz", 4000, "--hover-s", 8)


@pytest.mark.parametrize(
    ("at", "flags"),
    [
        (SITE, "--elevations-deg 3 23 45 55 90 --battery-minutes 2.5"),
        ((-16.8, 179.99995, 2), "--bearing-deg 90 --antennas H D --frequency-hz 915e6 --power-dbm -45"),
        (
            (48, 11, 30),
            "--elevations-deg -30 85 --horizontal-m 7 --antennas D --takeoff-height-m 3 --hover-s 4",
        ),
        (SITE, "--elevations-deg 90 --bearing-deg 200 --antennas V V --gain-db 20"),
    ],
)
def test_every_hover_is_found_at_the_budget_s_snr(plan, cli, tmp_path, at, flags):
    points = plan("hovers", *QUICK, *flags.split(), at=at).json["points"]
    assert cli("simulate", "flight", "--plan", tmp_path / "day", "--out", tmp_path / "flown").code == 0
    summary = cli(
        "campaign", tmp_path / "flown/campaign.yaml", "--out", tmp_path / "r", "--no-report", "--json"
    ).json
    hovers = rows(tmp_path / "r/hovers.csv")
    assert [int(hover["planned_hover"]) for hover in hovers] == [point["hover"] for point in points]
    for hover, point in zip(hovers, points, strict=True):
        assert (
            hover["orientation"] == point["orientation"]
            and float(hover["duration_s"]) >= point["hold_s"] - 0.2
        )
        assert float(hover["range_m"]) == approx(point["range_m"], abs=0.1)
        for name in (name for name in point if name.startswith(("snr_db", "loss_db"))):
            assert float(hover[name]) == approx(point[name], abs=1 if "snr" in name else 0.5)
    assert {hover["status"] for hover in summary["plan"]["hovers"]} <= {"flown", "spoilt"}


def test_the_budget_has_the_mission_s_positions_to_the_centimetre(plan, tmp_path):
    assert plan("hovers", "--bearing-deg", 33, at=(-36.4, -105.6, 1)).code == 0
    held = [stop for stop in stops_in(tmp_path / "day", "px4") if stop.hold_s]
    for row, stop in zip(rows(tmp_path / "day/budget.csv"), held, strict=True):
        place = float(row["latitude"]), float(row["longitude"])
        assert place == approx((stop.latitude, stop.longitude), abs=1e-7, rel=0)


@pytest.mark.parametrize("shape", ["line", "grid", "orbit"])
@pytest.mark.slow
def test_a_planned_route_can_be_surveyed(plan, cli, tmp_path, shape):
    size = {
        "line": ["--length-m", 150],
        "grid": ["--length-m", 60, "--width-m", 40],
        "orbit": ["--horizontal-m", 25],
    }
    budget = plan(shape, *size[shape], "--sample-rate-hz", 8000, "--heights-m", 15).json["points"]
    flown = cli("simulate", "flight", "--plan", tmp_path / "day/mission.plan", "--out", tmp_path / "flown")
    assert "skysounder survey" in flown.out
    assert cli("survey", tmp_path / "flown/campaign.yaml", "--out", tmp_path / "r", "--no-report").code == 0
    found = [float(row["loss_db_0"]) for row in rows(tmp_path / "r/points.csv") if row["loss_db_0"]]
    planned = [point["loss_db_0"] for point in budget]
    assert min(found) == approx(min(planned), abs=1)
    assert shape == "grid" or max(found) == approx(max(planned), abs=1)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Six hovers on two batteries, of four and two, and a clock that is 7 s off."""
    folder = tmp_path_factory.mktemp("flown")
    shape, limits = Hovers(elevations_deg=[10, 30, 50], hover_s=8), FlightLimits(battery_minutes=2)
    plan_flight(shape, SITE, "ardupilot", limits=limits, budget=BudgetSettings(sample_rate_hz=4000)).write(
        folder / "plan"
    )
    fly_plan(folder / "sim", folder / "plan", clock_offset_s=7)
    return folder


@pytest.fixture
def day(flown, tmp_path, cli):
    """The plan's own folder, with the simulated recordings and logs where its campaign file names them."""

    class Day:
        folder, out = tmp_path / "day", tmp_path / "results"

        def __init__(self):
            shutil.copytree(flown / "plan", self.folder)
            self.campaign = yaml.safe_load((self.folder / "campaign.yaml").read_text()) | {
                "clock_offset_s": 7
            }
            for flight in self.campaign["flights"]:
                shutil.copytree(flown / "sim" / flight["name"], self.folder / flight["name"])
                flight["log"] = flight["log"].replace(".bin", ".csv")

        def run(self, *flags):
            (self.folder / "campaign.yaml").write_text(yaml.safe_dump(self.campaign))
            self.outcome = cli(
                "campaign", self.folder / "campaign.yaml", "--out", self.out, *(flags or ["--no-report"])
            )
            self.summary = json.loads((self.out / "summary.json").read_text())
            self.codes = {caution["code"] for caution in self.summary["cautions"]}
            return [hover["status"] for hover in self.summary.get("plan", {}).get("hovers", [])]

        def cut_log(self, name, hover, after_s):
            truth = json.loads((flown / "sim/truth.json").read_text())["flights"][int(name[-1]) - 1]
            lines = (path := self.folder / name / "log.csv").read_text().splitlines()
            start = next(
                n for n, line in enumerate(lines) if truth["hovers"][hover]["start_utc"][:21] in line
            )
            path.write_text("\n".join(lines[: start + round(10 * after_s)]) + "\n")

        def owed(self, suffix=""):
            stops = stops_in(self.out / "fly-again", "ardupilot", suffix)
            return [
                (round(east_north_m(SITE, s)[1], 1), round(s.height_m, 1), s.heading_deg)
                for s in stops
                if s.hold_s
            ]

    return Day()


def test_the_plan_s_own_campaign_file_lacks_only_the_files(day):
    day.campaign["flights"][0]["clock_offset_s"] = yaml.safe_load((day.folder / "campaign.yaml").read_text())[
        "clock_offset_s"
    ]
    assert day.run() == ["flown"] * 6 and not (day.out / "fly-again").exists()
    assert day.summary["flights"][0]["clock_offset_s"] == approx(7, abs=0.5)
    assert [len(fit["gamma_db"]) for fit in day.summary["rotational_loss"]] == [
        3,
        3,
    ]  # both batteries in one fit


@pytest.mark.slow
def test_what_is_missing_is_flown_again_until_nothing_is_owed(day, tmp_path):
    day.cut_log("flight-1", 3, -1)
    del day.campaign["flights"][1]
    assert day.run("--fresh") == ["flown"] * 3 + ["missing"] * 3
    assert (
        "Missing: 4, 5, 6." in day.outcome.out
        and "Missing: 4, 5, 6." in (day.out / "report.html").read_text()
    )
    assert day.owed() == [(20, 13.1, 0), (20, 25.3, 180), (20, 25.3, 0)]
    assert [(r["planned_hover"], r["orientation"]) for r in day.summary["fly_again"]] == [
        (4, "away"),
        (5, "facing"),
        (6, "away"),
    ]
    card = (day.out / "fly-again/card.html").read_text()
    assert all(words in card for words in ("ground station", "4 away", "it is in no log", "--gain-db"))

    fly_plan(tmp_path / "again", day.out / "fly-again", seed=1)
    day.campaign["flights"].append(
        {"recording": "../again/flight", "log": "../again/flight/log.csv", "clock_offset_s": 0}
    )
    assert day.run() == ["flown"] * 6 and day.summary["fly_again"] == []
    assert not list(day.out.glob("fly-again/*"))


def test_a_spoilt_hover_is_owed_until_a_sound_one_stands_for_it(day, tmp_path):
    data = day.folder / "flight-2/capture-ch0.sigmf-data"
    content = data.read_bytes()
    data.write_bytes(content[: len(content) // 16 * 8].ljust(len(content), b"\0"))
    assert day.run() == ["flown"] * 5 + ["spoilt"] and day.owed() == [(20, 25.3, 0)]
    assert [(r["flight"], r["hover"], r["planned_hover"]) for r in day.summary["fly_again"]] == [
        ("flight-2", 2, 6)
    ]

    fly_plan(tmp_path / "again", day.out / "fly-again")
    day.campaign["flights"].append(
        {"recording": "../again/flight", "log": "../again/flight/log.csv", "clock_offset_s": 0}
    )
    assert day.run() == ["flown"] * 6 and "fly_again" not in day.codes


def test_a_hover_that_was_broken_off_is_owed(day):
    day.campaign["hover"] = {"min_duration_s": 4}
    day.cut_log("flight-2", 1, 5)
    assert day.run() == ["flown"] * 5 + ["spoilt"] and "of the planned 8" in day.outcome.out


def test_nothing_is_asked_of_a_flight_that_cannot_be_checked_or_of_an_excluded_hover(day):
    shutil.rmtree(day.folder / "flight-2")
    day.campaign["flights"][0]["exclude"] = [2]
    assert day.run() == ["flown", "excluded", "flown", "flown", "unchecked", "unchecked"]
    assert day.outcome.code == 2 and not day.summary["plan"]["files"]


def test_an_unrecorded_hover_without_a_heading_does_not_end_the_campaign(day):
    log = day.folder / "flight-1/log.csv"
    shutil.copy(log, whole := log.with_name("whole.csv"))
    day.cut_log("flight-1", 1, 8)
    for data in log.parent.glob("*.sigmf-data"):
        data.write_bytes(data.read_bytes()[: data.stat().st_size // 160 * 64])
    day.campaign["flights"][0] |= {"log": str(whole), "heading_log": str(log)}
    day.campaign["hover"] = {"heading_deg": 180}
    assert day.run()[:4] == ["unchecked"] * 4


def test_a_log_without_a_heading_gives_no_all_clear(day):
    log = day.folder / "flight-2/log.csv"
    log.write_text(log.read_text().replace("heading_deg", "other", 1))
    assert day.run()[4:] == ["unchecked"] * 2 and "No hover needs" not in day.outcome.out


def test_each_experiment_owes_its_own_hovers(day):
    day.campaign["flights"][1]["experiment"] = "top mount"
    assert day.run() == ["flown"] * 4 + ["missing"] * 6 + ["flown"] * 2
    assert (len(day.owed("-1")), len(day.owed("-2"))) == (2, 4)
    assert "top mount" in (day.out / "fly-again/card-2.html").read_text()


def test_a_corrected_transmitter_changes_no_match_but_is_kept_clear_of(day):
    day.campaign["transmitter"] |= {"latitude": SITE[0] + 17 / 111e3, "height_m": 101.5}
    day.campaign["flights"] = [day.campaign["flights"][0] | {"takeoff_height_m": 100}]
    assert day.run() == ["flown"] * 4 + ["missing"] * 2
    assert (
        "no_mission" in day.codes
        and "[no_mission]" in day.outcome.err
        and not (day.out / "fly-again").exists()
    )


@pytest.mark.parametrize(
    ("mast_m", "rise_m", "is_written"),
    [
        (1.5, -4, False),  # the ground is higher, and hover 1 only 1 m above it
        (5.5, 0, True),  # the mast is taller
        (105.5, 100, False),  # it may be either
        (101.5, 100, True),  # only the datum is another
    ],
)
def test_a_corrected_take_off_height_sends_no_mission_into_the_ground(day, mast_m, rise_m, is_written):
    day.campaign["transmitter"]["height_m"], day.campaign["takeoff_height_m"] = mast_m, rise_m
    del day.campaign["flights"][0]
    assert day.run() == ["missing"] * 4 + ["flown"] * 2
    assert (day.out / "fly-again").exists() == is_written != ("no_mission" in day.codes)


def test_a_flight_that_is_added_later_takes_off_where_the_plan_does(tmp_path):
    plan_flight(Hovers(elevations_deg=[30]), SITE, "px4", takeoff_height_m=2.5).write(tmp_path)
    with (tmp_path / "campaign.yaml").open("a") as file:
        file.write("- {recording: again, log: a.ulg}\n- {recording: low, log: b.ulg, takeoff_height_m: 0}\n")
    flights = load_campaign(tmp_path / "campaign.yaml").flights
    assert [flight.receiver.takeoff_height_m for flight in flights] == [2.5, 2.5, 0]


def test_a_mission_to_fly_again_is_kept_once_it_is_edited(day, cli):
    del day.campaign["flights"][1]
    day.run()
    (mission := day.out / "fly-again/mission.plan").write_text("mine")
    assert "rename it" in cli("campaign", day.folder / "campaign.yaml", "--out", day.out).refusal
    assert mission.read_text() == "mine"


@pytest.mark.slow
def test_hovers_at_one_place_go_by_time_and_an_offset_in_height_is_suspected(cli, tmp_path):
    shape, budget = Hovers(elevations_deg=[10, 13, 16, 10], hover_s=8), BudgetSettings(sample_rate_hz=4000)
    plan_flight(shape, SITE, "px4", budget=budget).write(tmp_path / "plan")
    fly_plan(tmp_path / "sim", tmp_path / "plan")
    line = "campaign", tmp_path / "sim/campaign.yaml", "--out", tmp_path / "out", "--no-report"
    cli(*line)
    assert [int(row["planned_hover"]) for row in rows(tmp_path / "out/hovers.csv")] == list(range(1, 9))

    (log,) = (tmp_path / "sim").glob("*/log.csv")
    higher = [row | {"height_m": float(row["height_m"]) + 0.7} for row in rows(log)]
    log.write_text("\n".join(",".join(map(str, cells)) for cells in [higher[0], *map(dict.values, higher)]))
    cli(*line)
    assert "check the log's heights" in (tmp_path / "out/summary.json").read_text()


def test_hovers_elsewhere_are_measured_and_named(day):
    plan_flight(Hovers(elevations_deg=[10, 40], hover_s=8), SITE, "px4").write(day.folder / "other")
    day.campaign["plan"] = "other"
    assert day.run() == ["flown", "flown", "missing", "missing"] and day.summary["hovers"] == 6
    assert sum(caution["code"] == "not_planned" for caution in day.summary["cautions"]) == 4


@pytest.mark.parametrize(
    "text", [None, "", "[1]", '{"format": "skysounder-plan/2"}', '{"format": "skysounder-plan/1"}']
)
def test_a_lost_plan_costs_only_the_comparison(day, text):
    (day.folder / "plan.json").unlink() if text is None else (day.folder / "plan.json").write_text(text)
    assert day.run() == [] and "plan_unread" in day.codes and day.summary["hovers"] == 6


def test_the_library_writes_the_mission_too(flown, tmp_path):
    campaign = load_campaign(flown / "sim/campaign.yaml")
    first = type(campaign)(**vars(campaign) | {"flights": campaign.flights[:1]})
    run_campaign(first).write(tmp_path)
    assert sum(bool(stop.hold_s) for stop in stops_in(tmp_path / "fly-again", "ardupilot")) == 2


def test_only_the_plan_itself_is_simulated(plan, cli, tmp_path):
    assert plan("hovers").code == 0
    simulate = "simulate", "flight", "--out", tmp_path / "sim", "--plan"
    for flags in (
        ["--route", "line"],
        ["--duration", 10],
        ["--experiment", "XPD"],
        ["--transmitter", "drone"],
    ):
        assert f"leave out {flags[0]}" in cli(*simulate, tmp_path / "day", *flags).refusal
    assert "no such plan" in cli(*simulate, tmp_path / "none").refusal
    (mission := tmp_path / "day/mission.plan").write_text(mission.read_text().replace("21.5", "31.5"))
    assert "not as it was planned" in cli(*simulate, mission).refusal
    assert not (tmp_path / "sim").exists()
