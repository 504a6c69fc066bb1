"""Run by `test_screen` under Xvfb: opens flowgraphs in Companion, and prints their layouts and the help."""

import json
import os
import sys

import gi


def layout(graph):
    graph.update()
    boxes = {}
    for block in graph.blocks:
        left, top = block.coordinate
        boxes[block.name] = [left, top, left + block.width, top + block.height]
    return {"errors": graph.get_error_messages(), "connections": len(graph.connections), "boxes": boxes}


def report(application):
    blocks, pages = application.platform.blocks, application.main_window.get_pages()
    helps = {key: block.documentation for key, block in blocks.items() if key.startswith("skysounder_")}
    layouts = {os.path.basename(page.file_path): layout(page.flow_graph) for page in pages}
    print("\n" + json.dumps({"help": helps, "layouts": layouts}), file=sys.__stdout__, flush=True)


def main():
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gnuradio import gr
    from gnuradio.grc.gui.Platform import Platform

    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    platform._docstring_extractor.wait()
    from gnuradio.grc.gui.Application import Application  # it cannot be imported before the platform

    application = Application(sys.argv[1:], platform)
    application.connect_after("activate", report)
    application.connect_after("activate", lambda _: os._exit(0))
    application.run([])


if __name__ == "__main__":
    main()
