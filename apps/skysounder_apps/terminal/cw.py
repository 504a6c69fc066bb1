"""A ``summary.json`` as a table for people, in the terminal and in the report. It also runs on the radio."""

import math
import textwrap
from collections.abc import Container, Mapping, Sequence
from typing import Any

from skysounder.cautions import Caution
from skysounder_apps.terminal import number, print_table, say
from skysounder_apps.terminal.cautions import grouped, warn_of

Document = Mapping[str, Any]


def _k(value_db: float | None, measured: bool, decimals: int = 2) -> str:
    # JSON has no -inf: a K that was measured and has no value is Rayleigh.
    return (
        "Rayleigh" if value_db == -math.inf or (value_db is None and measured) else number(value_db, decimals)
    )


def _has_tone(channel: Document) -> bool:
    return channel["samples_used"] > 1 and "no_tone" not in channel["flags"]


def _interval(interval_db: Sequence[float | None] | None) -> str:
    low, high = interval_db or (None, None)
    if high is None:
        return "-" if low is None else f"over {low:.2f}"
    return f"up to {high:.2f}" if low is None else f"{low:.2f} to {high:.2f}"


def corrected_k_text(channel: Document, decimals: int = 2) -> str:
    """The noise-corrected K, or its lower bound."""
    bound = channel["k_lower_bound_db"]
    if bound is not None:
        return f"over {bound:.1f}"
    return _k(channel["k_corrected_db"], _has_tone(channel) and channel["k_db"] is None, decimals)


def _fast_fading_rows(entries: Sequence[Document]) -> list[list[str]]:
    """A capture's summary has none."""
    labels = {
        "doppler_spread_hz": "Doppler spread, rms (Hz)",
        "crossing_rate_hz": "Crossings of the rms level (1/s)",
    }
    rows = [
        [label, *(number(entry[key]) for entry in entries)]
        for key, label in labels.items()
        if any(entry[key] for entry in entries)
    ]
    if len(rows) < len(labels) and any(entry["reason"] for entry in entries):
        rows.append(["Fast fading left out", *(entry["reason"] or "-" for entry in entries)])
    return rows


def channel_table(document: Document) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the per-channel values, with one column per channel."""
    channels = document["channels"]

    def row(label: str, key: str, decimals: int = 2, scale: float = 1) -> list[str]:
        return [label, *(number(None if c.get(key) is None else c[key] * scale, decimals) for c in channels)]

    rows = [
        row("RSS (dBFS)", "rss_dbfs"),
        *([row("RSS (dBm)", "rss_dbm")] if any(c["rss_dbm"] is not None for c in channels) else []),
        row("Tone (Hz)", "tone_hz", 1),
        row("SNR (dB)", "snr_db", 1),
        ["K, noise removed (dB)", *map(corrected_k_text, channels)],
        ["K, 95 % interval (dB)", *(_interval(c.get("k_corrected_interval_db")) for c in channels)],
        ["K, raw, pooled (dB)", *(_k(c["k_db"], _has_tone(c)) for c in channels)],
        [
            "K, raw, median of windows (dB)",
            *(_k(c["k_window_median_db"], _has_tone(c) and document["windows"] > 0) for c in channels),
        ],
        row("Coherence time (ms)", "coherence_time_s", 1, 1000),
        row("Independent samples", "independent_samples", 0),
        row("Spread within the record (dB)", "shadowing_corrected_db"),
        *_fast_fading_rows(document.get("fast_fading", ())),
        ["Flags", *(", ".join(c["flags"]) or "none" for c in channels)],
    ]
    return ["", *(f"channel {index}" for index in range(len(channels)))], rows


def narrowing_sentence(document: Document) -> str:
    narrowing = document["narrowing"]
    rates = f"{narrowing['sample_rate_hz']:.10g} to {document['sample_rate_hz']:.6g} S/s"
    low_hz, high_hz = (narrowing["centre_hz"] + side * narrowing["bandwidth_hz"] / 2 for side in (-1, 1))
    return f"Narrowed from {rates}, keeping {low_hz:+.0f} to {high_hz:+.0f} Hz"


def pair_sentence(document: Document) -> str:
    """XPD and correlation in one line; empty for a single channel."""
    if len(document["channels"]) < 2:
        return ""
    co, cross = document["settings"]["pair"]
    if document["xpd_db"] is not None:
        xpd = f"{document['xpd_db']:.2f} dB"
    elif document["xpd_bound_db"] is not None:
        side = "over" if "no_tone" in document["channels"][cross]["flags"] else "under"
        xpd = f"{side} {document['xpd_bound_db']:.1f} dB"
    else:
        xpd = "unknown"
    rho, corrected = (number(document[key]) for key in ("rho", "rho_corrected"))
    corrected = "unknown" if document["rho_corrected"] is None else corrected
    raw = "" if document["rho"] is None else f" ({rho} with the noise)"
    return f"XPD of channel {co} over {cross}: {xpd}. Envelope correlation: {corrected}{raw}."


def warn_of_summary(cautions: Sequence[Caution], shown: Container[Caution], about: object) -> None:
    """A summary's cautions on stderr. The flags are left to `print_summary`, and to the JSON."""
    from skysounder.dsp import FLAG_MEANINGS

    warn_of((caution for caution in cautions if caution.code not in FLAG_MEANINGS), shown, about=about)


def print_summary(document: Document) -> None:
    """The table, the pair's values and the flags, on stdout."""
    print_table(*channel_table(document))
    flags = grouped(Caution(**entry) for entry in document["cautions"] if entry["code"] in document["flags"])
    for text in filter(None, [pair_sentence(document), *(f"{flag.code}: {flag}." for flag in flags)]):
        say()
        for line in textwrap.wrap(text, 100, subsequent_indent="  "):
            say(line)
