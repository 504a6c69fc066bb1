"""A sounding's ``summary.json`` for people, in the terminal and in the report. It also runs on the radio."""

from skysounder_apps.terminal import TextTable, number
from skysounder_apps.terminal.cw import Document


def sounding_lines(document: Document, waveform: object) -> list[str]:
    """What was measured, and how finely."""
    simulated = ", simulated" if document["simulated"] else ""
    lines = [
        f"{document['source']}: {document['snapshots']} snapshots of {document['settings']['periods']} "
        f"periods of the {waveform}{simulated}",
        f"At {document['sample_rate_hz'] / 1e6:.6g} MS/s the resolution is {document['resolution_ns']:.3g} "
        f"ns, and a period lasts {document['period_ns']:.0f} ns.",
    ]
    if document["reference"]:
        lines.append(f"The radios' response in {document['reference']} is removed.")
    if document["xpd_db"] is not None:
        lines.append(
            "XPD of channel {} over {}: {:.2f} dB.".format(*document["settings"]["pair"], document["xpd_db"])
        )
    return lines


def _spread_range(channel: Document) -> str:
    quantiles = channel["delay_spread_quantiles_ns"]
    return f"{quantiles['10']:.1f} to {quantiles['90']:.1f}" if quantiles else "-"


def _bandwidth(channel: Document, sample_rate_hz: float) -> str:
    if channel["coherence_bandwidth_hz"] is None:  # JSON has no infinity
        return f"over {sample_rate_hz / 1e6:.4g}" if channel["snapshots_used"] else "-"
    return f"{channel['coherence_bandwidth_hz'] / 1e6:.4g}"


def _k(channel: Document) -> str:
    is_lone = channel["paths"] == 1 and "diffuse" not in channel["flagged"]
    return "over " * is_lone + number(channel["k_db"], 1)


def echo_table(document: Document) -> TextTable:
    """The medians, with one column per channel."""
    channels, modulo_hz = document["channels"], document["offset_modulo_hz"]
    modulo = f", modulo {modulo_hz:.0f}" if modulo_hz else ""

    def row(label: str, key: str, decimals: int = 1, scale: float = 1) -> list[str]:
        return [label, *(number(None if c[key] is None else c[key] * scale, decimals) for c in channels)]

    return TextTable(
        ["Medians", *(f"channel {index}" for index in range(len(channels)))],
        [
            row("Delay spread, rms (ns)", "delay_spread_ns"),
            ["  10 to 90 % of snapshots", *map(_spread_range, channels)],
            row("Mean delay (ns)", "mean_delay_ns"),
            ["Coherence bandwidth (MHz)", *(_bandwidth(c, document["sample_rate_hz"]) for c in channels)],
            ["K, strongest path over the rest (dB)", *map(_k, channels)],
            row("Paths", "paths", 0),
            row("Power that they leave unexplained (%)", "unexplained", 1, 100),
            row("Dynamic range (dB)", "dynamic_range_db"),
            row("RSS, mean (dBFS)", "rss_dbfs", 2),
            row("SNR of one sample (dB)", "snr_db"),
            row(f"Carrier offset (Hz{modulo})", "offset_hz", 0),
            row("Snapshots used", "snapshots_used", 0),
            ["Flags", *(", ".join(c["flagged"]) or "none" for c in channels)],
        ],
    )
