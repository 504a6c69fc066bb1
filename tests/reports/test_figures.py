"""The files in figures/, their options, and drawing them again."""

import json
import re
import shutil

import matplotlib
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from skysounder.campaign import load_campaign, run_campaign
from skysounder.control.scores import RunHistory
from skysounder.errors import InputError
from skysounder.figures import FigureStyle, draw_figure, list_figures, printing
from skysounder.figures.description import Chart, Panel, read_chart
from skysounder.figures.drawing import Painter
from skysounder.figures.thinning import MOST_STEPS, Extremes
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder_apps.cli import command_names, command_parser
from skysounder_apps.reports.campaign import loss
from tests.conftest import ROOT
from tests.reports.conftest import DROPPED, MOUNTS, RATE_HZ, WINDOW, table

SELECT = "select", ROOT / "examples/sweep.csv", "--distance-m", 6
COMMANDS = ("analyze", "campaign", "survey", "multipath", "controller")


def test_every_command_with_a_report_has_the_options():
    having = {n for n in command_names() if "--figure-width" in command_parser(n)._option_string_actions}
    assert having == {*COMMANDS, "chamber", "hover-loss", "outage", "pathloss", "select"}
    opening = (ROOT / "docs/reports.md").read_text(encoding="utf-8").split("\n\n")[1]
    assert set(re.findall(r"`(\w[\w-]*)`", opening)) == having


def test_width_font_format_and_grey_reach_the_files(cli, tmp_path):
    assert cli(*SELECT, "--out", tmp_path).code == 0
    figures = tmp_path / "figures"
    assert sorted(path.suffix for path in figures.glob("motion.*")) == [".csv", ".json", ".pdf", ".png"]
    assert np.ptp(np.array(Image.open(figures / "motion.png").convert("RGB")), axis=2).max() > 100
    width_pt = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", (figures / "motion.pdf").read_bytes())[1]
    assert float(width_pt) == pytest.approx(7.16 * 72, abs=0.01)

    (figures / "motion.eps").write_text("the user's own")
    flags = "--figure-width", "1col", "--figure-font-pt", 7, "--figure-style", "gray"
    assert cli(*SELECT, "--out", tmp_path, *flags, "--figure-format", "SVG,png").code == 0
    assert sorted(path.suffix for path in figures.glob("motion.*")) == [
        ".csv",
        ".eps",
        ".json",
        ".png",
        ".svg",
    ]
    drawing = (figures / "motion.svg").read_text()
    assert 'width="252pt"' in drawing and re.search(r"\b7px[^>]*>Reading<", drawing)
    for name in ("motion", "beam_map"):
        assert np.ptp(np.array(Image.open(figures / f"{name}.png").convert("RGB")), axis=2).max() == 0


def test_a_figure_that_the_last_run_did_not_write_is_the_user_s_own(cli, tmp_path):
    run, own = (*SELECT, "--out", tmp_path, "--figure-format", "svg"), tmp_path / "figures/motion.pdf"
    assert cli(*run).code == 0
    own.write_text("edited")
    assert cli(*run).code == 0 and own.read_text() == "edited"
    (tmp_path / "figures/figures.csv").unlink()  # as release 1.0 left it, whose PDF that would be
    assert cli(*run).code == 0 and not own.exists()


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("width", "3.5", "60 to 500"),
        ("width", "3col", "1col, 2col"),
        ("width", "3.5in", "millimetres"),
        ("font_pt", 0, "5 to 24"),
        ("font_pt", "nan", ""),
        ("format", "tiff", "pdf, png, svg, eps"),
        ("format", ",", "pdf, png"),
        ("style", "sepia", "colour or grey"),
    ],
)
def test_a_bad_option_or_key_gets_one_line_before_any_work(cli, results, tmp_path, key, value, cause):
    flag = f"--figure-{key.replace('_', '-')}"
    assert cause in cli("analyze", tmp_path / "absent", "--out", tmp_path / "out", flag, value).refusal
    document = yaml.safe_load((results("campaign").parent / "campaign.yaml").read_text())
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(document | {"figures": {key: value}}))
    with pytest.raises(InputError, match=f"figures.*{cause}"):
        load_campaign(tmp_path / "c.yaml")


