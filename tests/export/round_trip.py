"""Fly a channel file, measure that flight, and see whether its intervals hold what was flown."""

import yaml

from skysounder.export import export_results
from skysounder.simulation.flight import fly_channel
from skysounder_apps.cli import main

# Where a value lies in a channel's entry, and its interval.
OF_CHANNEL = {
    "exponent": ("loss", "exponent_interval"),
    "intercept_db": ("loss", "intercept_interval_db"),
    "sigma_db": ("shadowing", "sigma_interval_db"),
    "correlation_distance_m": ("shadowing", "correlation_distance_interval_m"),
    "k_db": (None, "k_interval_db"),
    "scatter_spread_hz": ("doppler", "scatter_spread_interval_hz"),
}
OF_PAIR = {"xpd_db": "xpd_interval_db", "rho_corrected": "rho_interval"}


def load(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def measured_again(channel, folder, command="survey", **settings):
    campaign = fly_channel(folder / "flown", channel, **settings)
    assert main([command, str(campaign), "--out", str(folder / "results"), "--no-report", "--json"]) == 0
    return load(export_results(folder / "results", "channel", folder / "again.yaml").path)


def compared(flown, again):
    """Each value that was flown: its name, the value, what was measured, and the interval of that."""
    for own, measured in zip(flown["channels"], again["channels"], strict=True):
        for name, (part, ends) in OF_CHANNEL.items():
            first, second = (entry.get(part, {}) if part else entry for entry in (own, measured))
            if name in first:
                yield name, first[name], second.get(name), second.get(ends)
    for name, ends in OF_PAIR.items():
        yield name, flown[name], again.get(name), again.get(ends)


def channel_file(folder, *channels, **more):
    document = {"format": "skysounder-channel/1", "frequency_hz": 2.5e9, "channels": list(channels), **more}
    (folder / "c.yaml").write_text(yaml.safe_dump(document))
    return folder / "c.yaml"
