"""Run by `test_multipath` under Xvfb: moves the echo from 14 to 30 us, and reads the screen."""

import json
import os
import sys

import on_screen
from PyQt5 import Qt

# The plot spans -6 to 54 us. The echo peaks at -27 dBFS.
PLACES = [((us + 5) / 60, (us + 7) / 60) for us in (14, 30)]


def peaks(graph):
    found = []
    for place in PLACES:
        on_screen.PLOTS["profile_plot"] = (on_screen.BLUE, (-100, -10), (-34, -22), place)
        found.append(on_screen.shows_step(graph, "profile_plot"))
    return found


if __name__ == "__main__":
    sys.path.insert(0, "")
    import dashboard_multipath as module

    app, seen = Qt.QApplication([]), []
    graph = module.dashboard_multipath()
    module.snippets_main_after_init(graph)
    graph.start()
    graph.show()
    for index, echo_us in enumerate((14, 30)):
        graph.set_echo_us(echo_us)
        on_screen.draw_until(lambda index=index: peaks(graph) == [index == 0, index == 1], 30)
        seen.append(peaks(graph))
    on_screen.draw_until(lambda: False, 0.5)
    label = next(each.text() for each in graph.findChildren(Qt.QLabel) if "spread" in each.text())
    Qt.QApplication.primaryScreen().grabWindow(0).save("screen.png")
    graph.stop()
    graph.wait()
    print(json.dumps({"peaks": seen, "label": label}), flush=True)
    os._exit(0)
