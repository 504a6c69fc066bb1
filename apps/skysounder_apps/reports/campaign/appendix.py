"""The report's last sections: every hover, what was left out, and the methods."""

from skysounder.campaign import CampaignResult
from skysounder.campaign.link_ends import ALIGNED_DEG
from skysounder.campaign.measure import GUARD_S
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.spreads import echo_cells
from skysounder.flight.reader import KINDS
from skysounder.models import elevation_published as paper
from skysounder_apps.reports.campaign.plot import grouped, shortened, unbroken
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import number
from skysounder_apps.terminal.cw import corrected_k_text

MAX_TABLE_HOVERS = 300


def _k_or_spread(reading: HoverChannel) -> str:
    if cells := echo_cells(reading):
        return f"{number(cells['delay_spread_ns'], 1)} ns"
    return corrected_k_text(vars(reading.values), 1)


def add_hovers(report: Report, result: CampaignResult) -> None:
    """The main columns of ``hovers.csv``. Channels stand side by side in one cell."""
    report.heading("Hovers")
    report.paragraph(
        "Each channel's value is given in turn, with the noise removed. The file hovers.csv has every column."
    )
    hovers = list(grouped(result.readings, lambda r: (r.flight.name, r.place.number)).values())
    rows = []
    for readings in hovers[:MAX_TABLE_HOVERS]:
        hover, place = readings[0].hover, readings[0].place
        channels = (
            [number(r.loss_db, 1) for r in readings],
            [_k_or_spread(r) for r in readings],
        )
        rows.append(
            [
                unbroken(f"{shortened(readings[0].flight.name, 16)} {place.number}"),
                place.orientation,
                ", ".join(hover.flags),
                number(place.duration_s, 1),
                number(place.range_m, 1),
                unbroken(f"{round(place.elevation_deg, 1) + 0.0} ± {place.elevation_sigma_deg:.1f}"),
                *(unbroken(" / ".join(values)) for values in channels),
                number(hover.summary.xpd_db, 1),
                number(hover.summary.rho_corrected),
            ]
        )
    kinds = {"Delay spread" if r.hover.echoes else "K (dB)" for r in result.readings} or {"K (dB)"}
    loss = "Loss (dB)" if result.loss == "calibrated" else "Relative loss (dB)"
    header = [
        "Hover",
        "Heading",
        "Flags",
        "Length (s)",
        "Range (m)",
        "Elevation (deg)",
        loss,
        " or ".join(sorted(kinds)),
    ]
    report.main_table("hovers", "The hovers.", [*header, "XPD (dB)", "rho"], rows, left=3)
    if len(hovers) > MAX_TABLE_HOVERS:
        report.paragraph(f"The other {len(hovers) - MAX_TABLE_HOVERS} hovers are in hovers.csv.")


def add_left_out(report: Report, result: CampaignResult) -> None:
    """Omissions with one reason share a row."""
    report.heading("Left out")
    if not result.left_out:
        report.paragraph("Nothing was left out.")
        return
    rows = []
    for (flight, what, reason), items in grouped(
        result.left_out, lambda o: (o.flight, o.what, o.reason)
    ).items():
        hovers, channels = (
            ", ".join(dict.fromkeys("all" if value is None else str(value) for value in values))
            for values in zip(*((item.hover, item.channel) for item in items), strict=True)
        )
        rows.append([flight, hovers, channels, what, result.local(reason)])
    report.table(["Flight", "Hovers", "Channels", "Left out of", "Reason"], rows, left=5)


def add_methods(report: Report, result: CampaignResult) -> None:
    """The settings and versions, in sentences that a paper can adapt."""
    summary = result.summary()
    settings = summary["settings"]
    report.heading("Methods")
    kinds = {bool(reading.hover.echoes) for reading in result.readings}
    of_tone = (
        "K is the maximum-likelihood Rice fit to the pooled envelope, with the noise taken from its diffuse "
        "power and a 95 % jackknife interval. Windows that hold bursts or drop-outs are left out where they "
        f"are few. The medians are over windows of {settings['window']} samples, by the "
        f"{settings['k_method']} method. "
    )
    of_sequence = (
        "A sequence's delay spread is the median over a hover's snapshots, each from discrete paths that are "
        "fitted off the sample grid, or from the power delay profile where the scatter is dense. "
    )
    report.paragraph(
        "A hover is a stretch of steady position and heading in the flight log, by the rule below. A guard "
        f"of {GUARD_S:g} s, and the uncertainty of an estimated clock offset, are dropped from each of its "
        f"ends. A hover faces the transmitter, or away, within {ALIGNED_DEG:g} degrees. RSS is the mean "
        "power over the hover, and the loss is taken after subtracting the noise. "
        f"{of_tone * (kinds != {True})}{of_sequence * (True in kinds)}The elevation's uncertainty is one "
        "standard deviation, from the drone's wander and the assumed error of its position."
    )
    pattern = (
        f" The effective pattern {settings['pattern']} describes the airframe." if settings["pattern"] else ""
    )
    report.paragraph(
        "The model is free space over the slant range, less the dipoles' gain product: cos² of the "
        "elevation for VV and VD links, and |cos sin| for VH, to the power "
        f"{settings['gain_exponent']:g}, with the receiving antennas turned by the logged pitch and "
        f"roll.{pattern} The models and any published values are from {paper.SOURCE}."
    )
    rows = []
    for flight, measured in zip(summary["flights"], result.flights, strict=True):
        rule = flight["hover_rule"]
        frequencies = sorted({hover.frequency_hz for hover in measured.hovers if hover.frequency_hz})
        rows.append(
            [
                flight["name"],
                flight["recording"],
                KINDS.get(flight["log_kind"], "-"),
                flight["calibration"] or "none",
                f"{rule['min_duration_s']:g} s, {rule['radius_m']:g} m, {rule['heading_deg']:g} deg",
                ", ".join(f"{frequency / 1e6:g}" for frequency in frequencies) or "-",
                number(flight["sample_rate_hz"], 0),
                number(flight["power_dbm"], 1),
            ]
        )
    header = ["Flight", "Recording", "Log", "Calibration", "Hover rule", "Frequency (MHz)", "Rate (S/s)"]
    report.table([*header, "Power (dBm)"], rows, left=5)
    report.paragraph("Versions: " + ", ".join(map(" ".join, summary["versions"].items())) + ".")
