"""A calibration as tables for the terminal."""

from skysounder.recording import Calibration, Feed
from skysounder.recording.calibration import TABLES
from skysounder_apps.terminal import number, print_table, say

_HEADINGS = {
    "noise": "noise dBFS",
    "level": "dBm - dBFS",
    "imbalance": "imbalance dB",
    "k_ceiling": "top K dB",
}


def _megahertz(frequency_hz: float | None) -> str:
    return "-" if frequency_hz is None else f"{frequency_hz / 1e6:.7g}"


def _feed(name: str, feed: Feed) -> None:
    say(f"{name}: cable loss {feed.cable_loss_db:g} dB, antenna gain {feed.antenna_gain_dbi:g} dBi")


def print_calibration(calibration: Calibration) -> None:
    say(calibration.name + " (simulated)" * calibration.simulated)
    points = [(point, table) for table in _HEADINGS for point in getattr(calibration, table)]
    rows: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for point, table in sorted(points, key=lambda pair: pair[0].key):
        setting = (
            point.serial or "-",
            _megahertz(point.frequency_hz),
            f"{point.channel} {point.port or ''}".strip(),
            number(point.gain_db, 1),
        )
        rows.setdefault(setting, {}).setdefault(table, []).append(number(point.value_db))
    if rows:
        say()
        print_table(
            ["receiver", "MHz", "channel", "gain dB", *_HEADINGS.values()],
            (
                [*setting, *(" ".join(values.get(table, "-")) for table in _HEADINGS)]
                for setting, values in rows.items()
            ),
        )
    if calibration.transmitter:
        feed_db = calibration.transmit_feed.gain_db
        say()
        print_table(
            ["transmitter", "MHz", "gain dB", "port dBm", "EIRP dBm"],
            (
                [
                    p.serial or "-",
                    _megahertz(p.frequency_hz),
                    *map(number, (p.gain_db, p.value_db, p.value_db + feed_db)),
                ]
                for p in calibration.transmitter
            ),
        )
    say()
    for channel, feed in enumerate(calibration.receive_feeds):
        _feed("receive feeds" if len(calibration.receive_feeds) == 1 else f"receive feed {channel}", feed)
    if calibration.transmit_feed != Feed():
        _feed("transmit feed", calibration.transmit_feed)
    missing = [table.replace("_", "-") for table in TABLES if not getattr(calibration, table)]
    missing = [f"{step} (with two channels)" if step == "imbalance" else step for step in missing]
    say(f"still to do: {', '.join(missing)}" if missing else "every step is done")
