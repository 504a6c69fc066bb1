"""Opens a report from its file in a real Chromium that has no network, and uses it as a reader would."""

import shutil
from contextlib import contextmanager

DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}
_QUIET = ["--disable-background-networking", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
# Where on the screen a panel shows a pair of values.
_PIXEL = """(plot, [x, y]) => {
    const box = plot.getBoundingClientRect(), {xaxis, yaxis} = plot._fullLayout;
    return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
}"""


class NoBrowserError(Exception):
    pass


@contextmanager
def chromium():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        raise NoBrowserError("playwright is not installed") from None
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise NoBrowserError("chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


class Reader:
    """``faults`` gathers the console's complaints, uncaught errors, dialogs and any request for more."""

    def __init__(self, browser, path, device=DESKTOP, **options):
        self.context = browser.new_context(offline=True, reduced_motion="reduce", **device, **options)
        self.page, self.by_touch, self.faults = self.context.new_page(), "has_touch" in device, []
        page, url = self.page, path.absolute().as_uri()
        page.set_default_timeout(60_000)
        page.on("console", lambda said: said.type in ("error", "warning") and self.faults.append(said.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith((url, "data:", "blob:")) or self.faults.append(r.url))
        page.goto(url)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("html[data-ready]", state="attached")

    def figure(self, name):
        """Scroll to it, and wait until it is drawn."""
        figure = self.page.locator(f'[id="figures/{name}"]')
        figure.evaluate("figure => figure.scrollIntoView()")
        figure.locator("[data-drawn]").wait_for()
        return figure

    def names(self):
        return self.page.locator("figure").evaluate_all("all => all.map(figure => figure.id.split('/')[1])")

    def pixel(self, plot, x, y):
        plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
        return plot.evaluate(_PIXEL, [x, y])

    def point(self, plot, x, y):
        """Rest the mouse there, or tap."""
        at = self.pixel(plot, x, y)
        if self.by_touch:
            self.page.touchscreen.tap(*at)
        else:
            self.page.mouse.move(*at, steps=2)

    def press(self, element):
        element.tap() if self.by_touch else element.click()

    def choose(self, plot, x, y):
        self.point(plot, x, y)
        if not self.by_touch:
            self.page.locator(".readout:visible").wait_for()
            self.page.mouse.down()
            self.page.mouse.up()
        self.page.wait_for_timeout(400)  # a second one sooner would be a double click

    def drag(self, plot, start, end):
        (x0, y0), (x1, y1) = self.pixel(plot, *start), self.pixel(plot, *end)
        path = [(x0 + (x1 - x0) * step / 4, y0 + (y1 - y0) * step / 4) for step in range(5)]
        if not self.by_touch:
            self.page.mouse.move(x0, y0)
            self.page.mouse.down()
            self.page.mouse.move(x1, y1, steps=4)
            self.page.mouse.up()
            return
        send = self.context.new_cdp_session(self.page).send
        for index, (x, y) in enumerate(path):
            kind = "touchMove" if index else "touchStart"
            send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
        send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def span(self, plot):
        """The x axis's ends, once the page has had two frames to settle."""
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        return plot.evaluate("plot => plot._fullLayout.xaxis.range")