def test_an_option_overrides_only_its_own_key_of_the_campaign_file(results):
    assert not list(results("campaign").glob("figures/*.svg"))
    picture = Image.open(results("campaign") / "figures/loss.png")
    assert 25.4 * picture.width / picture.info["dpi"][0] == pytest.approx(120, abs=0.2)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_at_one_column_in_grey_no_text_is_cut_off_and_no_two_series_look_alike(results, command):
    style = FigureStyle(width_mm=88.9, grey=True)
    for name in list_figures(results(command)):
        painter = Painter(read_chart(results(command) / f"figures/{name}.json"), grey=True)
        with printing.looking(painter, style):
            figure = printing._settled(painter, style)
        figure.draw_without_rendering()
        legends = [text for legend in figure.legends for text in legend.findobj(Text)]
        labels = [text for axes in figure.axes for text in (axes.title, axes.xaxis.label, axes.yaxis.label)]
        for text in (text for text in legends + labels if text.get_text() and text.get_visible()):
            assert all(figure.bbox.padded(1).contains(*xy) for xy in text.get_window_extent().corners()), (
                name,
                text,
            )
        assert figure.get_figheight() < 620 / 72.27, name
        for axes in figure.axes:
            named = [
                line
                for line in axes.lines
                if not line.get_label().startswith("_") and len(line.get_xdata()) > 2
            ]
            looks = {
                (
                    line._unscaled_dash_pattern.__repr__(),
                    line.get_ls(),
                    str(line.get_marker()),
                    line.get_mfc() == "none",
                    round(line.get_lw()),
                )
                for line in named
            }
            assert len(looks) == len(named), name


def test_a_figure_on_the_user_s_axes_has_the_table_s_numbers_and_leaves_the_rest_alone(results):
    before, figure = dict(matplotlib.rcParams), Figure(figsize=(5, 3))
    mine, theirs = figure.subplots(1, 2)
    assert list_figures(results("campaign"))["shadowing"] == ["VV link", "VH link"]
    assert draw_figure(results("campaign"), "shadowing", mine, panel="VH link") == [mine]
    (line,) = (line for line in mine.lines if line.get_label() == f"mount {MOUNTS[1]}, away")
    rows = [
        r
        for r in table(results("campaign") / "hovers.csv")
        if r["flight"] == "_second" and r["orientation"] == "away"
    ]
    assert line.get_xydata() == pytest.approx(
        np.array([[row["elevation_deg"], row["shadowing_corrected_db_1"]] for row in rows], float), rel=1e-5
    )
    assert "simulated" in [text.get_text() for text in mine.texts]
    assert figure.axes == [mine, theirs] and not theirs.has_data() and dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("command", COMMANDS)
def test_any_figure_draws_in_the_place_of_one_axes(results, command):
    for name, panels in list_figures(results(command)).items():
        figure = Figure()
        left, right = figure.subplots(1, 2)
        drawn = draw_figure(results(command), name, right)
        assert len(drawn) == len(panels) and any(axes.has_data() for axes in drawn)
        assert min(axes.get_position().x0 for axes in drawn) > left.get_position().x1


@pytest.mark.slow
def test_polar_panels_and_a_figure_of_its_own(cli, tmp_path, caplog):
    from matplotlib import pyplot

    assert (
        cli("chamber", ROOT / "examples/chamber.csv", "--out", tmp_path, "--figure-format", "png").code == 0
    )
    files, _ = printing.render(read_chart(tmp_path / "figures/xpd.json"), FigureStyle(), ["eps"])
    assert files["eps"].startswith(b"%!PS") and "transparency" not in caplog.text
    given = Figure().subplots(1, 2)
    polar, flat = draw_figure(tmp_path, "xpd", given)
    assert polar.name == "polar" and flat is given[1]
    assert np.degrees(polar.lines[0].get_xdata()) == pytest.approx(flat.lines[0].get_xdata())
    (own,) = draw_figure(tmp_path, "xpd", panel=1, style=FigureStyle(width_mm=127))
    assert own.figure.get_figwidth() == pytest.approx(5)
    pyplot.close(own.figure)


