"""The messages in a DataFlash log that Mission Planner turned into text, as arrays."""

import re
from collections.abc import Collection

import numpy as np

from skysounder.flight.logs.autopilot import Topic

_DEFINITION = re.compile(r'^[ "]*FMT"? *([,;\t])[ "]*\d+[ "]*\1[ "]*\d+[ "]*\1', re.MULTILINE | re.IGNORECASE)
_MAX_LINE_CHARACTERS = 4096


def is_text_log(head: str) -> bool:
    """Whether a message definition stands near the start of a text."""
    return bool(_DEFINITION.search(head))


def read_messages(text: str, names: Collection[str]) -> tuple[dict[str, Topic], int]:
    """As `dataflash.read_messages`. The text has its values in degrees and metres already."""
    match = _DEFINITION.search(text)
    separator = match[1] if match else ","
    wanted = re.compile(rf'^[ "]*(FMT|{"|".join(names)})[ "]*{separator}(.*)', re.MULTILINE | re.IGNORECASE)
    labels: dict[str, list[str]] = {}
    rows: dict[str, list[list[float]]] = {}
    last_cell: dict[str, str] = {}
    damaged = 0
    for line in wanted.finditer(text):
        name, body = line[1].upper(), line[2][:_MAX_LINE_CHARACTERS].replace('"', "").rstrip(f"{separator} ")
        if name == "FMT":
            cells = [cell.strip() for cell in re.split("[,;\t]", body)]
            if len(cells) > 4:
                labels.setdefault(cells[2].upper(), cells[4:])
        elif name in labels:
            cells = body.split(separator)
            if len(cells) > len(labels[name]):
                cells = body.split(", ")  # old releases wrote the decimal commas of the user's language
            cut_off = line.end() == len(text) and len(cells[-1]) < len(last_cell.get(name, ""))
            if len(cells) != len(labels[name]) or cut_off:
                damaged += 1
                continue
            last_cell[name] = cells[-1]
            rows.setdefault(name, []).append([*map(_number, cells), line.start()])
    return {
        name: dict(zip([*labels[name], "offset"], np.array(values).T, strict=True))
        for name, values in rows.items()
    }, damaged


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
