"""The reports in a real browser with no network, by mouse at a desk and by finger on a phone."""

import contextlib
import re

import pytest

from skysounder.figures import FigureStyle
from skysounder.figures.description import read_chart
from skysounder_apps.reports.page import Report
from tests.conftest import missing
from tests.reports.chromium import DESKTOP, PHONE, NoBrowserError, Reader, chromium
from tests.reports.conftest import BURST, DROPPED, MARKUP, MOUNTS, RATE_HZ, WINDOW, table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with contextlib.ExitStack() as stack:
        try:
            yield stack.enter_context(chromium())
        except NoBrowserError as error:
            missing(str(error))


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def read(request, results, browser):
    readers = []

    def opened(command):
        readers.append(Reader(browser, results(command) / "report.html", request.param))
        return readers[-1]

    yield opened
    for reader in readers:
        reader.context.close()
        assert reader.faults == []


def zoom(reader, figure, plot, low, high):
    """Drag across a panel's middle."""
    if reader.by_touch:
        reader.press(figure.get_by_role("button", name="Zoom"))
    y = sum(plot.evaluate("plot => plot._fullLayout.yaxis.range")) / 2
    reader.drag(plot, (low, y), (high, y))


@pytest.mark.parametrize(
    ("command", "series", "label"),
    [
        ("analyze", "over-time", "channel 0"),
        ("campaign", "tracks-1", "hover"),
        ("survey", "route-0", None),
        ("multipath", "delay-spread", "channel 1"),
        ("controller", "link", "in the sweep"),
    ],
)
def test_every_figure_draws_and_a_time_series_zooms_and_hides(read, command, series, label):
    reader = read(command)
    assert reader.page.locator("h2").all_inner_texts()[:2] == ["Findings", "What to distrust"]
    for name in reader.names() if reader.by_touch else ():  # once is enough, where room is tight
        figure = reader.figure(name)
        assert figure.locator(".plot .main-svg").count() >= figure.locator(".plot").count() > 0
    assert reader.page.evaluate("document.documentElement.scrollWidth") <= reader.page.viewport_size["width"]
    assert reader.page.locator("b, i, img[src=x], svg tspan[style]").count() == 0

    figure = reader.figure(series)
    timed = [
        plot for plot in figure.locator(".plot").all() if "Time" in plot.locator(".xtitle").text_content()
    ]
    first, second = timed[:2]
    start, end = whole = reader.span(first)
    low, high = (start + share * (end - start) for share in (0.3, 0.6))
    zoom(reader, figure, first, low, high)
    for plot in (first, second):
        assert reader.span(plot) == pytest.approx([low, high], abs=0.02 * (end - start))
    reader.press(figure.get_by_role("button", name="Reset"))
    assert reader.span(first) == reader.span(second) == whole

    if label:
        traces, key = first.locator(".trace"), figure.get_by_role("button", name=label, exact=True)
        count = traces.count()
        reader.press(key)
        traces.nth(count - 1).wait_for(state="detached")
        assert traces.count() == count - 1
        reader.press(key)
        traces.nth(count - 1).wait_for(state="attached")


def readout(reader, figure, plot, x, y):
    reader.point(plot, x, y)
    figure.locator(".readout").wait_for()
    box = figure.locator(".readout").bounding_box()
    assert 0 <= box["x"] <= reader.page.viewport_size["width"] - box["width"]
    return figure.locator(".readout div").all_text_contents()


def test_a_mark_tells_its_flight_hover_and_flags_and_a_place_leads_to_its_samples(read, results):
    reader, hovers = read("campaign"), table(results("campaign") / "hovers.csv")
    figure, overhead = reader.figure("k-factor"), hovers[8]
    for label in (f"mount {MOUNTS[1]}, facing", f"mount {MOUNTS[1]}, away", f"mount {MOUNTS[0]}, away"):
        reader.press(figure.get_by_role("button", name=label, exact=True))
    at = float(overhead["elevation_deg"]), float(overhead["k_corrected_db_0"])
    said = readout(reader, figure, figure.locator(".plot").first, *at)
    assert {f"flight: {MARKUP}", "hover: 9", "flags: overhead", f"tags: mount {MOUNTS[0]}"} <= set(said)
    # The library's own labels keep their letters too.
    ticks = reader.figure("prediction-error").locator("g.ytick").all_text_contents()
    assert ticks[0].startswith(MARKUP[:11])

    figure = reader.figure("tracks-1")
    plan, side, level = figure.locator(".plot").all()[:3]
    drawn = [row for row in table(results("campaign") / "figures/tracks-1.csv") if row["series"] == "hover"]
    third = next(row for row in drawn if row["hover"] == "3" and row["time_s"])
    reader.choose(side, float(third["time_s"]), float(third["up_m"]))
    place = figure.locator(".place")
    assert "hover: 3 · flags: excluded · recording: V-VH/capture.sigmf-collection" in place.inner_text()
    assert f"sample_start: {hovers[2]['sample_start']} " in place.inner_text()
    half_s = float(hovers[2]["duration_s"]) / 2 + 10
    assert reader.span(level) == pytest.approx(
        [float(third["time_s"]) + sign * half_s for sign in (-1, 1)], abs=0.1
    )
    # Seen from above, the two overhead hovers lie in one place, and take turns.
    visited = set()
    for _ in range(2):
        reader.choose(plan, 0, 0)
        visited.add(re.search(r"hover: (\d+)", place.inner_text())[1])
        assert reader.span(level)[0] > float(third["time_s"]) + half_s
    assert visited == {"9", "10"}


