"""Families of curves in `outage` and `hover-loss`, against the published values and single runs."""

import csv
import math
import re
import shlex

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfc

from skysounder.figures import draw_figure
from skysounder.models import qam
from skysounder.models.outage import DirectLink, LinearArray, RelayLink
from tests.conftest import ROOT

U2U = ("outage", "--link", "u2u")


def best_sizes(table, family):
    curves = np.reshape(table["outage"], (len(set(table[family])), -1))
    return [table["elements"][index] for index in curves.argmin(axis=1)]


def test_a_second_sweep_gives_the_published_best_sizes(cli):
    jitter = cli(*U2U, "--snr-db", 12, "--sweep", "size", 4, 20, "--sweep", "jitter", 10, 30, "--json").json
    assert best_sizes(jitter["sweep"], "sigma_mrad") == [16, 9, 6]
    flags = ("--sigma-mrad", 10, "--sweep", "size", 10, 19, "--sweep", "offset", 5, 20, 4)
    assert best_sizes(cli(*U2U, "--snr-db", 2, *flags, "--json").json["sweep"], "offset_mrad") == [
        17,
        15,
        13,
        12,
    ]


def test_each_point_of_a_family_is_a_single_run(cli):
    link = ("outage", "--link", "g2a", "--elements", 18, 10, "--sigma-deg", 2, "--distance-m", 3000)
    table = cli(*link, "--sweep", "offset", 0, 1, 3, "--sweep", "threshold", 10, 15, 2, "--json").json[
        "sweep"
    ]
    assert (table["offset_deg"], table["threshold_db"]) == ([0, 0.5, 1] * 2, [10] * 3 + [15] * 3)
    assert table["outage"][1] == pytest.approx(5.794e-3, rel=0.005)
    alone = cli(*link, "--offset-deg", 1, "--threshold-db", 15, "--json").json
    assert (table["outage"][5], table["bit_error_rate"][5]) == pytest.approx(
        (alone["outage"], alone["bit_error_rate"])
    )


@pytest.mark.slow
def test_compare_lays_the_closed_form_and_the_simulation_over_each_curve(cli, tmp_path):
    flags = ("--elements", 11, "--sweep", "snr", 0, 30, 2, "--sweep", "jitter", 20, 5, 2, "--draws", 2e5)
    summary = cli(*U2U, *flags, "--compare", "--out", tmp_path, "--json").json
    with (tmp_path / "sweep.csv").open() as file:
        first = {name: float(cell) for name, cell in next(csv.DictReader(file)).items()}
    assert [first["quadrature_outage"], first["closed_form_outage"]] == pytest.approx(
        [1.171e-2, 8.711e-3], rel=1e-3
    )
    assert first["monte_carlo_outage"] == pytest.approx(1.171e-2, abs=4 * first["monte_carlo_standard_error"])
    assert [caution["code"] for caution in summary["cautions"]] == ["few_draws"]
    assert "closed_form_outage" not in cli(*U2U, *flags, "--out", tmp_path, "--json").json["sweep"]


def test_the_keys_of_a_compared_family_match_its_lines(cli, tmp_path):
    flags = "--sigma-mrad", 20, "--sweep", "snr", -10, 0, 2, "--sweep", "size", 8, 16, 2, "--draws", 2e4
    swept = cli(*U2U, *flags, "--compare", "--out", tmp_path, "--json").json["sweep"]
    (axes,) = draw_figure(tmp_path, "outage_sweep", Figure().subplots(), panel=0)

    def keyed(legend):
        return {text.get_text(): line for text, line in zip(legend.texts, legend.get_lines(), strict=True)}

    def look(line):
        return line.get_linestyle(), line.get_marker()

    methods = keyed(axes.get_legend())
    sizes = {name: methods.pop(name) for name in ("elements 8", "elements 16")}
    assert list(methods) == ["quadrature", "closed form", "Monte Carlo"]
    for index, size in enumerate(sizes.values()):
        assert look(size) == look(methods["quadrature"])
        own = [line for line in axes.lines if line.get_color() == size.get_color()]
        for method, key in methods.items():
            (line,) = (line for line in own if look(line) == look(key))
            column = swept[f"{method.lower().replace(' ', '_')}_outage"]
            assert line.get_ydata() == pytest.approx(column[2 * index : 2 * index + 2])


@pytest.mark.parametrize("snr_db", [-30, -10, 5, 40])
def test_the_error_rate_of_a_steady_link_is_the_textbook_s(snr_db):
    def link(m):
        return DirectLink(LinearArray(4), LinearArray(4), snr_db, m=m)

    mean = 16 * 10 ** (snr_db / 10)
    assert link(1).bit_error_rate() == pytest.approx((1 - math.sqrt(mean / (1 + mean))) / 2, rel=0.005)
    assert link(1).bit_error_rate("64qam") == pytest.approx(
        qam.bit_error_rate(10 * math.log10(mean), -np.inf), rel=0.005
    )
    mu = math.sqrt(mean / (3 + mean))
    three = ((1 - mu) / 2) ** 3 * sum(math.comb(2 + k, k) * ((1 + mu) / 2) ** k for k in range(3))
    assert link(3).bit_error_rate() == pytest.approx(three, rel=0.005)


