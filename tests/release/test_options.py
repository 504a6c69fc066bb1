"""An option has one name in every command, and its older names give the same result."""

import pytest

from skysounder_apps.cli import command_names, command_parser
from tests.conftest import ROOT

NAMES = {
    "--freq-ghz": "--frequency-hz",
    "--airframe-db": "--airframe-loss-db",
    "--toward": "--other",
    "--second-drone": "--other-log",
    "--rx-hover": "--other-hover",
}
HOVER = "hover-loss", "--hover", "gps", "--distance-m", 6
SELECT = "select", ROOT / "examples/sweep.csv", "--distance-m", 6


@pytest.mark.parametrize("command", command_names())
def test_an_older_name_stands_only_beside_the_present_one(command):
    actions = command_parser(command)._option_string_actions
    for old in NAMES.keys() & actions.keys():
        assert actions[old].dest == actions[NAMES[old]].dest


@pytest.mark.parametrize(
    "line",
    [
        HOVER,
        SELECT,
        ("pathloss", "--model", "free-space", "--distance-m", 6),
        ("pathloss", ROOT / "examples/pathloss.csv"),
        ("outage", "--link", "u2u", "--elements", 4, "--sigma-mrad", 20, "--distance-m", 500),
    ],
    ids=lambda line: line[0],
)
def test_the_carrier_in_either_unit(cli, line):
    result = cli(*line, "--frequency-hz", 28e9, "--json").json
    assert result == cli(*line, "--freq-ghz", 28, "--json").json != cli(*line, "--json").json
    assert "not allowed with" in cli(*line, "--frequency-hz", 28e9, "--freq-ghz", 28).refusal
    assert "frequency" in cli(*line, "--frequency-hz", 28).refusal  # meant as GHz


def test_one_airframe_loss_is_that_of_both_ends_in_every_command(cli):
    for flags, expected_db in (([7], (7, 0)), ([7, 2], (7, 2))):
        result = cli(*HOVER, "--airframe-loss-db", *flags, "--json").json
        assert (result["tx"]["airframe_loss_db"], result["rx"]["airframe_loss_db"]) == expected_db
    assert cli(*SELECT, "--airframe-db", 7, "--json").json["airframe_loss_db"] == 7
    assert "3 values" in cli(*HOVER, "--airframe-db", 1, 2, 3).refusal


def test_defaults_that_differ_are_printed(cli):
    assert "9.50 dB is the airframe. The carrier is 60.48 GHz" in cli(*HOVER).out
    assert "at 60.48 GHz + airframe 0 dB" in cli(*SELECT).out
