"""The chamber's results in words and figures, for the terminal and the report."""

from typing import Any

from skysounder.flight.chamber_files import Plane
from skysounder_apps.terminal import number

_PLANE = {"frequency_hz": ("frequency (GHz)", 1e9), "elevation_deg": ("elevation (deg)", 1.0)}
_COLUMNS = {
    "mean loss (dB)": ("body_loss", "mean_db"),
    "worst loss (dB)": ("body_loss", "max_db"),
    "at (deg)": ("body_loss", "max_azimuth_deg"),
    "mean XPD (dB)": ("xpd", "mean_db"),
    "least XPD (dB)": ("xpd", "min_db"),
}


def _stated(summary: dict[str, Any]) -> list[str]:
    return [key for key in _PLANE if any(mount[key] is not None for mount in summary["mounts"])]


def mount_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header, and one row for each mount at each frequency and elevation."""
    stated = _stated(summary)
    rows = [
        [mount["mount"], *(f"{mount[key] / _PLANE[key][1]:.7g}" for key in stated)]
        + [
            number((mount[part] or {}).get(key), 1 if key.endswith("deg") else 2)
            for part, key in _COLUMNS.values()
        ]
        for mount in summary["mounts"]
    ]
    return ["mount", *(_PLANE[key][0] for key in stated), *_COLUMNS], rows


def difference_sentences(summary: dict[str, Any]) -> list[str]:
    """How far each two mounts are apart."""
    sentences = []
    for pair in summary["differences"]:
        (first, second), plane = pair["mounts"], str(Plane(pair["frequency_hz"], pair["elevation_deg"]))
        where = f" at {plane}" if plane else ""
        sentences.append(
            f"The mounts {first} and {second} differ by up to {pair['max_db']:.2f} dB on VV{where}."
        )
    return sentences
