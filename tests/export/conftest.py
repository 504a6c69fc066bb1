import pytest

from skysounder_apps.cli import main


def run(*argv):
    assert main([str(word) for word in argv]) == 0


@pytest.fixture(scope="session")
def surveyed(tmp_path_factory):
    """The results of a short simulated grid."""
    folder = tmp_path_factory.mktemp("surveyed")
    run("simulate", "flight", "--route", "grid", "--duration", 120, "--rate", 8000, "--out", folder / "in")
    run("survey", folder / "in/campaign.yaml", "--out", folder / "results", "--no-report")
    return folder / "results"


@pytest.fixture(scope="session")
def hovered(tmp_path_factory):
    """The results of hovers at one place, and of hovers at five ranges."""
    folder = tmp_path_factory.mktemp("hovered")
    flights = "--experiment", "V-VH", "XPD", "--duration", 9, "--rate", 8000
    run("simulate", "flight", *flights, "--out", folder / "in")
    run("campaign", folder / "in/campaign.yaml", "--out", folder / "results", "--no-report")
    return folder / "results"


@pytest.fixture(scope="session")
def sounded(tmp_path_factory):
    """The results of three fading paths."""
    folder = tmp_path_factory.mktemp("sounded")
    paths = "--delays-ns", 0, 250, 600, "--powers-db", 0, -6, -10, "--k-db", 8
    run("simulate", "--waveform", "zc", "--length", 127, *paths, "--duration", 20, "--out", folder / "in")
    run("multipath", folder / "in", "--out", folder / "results", "--no-report")
    return folder / "results"