@pytest.mark.parametrize("relayed", [False, True])
def test_the_error_rate_under_jitter_against_a_simulation(relayed):
    rng, drone = np.random.default_rng(0), LinearArray(11, sigma_mrad=25)
    tilt = rng.normal(0, 0.025, (3, 400_000))
    gain, fade = (
        np.sin(11 * np.pi * tilt) ** 2 / (11 * np.sin(np.pi * tilt) ** 2),
        rng.gamma(3, 1 / 3, (2, 400_000)),
    )
    first, second = 0.1 * gain[1] * gain[[0, 2]] * fade
    link = RelayLink(drone, drone, drone, -10) if relayed else DirectLink(drone, drone, -10)
    snr = first * second / (first + second) if relayed else first
    assert link.bit_error_rate() == pytest.approx(np.mean(erfc(np.sqrt(snr)) / 2), rel=0.02)


@pytest.mark.slow
def test_hover_loss_over_distance_and_offset(cli, tmp_path):
    hover = ("hover-loss", "--hover", "gps", "--beams-deg", 0, 0, "--budget-db", 115)
    summary = cli(
        *hover, "--sweep", "offset", 0, -2.8, 2, "--sweep", "distance", 6, 20, 2, "--out", tmp_path, "--json"
    ).json
    curves, alone = summary["curves"], cli(*hover, "--distance-m", 20, "--json").json
    assert curves["mean_hover_loss_db"][:2] == pytest.approx([10.60, 24.76], abs=0.01)
    assert curves["mean_phy_rate_mbps"][2] == pytest.approx(alone["rates"]["mean_phy_rate_mbps"])
    assert (tmp_path / "sweep.csv").read_text().startswith("offset_deg,distance_m,mean_hover_loss_db")
    assert (tmp_path / "figures/hover_sweep.pdf").exists()
    assert cli(*hover, "--distance-m", 6, "--out", tmp_path).code == 0 and not list(
        tmp_path.rglob("*sweep.*")
    )


@pytest.mark.parametrize(
    ("sweep", "single"),
    [
        (("displacement", 0.3, 0.9), ("--max-displacement-m", 0.9)),
        (("jitter", 1, math.degrees(math.atan(0.05))), ("--max-displacement-m", 0.9)),
        (("beamwidth", 2.8, 8.5), ("--hover", "gps", "--beamwidth-deg", 8.5)),
        (("snr", 10, 25), ("--hover", "gps", "--snr-db", 25)),
    ],
)
def test_the_last_point_of_a_hover_sweep_is_a_single_run(cli, sweep, single):
    curves = cli("hover-loss", "--distance-m", 6, "--hover", "gps", "--sweep", *sweep, 2, "--json").json[
        "curves"
    ]
    alone = cli("hover-loss", "--distance-m", 6, *single, "--json").json
    assert curves["mean_total_loss_db"][1] == pytest.approx(alone["mean_total_loss_db"])
    assert curves.get("outage", [None])[-1] == (alone["rates"] and pytest.approx(alone["rates"]["outage"]))


@pytest.mark.parametrize(
    ("sweeps", "words"),
    [
        ("--sweep snr 0 9 --sweep snr 1 2", "another quantity"),
        ("--sweep snr 0 9 --sweep jitter 1 2 --sweep offset 0 1", "3 times"),
        ("--sweep snr 0 9 100 --sweep jitter 1 2 11", "1100 points"),
        ("--sweep snr 0 9 --sweep height 1 2", "FROM TO"),
        ("--sweep snr 0 9 --sweep jitter -1 2", "-1"),
    ],
)
@pytest.mark.parametrize(
    "command", ["outage --link u2u --elements 8 --sigma-mrad 9", "hover-loss --hover gps --distance-m 6"]
)
def test_sweeps_that_are_refused(cli, command, sweeps, words):
    assert words in cli(*command.split(), *sweeps.split()).refusal


def test_every_command_of_the_papers_figures_runs_at_two_points(cli):
    script = (ROOT / "examples/paper_figures.sh").read_text()
    script = script.replace('"${square[@]}"', re.search(r"square=\((.*)\)", script)[1])
    lines = re.findall(r"^(outage|hover) \S+ (.*)$", script, re.MULTILINE)
    assert len(lines) > 15
    for name, flags in lines:
        flags = re.sub(r"(--sweep \w+ \S+ \S+)( \d+)?", r"\1 2", flags) + " --draws 1e3" * (name == "outage")
        assert cli({"hover": "hover-loss"}.get(name, name), *shlex.split(flags), "--json").json, flags
