"""The route and the map for other programs: GeoJSON for QGIS, and KML for Google Earth."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymap3d

from skysounder.flight import Position
from skysounder.flight.kml import document, placemark, shape, tag
from skysounder.models.sightlines import spread_rows
from skysounder.survey.mapping import MapGrid, MapLayer
from skysounder.survey.series import Flown

MAP_FORMAT = "skysounder-map/1"
MAX_POINTS = 20_000

# Viridis, from dark for weak to light for strong, as in the report.
_RAMP = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)])
_SHADES = 16
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2  # anticlockwise, as GeoJSON asks


@dataclass(frozen=True, eq=False)
class Atlas:
    """The maps of a transmitter that stayed at ``origin``. ``layers`` is by channel, then height."""

    origin: Position
    grid: MapGrid
    layers: dict[int, list[MapLayer]]

    def cells(self, layers: Sequence[MapLayer]) -> Iterator[tuple[tuple[int, int], list[list[float]]]]:
        """The index, and the outline in longitude and latitude, of each cell that ``layers`` colour."""
        rows, columns = np.nonzero(np.isfinite([layer.level_db for layer in layers]).any(axis=0))
        east_m, north_m = (
            centres_m[:, None] + self.grid.cell_m * corners
            for centres_m, corners in zip(
                (self.grid.east_m[columns], self.grid.north_m[rows]), _CORNERS.T, strict=True
            )
        )
        latitude, longitude, _ = pymap3d.enu2geodetic(
            east_m, north_m, 0 * east_m, self.origin.latitude, self.origin.longitude, 0.0
        )
        outlines = (
            np.stack([longitude, latitude], axis=-1).reshape(len(rows), len(_CORNERS), 2).round(7).tolist()
        )
        return zip(zip(rows, columns, strict=True), outlines, strict=True)


def _path(flown: Flown, flights: int) -> tuple[np.ndarray, list[list[float]]]:
    rows = spread_rows(len(flown), max(MAX_POINTS // flights, 2))
    return rows, np.column_stack([flown.points["longitude"], flown.points["latitude"]])[rows].round(
        7
    ).tolist()


def _rounded(value: float) -> float | None:
    return round(float(value), 2) if math.isfinite(value) else None


def _feature(geometry: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": geometry, "coordinates": coordinates},
        "properties": properties,
    }


def geojson(name: str, flights: Sequence[Flown], atlas: Atlas | None, simulated: bool) -> str:
    """Features of the ``kind`` cell, route, point and transmitter. Heights are among their properties."""
    features = []
    for layers in zip(*atlas.layers.values(), strict=True) if atlas else ():
        assert atlas is not None
        for at, outline in atlas.cells(layers):
            values = {
                f"{column}_{channel}": _rounded(getattr(layer, column)[at])
                for channel, layer in zip(atlas.layers, layers, strict=True)
                for column in ("level_db", "sigma_db")
            }
            features.append(
                _feature("Polygon", [outline], kind="cell", height_m=round(layers[0].height_m, 2), **values)
            )
    for flown in flights:
        rows, path = _path(flown, len(flights))
        if len(path) > 1:
            features.append(_feature("LineString", path, kind="route", flight=flown.flight.name))
        columns = {"height_m": flown.points["height_m"]} | {
            f"level_db_{channel}": flown.level_db(channel) for channel in range(len(flown.channels))
        }
        for row, place in zip(rows, path, strict=True):
            values = {column: _rounded(values[row]) for column, values in columns.items()}
            features.append(_feature("Point", place, kind="point", flight=flown.flight.name, **values))
    if atlas:
        origin = atlas.origin
        features.append(
            _feature(
                "Point", [origin.longitude, origin.latitude], kind="transmitter", height_m=origin.height_m
            )
        )
    for feature in features if simulated else ():
        feature["properties"]["simulated"] = True
    head = {"type": "FeatureCollection", "format": MAP_FORMAT, "name": name, "simulated": simulated}
    return json.dumps(head | {"features": features}, allow_nan=False) + "\n"


def kml(name: str, flights: Sequence[Flown], atlas: Atlas | None, simulated: bool) -> str:
    """A folder for each channel and height, of which the first is shown. All is draped on the ground."""
    styles, parts = [], []
    for shade, at in enumerate(np.linspace(0, len(_RAMP) - 1, _SHADES)):
        red, green, blue = (round(float(np.interp(at, range(len(_RAMP)), part))) for part in _RAMP.T)
        fill = tag("PolyStyle", tag("color", f"c0{blue:02x}{green:02x}{red:02x}"), tag("outline", 0))
        styles.append(f'<Style id="shade{shade}">{fill}</Style>')
    for flown in flights:
        path = _path(flown, len(flights))[1]
        parts.append(placemark(flown.flight.name, shape("LineString" if len(path) > 1 else "Point", path)))
    if atlas:
        place = shape("Point", [(atlas.origin.longitude, atlas.origin.latitude)])
        parts += [placemark("Transmitter", place), *_folders(atlas)]
    return document(name + " (simulated)" * simulated, MAP_FORMAT, parts, styles)


def _folders(atlas: Atlas) -> Iterator[str]:
    shown = tag("visibility", 1)
    for channel, layers in atlas.layers.items():
        for layer in (layer for layer in layers if np.isfinite(layer.level_db).any()):
            low_db, high_db = (end([layer.level_db for layer in layers]) for end in (np.nanmin, np.nanmax))
            shades = np.rint((layer.level_db - low_db) / max(high_db - low_db, 1e-9) * (_SHADES - 1))
            cells = [
                tag(
                    "Placemark",
                    shown,
                    tag("description", f"{layer.level_db[at]:.1f} dB, sigma {layer.sigma_db[at]:.1f} dB"),
                    tag("styleUrl", f"#shade{shades[at]:.0f}"),
                    shape("Polygon/outerBoundaryIs/LinearRing", outline),
                )
                for at, outline in atlas.cells([layer])
            ]
            name = tag("name", f"Channel {channel} at {layer.height_m:.0f} m")
            scale = tag("description", f"Level, from {low_db:.1f} dB (purple) to {high_db:.1f} dB (yellow)")
            yield tag("Folder", name, shown, scale, "\n".join(cells))
            shown = tag("visibility", 0)
