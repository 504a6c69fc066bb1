"""The beam-pair map of a sweep."""

from typing import Any

import numpy as np

from skysounder.beams import Sweep
from skysounder.figures.description import Colours, Panel

MAP_RANGE_DB = 30.0


def _cells(swept_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cell edges, and each beam's cell. Where a whole beam is missing, an empty cell keeps the scale."""
    steps = np.diff(swept_deg)
    half = (np.median(steps) if steps.size else 1.0) / 2
    edges, cells = [swept_deg[0] - half], []
    for angle, step in zip(swept_deg, [*steps, 2 * half], strict=True):
        cells.append(len(edges) - 1)
        edges += [angle + half, angle + step - half] if step > 3 * half else [angle + step / 2]
    return np.array(edges), np.array(cells)


def draw_map(axes: Panel, sweep: Sweep) -> None:
    """Draw each pair's level relative to the strongest; one that was not decoded stays grey."""
    tx_deg, rx_deg, level_db = sweep.level_map()
    (tx_edges, rows), (rx_edges, columns) = _cells(tx_deg), _cells(rx_deg)
    grid = np.full((tx_edges.size - 1, rx_edges.size - 1), np.nan)
    grid[np.ix_(rows, columns)] = level_db - np.nanmax(level_db)
    colours = Colours("Level against the best pair (dB)", -MAP_RANGE_DB, 0)
    axes.cells(rx_edges, tx_edges, grid, colours, color="#e9e9e9")
    axes.set(xlabel="Receive beam (deg)", ylabel="Transmit beam (deg)")


def map_columns(sweeps: list[Sweep]) -> dict[str, Any]:
    """The readings behind some maps, for a figure's CSV file."""
    return {
        "sweep_id": [sweep.sweep_id for sweep in sweeps for _ in range(len(sweep))],
        **{
            name: np.concatenate([getattr(s, name) for s in sweeps])
            for name in ("tx_deg", "rx_deg", "level_db")
        },
    }