def test_a_wrong_name_is_told_what_there_is(results, tmp_path):
    out, axes = results("campaign"), Figure().subplots(1, 3)
    for cause, arguments, options in (
        ("no figure 'los'; give one of .*k-factor, loss, ", (out, "los", axes[0]), {}),
        (r"0 \('VV link'\), 1 \('VH link'\)", (out, "loss", axes[0]), {"panel": 2}),
        ("has 2 panel.*got 3 axes", (out, "loss", axes), {}),
        ("holds no figures", (tmp_path, "loss", axes[0]), {}),
    ):
        with pytest.raises(InputError, match=cause):
            draw_figure(*arguments, **options)
    axes[0].plot([1, 2])
    with pytest.raises(InputError, match="in use"):
        draw_figure(out, "loss", axes[0])
    path = shutil.copytree(out / "figures", tmp_path / "figures") / "loss.json"
    later = json.dumps(json.loads(path.read_text()) | {"format": "skysounder-figure/2"})
    for text, cause in ((path.read_text()[:999], "damaged"), ("[]", "damaged"), (later, "upgrade")):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            draw_figure(tmp_path, "loss", axes[1:])


def test_the_first_version_of_a_description_still_draws():
    axes = Figure().subplots()
    draw_figure(ROOT / "tests/fixtures/formats/figure-1", "outage_sizes", axes)
    rows = table(ROOT / "tests/fixtures/formats/figure-1/outage_sizes.csv")
    assert axes.lines[0].get_ydata() == pytest.approx([float(row["outage"]) for row in rows], rel=1e-5)


def test_groups_get_figures_of_their_own(results):
    rows = table(results("survey") / "figures/loss-by-group-0.csv")
    for day, exponent in enumerate((2, 3)):
        line = np.array(
            [[r["range_m"], r["loss_db"]] for r in rows if r["series"] == f"day {day}, line"], float
        )
        assert np.polyfit(10 * np.log10(line[:, 0]), line[:, 1], 1)[0] == pytest.approx(exponent, abs=0.15)
    rows = table(results("campaign") / "figures/rotational-loss-by-group.csv")
    pairs = [
        sum(r["series"] == f"mount {mount}" and r["panel"] == "VV link" for r in rows) for mount in MOUNTS
    ]
    assert pairs == [3, 4]  # the first flight's third hover is excluded


def test_each_report_lists_the_papers_that_it_used(results, cli, tmp_path):
    def cited(folder):
        listed = (
            (folder / "report.html").read_text(encoding="utf-8").partition("<ol>")[2].partition("</ol>")[0]
        )
        return re.findall(r"<li>([^,]+), (?:(\w+),|)", listed)

    assert cited(results("campaign")) == cited(results("analyze")) == [("Badi", "Wensowitch")]
    assert cited(results("multipath")) == [("ITU-R", "")]
    assert cited(results("survey")) == []  # a table without a carrier is held against no standard
    flags = "--elements", 4, "--draws", 1e4, "--out", tmp_path, "--figure-format", "png"
    cli("outage", "--link", "u2u", "--sigma-mrad", 20, "--snr-db", 0, *flags)
    assert cited(tmp_path) == [("Dabiri", "Safi")]


