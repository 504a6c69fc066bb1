"""What a page needs to draw its figures in a browser: plotly.js, and their descriptions."""

import base64
import gzip
import json
from collections.abc import Sequence
from functools import cache
from importlib import resources, util
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from skysounder.errors import InputError
from skysounder.figures.description import Chart

_DIGITS, _LONG = 5, 100


def _packed(content: bytes, level: int) -> str:
    """A third of the size, and no letter of it can end the element that holds it."""
    return base64.b64encode(gzip.compress(content, level, mtime=0)).decode()


@cache
def _library() -> tuple[str, str]:
    """Its licence notice, and itself. The Python package is only where it is kept, and is not imported."""
    if not (spec := util.find_spec("plotly")) or not spec.origin:
        raise InputError("a report needs plotly, which is missing", remedy="run 'pip install plotly'")
    script = Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_bytes()
    return " ".join(script.partition(b"*/")[0].decode().replace("*", "").strip("/").split()), _packed(
        script, 2
    )


def _described(chart: Chart) -> dict[str, Any]:
    document = chart.document(_DIGITS)
    for panel, entry in zip(chart.panels, document["panels"], strict=True):
        entry["limits"] = {axis: chart.limits(panel, axis) for axis in "xy"}
        if panel.colours:
            colours = matplotlib.colormaps[panel.colours.cmap]
            entry["colours"]["stops"] = [
                [at, matplotlib.colors.to_hex(colours(at))] for at in np.linspace(0, 1, 9).tolist()
            ]
    return document


def _joined(charts: Sequence[Chart]) -> str:
    """A long column that several marks have, such as a flight's times, is given once: by its number."""
    as_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    documents = list(map(_described, charts))
    columns: dict[str, int] = {}
    for mark in (mark for chart in documents for panel in chart["panels"] for mark in panel["marks"]):
        for name in ("x", "y", "time_s"):
            if len(mark.get(name) or ()) > _LONG:
                mark[name] = columns.setdefault(as_json(mark[name]), len(columns))
    return f'{{"charts":{as_json(documents)},"columns":[{",".join(columns)}]}}'


def scripts(charts: Sequence[Chart]) -> dict[str, str]:
    """The template's fields."""
    notice, library = _library()
    own = resources.files("skysounder_apps.reports").joinpath("templates/figures.js")
    return {
        "notice": notice,
        "library": library,
        "charts": _packed(_joined(charts).encode(), 6),
        "own": _packed(own.read_bytes(), 6),
    }
