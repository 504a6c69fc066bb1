"""The little of KML that our files for Google Earth need."""

from collections.abc import Iterable, Sequence
from xml.sax.saxutils import escape


def tag(path: str, *inside: object) -> str:
    """Nested elements around what is XML already. Thousands of cells make a tree of objects slow."""
    names = path.split("/")
    opened, closed = "".join(f"<{name}>" for name in names), "".join(f"</{name}>" for name in names[::-1])
    return opened + "".join(map(str, inside)) + closed


def shape(path: str, places: Iterable[Sequence[float]]) -> str:
    """Through longitudes and latitudes. Places with a third number are that far above the ground."""
    rows = [
        ",".join(f"{value:.{digits}f}" for value, digits in zip(at, (7, 7, 2), strict=False)) for at in places
    ]
    aloft = tag("extrude", 1) + tag("altitudeMode", "relativeToGround") if rows[0].count(",") == 2 else ""
    return tag(path, aloft, tag("coordinates", " ".join(rows)))


def placemark(name: str, *inside: str) -> str:
    return tag("Placemark", tag("name", escape(name)), *inside)


def document(name: str, file_format: str, parts: Iterable[str], styles: Iterable[str] = ()) -> str:
    """A whole file, with our tag for its format."""
    marked = tag("ExtendedData", f'<Data name="format">{tag("value", file_format)}</Data>')
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
    return (
        head + tag("Document", "\n".join([tag("name", escape(name)), *styles, marked, *parts])) + "</kml>\n"
    )