@pytest.mark.parametrize("part", [1_000_000, 777, 33_333])
def test_thinning_keeps_each_step_s_extremes_however_the_rows_arrive(part):
    values = np.random.default_rng(0).normal(size=64 * MOST_STEPS - 64)
    values[[5, 100_001]] = -np.inf, np.nan
    found = Extremes(exempt=[])
    for first in range(0, len(values), part):
        found.add({"value": values[first : first + part]})
    steps, firsts = values.reshape(-1, 64), np.arange(0, len(values), 64)
    expected = {*(firsts + np.nanargmin(steps, axis=1)), *(firsts + np.nanargmax(steps, axis=1)), 100_001}
    assert found.step == 64 and found.kept()["row"].tolist() == sorted(expected)


def test_a_drop_out_survives_in_a_long_recording_and_a_long_run(results):
    rows = [
        row for row in table(results("analyze") / "figures/over-time.csv") if row["series"] == "rss_dbfs_0"
    ]
    lowest = min(rows, key=lambda row: float(row["value"]))
    assert len(rows) <= 2 * MOST_STEPS
    assert [float(lowest[name]) for name in ("time_s", "value")] == pytest.approx(
        [DROPPED * WINDOW / RATE_HZ, -50], abs=0.05
    )
    assert "Thinned: of every 16 windows" in (results("analyze") / "report.html").read_text(encoding="utf-8")
    history = RunHistory()
    for index in range(25_000):
        history.add("link.csv", {"measured_loss_db": {12_345: 140.0, 20_001: None}.get(index, 90.0)})
    assert {row["measured_loss_db"] for row in history.link.kept()["whole"]} == {90.0, 140.0, None}


@pytest.mark.slow
def test_a_group_keeps_its_marker_and_colour_and_its_series_differ(tmp_path):
    path = write_campaign(tmp_path, Scenario(experiments=("V-VV", "V-VH", "XPD"), sample_rate_hz=4000))
    document = yaml.safe_load(path.read_text())
    mounts = {"V-VV": "top", "V-VH": "belly", "XPD": "top"}  # the last one's transmitter flies
    for flight in document["flights"]:
        flight["tags"] = {"mount": mounts[flight["name"]]}
    path.write_text(yaml.safe_dump(document | {"group_by": "mount"}))
    result, looks = run_campaign(load_campaign(path)), set()
    for plot in (
        loss.loss_plot(result),
        loss.shadowing_plot(result, False),
        loss.rotation_plot(result, False),
        loss.rotation_plot(result, False, by_group=True),
    ):
        marks = [m for panel in plot.axes for m in panel.marks if m.marker and "sideways" not in m.label]
        names = [m.label.split(",")[0].removeprefix("mount ") for m in marks]
        looks |= {(mounts.get(name, name), m.marker, m.color) for name, m in zip(names, marks, strict=True)}
        assert len({(m.marker, m.hollow, m.markersize) for m in marks}) == len({m.label for m in marks}) >= 4
    assert sorted(name for name, *_ in looks) == ["belly", "top"]


def test_a_survey_s_groups_differ_in_fill_and_its_map_names_the_transmitter(results):
    (panel,) = read_chart(results("survey") / "figures/loss-by-group-0.json").panels
    assert [mark.hollow for mark in panel.marks if mark.marker] == [False, True]
    chart = read_chart(results("survey") / "figures/map-0.json")
    assert "triangle is the transmitter" in chart.caption
    assert [mark.label for mark in chart.panels[0].marks if getattr(mark, "marker", "") == "^"] == [
        "transmitter"
    ]


def test_panels_give_way_to_a_long_legend():
    chart = Chart(panels=[Panel() for _ in range(5)], simulated=True)
    for index in range(10):
        chart.panels[0].plot([0], [index], label=f"mount number {index}, ground to drone, facing")
    figure = printing._settled(Painter(chart), FigureStyle(width_mm=88.9))
    assert 600 < 72.27 * figure.get_figheight() < 620


def test_a_legend_goes_under_the_user_s_axes_where_the_layout_makes_room(results):
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes, _ = figure.subplots(1, 2)
    draw_figure(results("campaign"), "loss", axes, panel=0, style=FigureStyle(grey=True))
    figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= axes.xaxis.label.get_window_extent().y0 and box.x0 >= 0
