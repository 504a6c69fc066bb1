"""Run by `test_screen` under Xvfb: steps each dashboard's channel, and reads the plots from the screen.

The stream is held 0.5 s of samples after the step, so a slow machine changes nothing.
"""

import importlib
import json
import os
import sys
import time

import numpy as np
from PyQt5 import Qt

from skysounder.blocks._runtime.pacing import Pacer

STEP_SAMPLE, ALLOWED_SAMPLES = 48_000, 16_000
BEFORE = {"k_db": 5, "xpd_db": 6, "correlation": -0.5, "offset_hz": 1000, "snr_db": 60, "doppler_hz": 500}
AFTER = BEFORE | {"k_db": 25, "xpd_db": 25, "correlation": 0.95, "offset_hz": 8000}
BLUE, RED, GREEN = (0, 0, 255), (255, 0, 0), (0, 100, 0)
NEWEST = (0.96, 1.0)
# Each plot's curve, its axis, and the part of the plot that only the new values reach.
PLOTS = {
    "rss_plot": (RED, (-80, 0), (-48, -42), NEWEST),
    "k_plot": (BLUE, (-10, 40), (22, 28), NEWEST),
    "xpd_plot": (GREEN, (-10, 30), (23, 27), NEWEST),
    "rho_plot": (GREEN, (-1, 1), (0.7, 1), NEWEST),
    "spectrum": (BLUE, (-120, 0), (-40, -15), (0.72, 0.78)),
}


def shows_step(graph, plot):
    colour, axis, values, times = PLOTS[plot]
    widgets = getattr(graph, f"_{plot}_win").findChildren(Qt.QWidget)
    (canvas,) = (widget for widget in widgets if widget.inherits("QwtPlotCanvas"))
    corner, (width, height) = canvas.mapToGlobal(Qt.QPoint()), (canvas.width(), canvas.height())
    shot = Qt.QApplication.primaryScreen().grabWindow(0, corner.x(), corner.y(), width, height)
    image = shot.toImage().convertToFormat(Qt.QImage.Format_RGBA8888)
    pixels = np.frombuffer(image.bits().asstring(4 * width * height), np.uint8).reshape(height, width, 4)
    bottom, top = np.interp(values, axis, (height, 0)).astype(int)
    part = pixels[top:bottom, int(times[0] * width) : int(times[1] * width), :3]
    return bool((abs(part.astype(int) - colour).max(axis=2) < 40).any())


class Gate:
    """Stands in for the pacer. It never catches up, and holds back a chunk that would go beyond `limit`."""

    def __init__(self):
        self.passed, self.limit, self.is_holding = 0, STEP_SAMPLE, False

    def admit(self, count):
        while self.passed + count > self.limit:
            self.is_holding = True
            time.sleep(0.005)
        self.passed, self.is_holding = self.passed + count, False
        time.sleep(count / 32_000)


def draw_until(condition, timeout_s):
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        Qt.QApplication.processEvents()
        time.sleep(0.02)


def show(name):
    module = importlib.import_module(name)
    graph = getattr(module, name)()
    module.snippets_main_after_init(graph)
    turn(graph, BEFORE)
    graph.start()
    if hasattr(module, "snippets_main_after_start"):
        module.snippets_main_after_start(graph)
    graph.show()
    return graph


def turn(graph, values):
    for name, value in values.items():
        if hasattr(graph, "channel"):  # the others replay a recording of the same step
            getattr(graph, f"set_{name}")(value)


def step(name):
    gate = Gate()
    Pacer.wait_for = gate.admit
    graph = show(name)
    draw_until(lambda: gate.is_holding, 60)
    draw_until(lambda: False, 0.3)
    before = [plot for plot in wanted(name) if shows_step(graph, plot)]
    turn(graph, AFTER)
    gate.limit = gate.passed + ALLOWED_SAMPLES
    draw_until(lambda: all(shows_step(graph, plot) for plot in wanted(name)), 15)
    after = [plot for plot in wanted(name) if shows_step(graph, plot)]
    gate.limit = np.inf
    graph.stop()
    graph.wait()
    graph.hide()
    return graph, {"before": before, "after": after}


def wanted(name):
    """The saved dashboard lacks what keeps the spectrum live, which is no block of ours."""
    return [plot for plot in PLOTS if (name, plot) != ("saved_dashboard", "spectrum")]


if __name__ == "__main__":
    sys.path.insert(0, "")
    app = Qt.QApplication([])
    stepped = {name: step(name) for name in sys.argv[1:]}
    print(json.dumps({name: seen for name, (_, seen) in stepped.items()}), flush=True)
    os._exit(0)  # at exit, Python may free the QApplication before the Qt sinks
