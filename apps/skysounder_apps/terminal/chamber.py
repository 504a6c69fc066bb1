"""The chamber's results in words and figures, for the terminal and the report."""

from typing import Any

from skysounder_apps.terminal import number

_COLUMNS = {
    "mean loss (dB)": ("body_loss", "mean_db"),
    "worst loss (dB)": ("body_loss", "max_db"),
    "at (deg)": ("body_loss", "max_azimuth_deg"),
    "mean XPD (dB)": ("xpd", "mean_db"),
    "least XPD (dB)": ("xpd", "min_db"),
}


def mount_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and one row per mount."""
    rows = [
        [mount["mount"]]
        + [
            number((mount[part] or {}).get(key), 1 if key.endswith("deg") else 2)
            for part, key in _COLUMNS.values()
        ]
        for mount in summary["mounts"]
    ]
    return ["mount", *_COLUMNS], rows


def difference_sentences(summary: dict[str, Any]) -> list[str]:
    """How far each two mounts are apart."""
    return [
        "The mounts {} and {} differ by up to {:.2f} dB on VV.".format(*pair["mounts"], pair["max_db"])
        for pair in summary["differences"]
    ]