def test_a_place_on_a_route_leads_to_its_level(read, results):
    reader = read("survey")
    figure, point = reader.figure("route-0"), table(results("survey") / "figures/route-0.csv")[0]
    above, _, level = figure.locator(".plot").all()
    reader.choose(above, float(point["east_m"]), float(point["north_m"]))
    assert f"flight: {MARKUP} " in figure.locator(".place").inner_text()
    assert reader.span(level) == pytest.approx([-10, 10], abs=3)


def test_one_bad_window_in_forty_thousand_can_be_pointed_at(read, results):
    reader = read("analyze")
    figure = reader.figure("over-time")
    level = figure.locator(".plot").first
    said = readout(reader, figure, level, DROPPED * WINDOW / RATE_HZ, -50)
    assert float(said[1].rpartition(" ")[2]) == pytest.approx(DROPPED * WINDOW / RATE_HZ, abs=0.01)
    reader.page.mouse.move(0, 0)
    flags = table(results("analyze") / "windows.csv")[BURST]["flags"]
    assert flags and readout(reader, figure, level, BURST * WINDOW / RATE_HZ, 0.4)[-1] == f"flags: {flags}"


def test_a_finger_scrolls_past_a_figure(results, browser):
    reader = Reader(browser, results("analyze") / "report.html", PHONE)
    plot = reader.figure("over-time").locator(".plot").first
    whole, _, top = reader.span(plot), reader.pixel(plot, 0, 0), reader.page.evaluate("scrollY")
    reader.drag(plot, (100, -45), (110, -5))
    assert reader.span(plot) == whole and reader.page.evaluate("scrollY") > top + 30


@pytest.mark.parametrize("printing", [False, True], ids=["without JavaScript", "in print"])
def test_the_printed_figures_stand_in(results, browser, printing):
    reader = Reader(browser, results("campaign") / "report.html", java_script_enabled=printing)
    if printing:
        reader.page.emulate_media(media="print")
        reader.page.set_viewport_size({"width": 718, "height": 1000})  # A4, less its margins
    pictures = reader.page.locator("figure img:visible").all()
    assert len(pictures) == len(list(results("campaign").glob("figures/*.png"))) > 10
    assert all(picture.bounding_box()["height"] > 100 for picture in pictures)
    assert reader.page.locator(".live:visible").count() == 0
    assert reader.page.locator("h1").inner_text() == MARKUP
    right = max(
        box["x"] + box["width"] for each in reader.page.locator("table").all() if (box := each.bounding_box())
    )
    assert right <= reader.page.viewport_size["width"] and reader.faults == []


@pytest.mark.parametrize(("command", "name"), [("campaign", "tracks-1"), ("survey", "route-0")])
def test_the_readout_leaves_the_samples_of_a_place_in_sight(read, results, command, name):
    reader, rows = read(command), table(results(command) / f"figures/{name}.csv")
    figure, place = reader.figure(name), next(row for row in rows if row["series"] in ("hover", "points"))
    above, *zoomed = figure.locator(".plot").all()[:3]
    reader.choose(above, float(place["east_m"]), float(place["north_m"]))
    assert figure.locator(".place").is_visible()
    edges = "each => each.getBoundingClientRect().toJSON()"
    own = figure.locator(".readout").evaluate(edges)
    for box in (plot.evaluate(edges) for plot in zoomed):
        assert own["right"] <= box["left"] or own["bottom"] <= box["top"]


def test_dollar_signs_are_not_mathematics(results, browser, tmp_path):
    chart = read_chart(results("campaign") / "figures/prediction-error.json")
    chart.panels[0].ynames = ["$x^2$ a", *chart.panels[0].ynames[1:]]
    report = Report("", "", tmp_path, FigureStyle(formats=("png",)), simulated=True)
    report.figure(chart, "", name="odd", data={})
    report.finish({})
    reader = Reader(browser, tmp_path / "report.html")
    reader.page.on("console", lambda said: reader.faults.append(said.text))
    figure = reader.figure("odd")
    assert figure.locator("g.ytick").first.text_content() == "$x^2$ a"
    # plotly complains only once, which may be before anyone listens.
    assert reader.faults == [] and not figure.locator(".plot").evaluate("plot => plot._context.typesetMath")
