"""The outcome of `select` as text for people."""

import math

import numpy as np

from skysounder.studies.selection import SelectionStudy
from skysounder_apps.terminal import TextTable, number

LETTERS = {"model": "M", "recentred": "R", "weighted": "W", "argmax": "A"}
_SHADES = "#*+-."
_SHADE_DB = 6
_MAX_MAP_BEAMS = 32


def headline(study: SelectionStudy) -> str:
    """The sweep in one line."""
    sweep = study.sweep
    return (
        f"{study.source}{' (simulated)' if study.simulated else ''}, sweep {sweep.sweep_id}: "
        f"{len(sweep.decoded())} readings at {study.link.distance_m:.4g} m"
    )


def verdict(study: SelectionStudy) -> str:
    """The answer in one line."""
    c = study.chosen
    pair = f"tx beam {c.tx_beam} ({c.tx_deg:g} deg) and rx beam {c.rx_beam} ({c.rx_deg:g} deg)"
    return f"use {pair}, by the method '{c.method}'"


def table(study: SelectionStudy, *, lettered: bool = False) -> TextTable:
    """Each method's pair, its level and its predicted means. ``lettered`` adds its mark on `text_map`."""
    unit = "dBm" if study.sweep.has_power else "dB"
    header = ["method", "tx beam", "tx deg", "rx beam", "rx deg"]
    header += [f"swept {unit}", f"mean {unit}", "hover loss dB", "total dB"]
    rows = [
        [
            f"{LETTERS[method]} {method}" if lettered else method,
            *(c.tx_beam, f"{c.tx_deg:g}", c.rx_beam, f"{c.rx_deg:g}"),
            *(number(c.measured_db, 1), number(c.fit.peak_db - c.predicted.hover_db, 1)),
            *(number(c.predicted.hover_db, 1), number(c.predicted.total_db, 1)),
        ]
        for method, c in study.choices.items()
    ]
    return TextTable(header, rows)


def explanation(study: SelectionStudy) -> list[str]:
    """What the predictions rest on."""
    fit, link = study.chosen.fit, study.link
    explained = (
        "" if math.isnan(fit.explained) else f"; the patterns explain {fit.explained:.0%} of the sweep"
    )
    sigmas = ", ".join(f"{sigma:.2g}" for sigma in link.sigma_m)
    return [
        f"beam centre: tx {fit.tx_offset_deg:.1f} deg, rx {fit.rx_offset_deg:.1f} deg{explained}",
        f"motion: {link.tx.hover.name}; deviations {sigmas} m along, sideways and up",
        f"positions: {study.positions}; angle sign {fit.angle_sign:+d}, {fit.sign_check}",
        f"total: hover loss + free space {link.free_space_db:.1f} dB at {link.frequency_hz / 1e9:g} GHz "
        f"+ airframe {link.airframe_db:g} dB",
    ]


def text_map(study: SelectionStudy) -> list[str]:
    """The beam-pair map in characters; of a large sweep, the part around the chosen pair."""
    tx_deg, rx_deg, level_db = study.sweep.level_map()
    below_db = np.nanmax(level_db) - level_db
    letters = {
        (_index(tx_deg, choice.tx_deg), _index(rx_deg, choice.rx_deg)): LETTERS[choice.method]
        for choice in (*reversed(study.choices.values()), study.chosen)
    }
    rows, columns = _window(tx_deg, study.chosen.tx_deg), _window(rx_deg, study.chosen.rx_deg)
    lines = []
    for i in rows[::-1]:
        cells = (letters.get((i, j)) or _shade(below_db[i, j]) for j in columns)
        lines.append(f"{tx_deg[i]:6g} | {' '.join(cells)} |")
    left, right = f"{rx_deg[columns[0]]:g}", f"{rx_deg[columns[-1]]:g}"
    steps = "  ".join(f"{mark} {_SHADE_DB * (i + 1)}" for i, mark in enumerate(_SHADES[:-1]))
    return [
        "tx deg",
        *lines,
        f"{'':9}{left} {right:>{max(1, 2 * len(columns) - 2 - len(left))}}  rx deg",
        f"{'':9}dB below the best, up to:  {steps}  {_SHADES[-1]} more; blank: not decoded",
    ]


def _shade(below_db: float) -> str:
    return " " if math.isnan(below_db) else _SHADES[min(int(below_db // _SHADE_DB), len(_SHADES) - 1)]


def _index(angles_deg: np.ndarray, angle_deg: float) -> int:
    return int(np.abs(angles_deg - angle_deg).argmin())


def _window(angles_deg: np.ndarray, centre_deg: float) -> range:
    first = max(
        0, min(_index(angles_deg, centre_deg) - _MAX_MAP_BEAMS // 2, angles_deg.size - _MAX_MAP_BEAMS)
    )
    return range(first, min(first + _MAX_MAP_BEAMS, angles_deg.size))
