"""The campaign report's opening: what was found, and what to distrust."""

import math
from collections.abc import Iterable

from skysounder.campaign import CampaignResult
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.result import platform_of
from skysounder.campaign.spreads import echo_cells
from skysounder.campaign.tags import group_name
from skysounder_apps.reports.campaign.pairs import sound_pairs
from skysounder_apps.reports.campaign.plot import PLATFORMS, by_link, elevation_of, grouped, unbroken
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import campaign as tables

_FEW_FITS = 12
_OF_ROTATION = "The rotational loss{}, with one standard error where there are three pairs or more."


def _span(values: Iterable[float | None], decimals: int = 1) -> str:
    known = [value for value in values if value is not None]
    ends = (min(known), max(known)) if known else ()
    texts = ("Rayleigh" if end == -math.inf else f"{round(end, decimals) + 0.0:.{decimals}f}" for end in ends)
    return unbroken(" to ".join(dict.fromkeys(texts))) or "-"


def _cells(readings: list[HoverChannel], paired: set[int]) -> dict[str, str]:
    bounds = sum(r.values.k_corrected_db is None and r.values.k_lower_bound_db is not None for r in readings)
    pairs = [r.hover.summary for r in readings if id(r.hover) in paired]
    return {
        "Hovers": str(len({id(r.hover) for r in readings})),
        "Elevation (deg)": _span(map(elevation_of, readings), 0),
        "Range (m)": _span((r.place.range_m for r in readings), 0),
        "Loss (dB)": _span(r.loss_db for r in readings if not r.relative),
        "Relative loss (dB)": _span(r.loss_db for r in readings if r.relative),
        "K (dB)": _span(r.values.k_corrected_db for r in readings),
        "K only a bound in": str(bounds or "-"),
        "Delay spread (ns)": _span(echo_cells(r).get("delay_spread_ns") for r in readings),
        "XPD (dB)": _span(summary.xpd_db for summary in pairs),
        "Correlation": _span((summary.rho_corrected for summary in pairs), 2),
    }


def _links(result: CampaignResult) -> tables.Table | None:
    paired, group_by = {id(reading.hover) for reading in sound_pairs(result)}, result.campaign.group_by
    rows = [
        ({"Group": group} if group_by else {})
        | {"Link": f"{link}, {PLATFORMS[platform]}"}
        | _cells(own, paired)
        for link, readings in by_link(r for r in result.readings if r.is_sound).items()
        for (platform, group), own in grouped(
            readings, lambda r: (platform_of(r.flight), group_name(r.flight.tags, group_by))
        ).items()
    ]
    header = [name for name in rows[0] if any(row[name] != "-" for row in rows)] if rows else []
    return (header, [[row[name] for name in header] for row in rows]) if rows else None


def add_rotational_fits(report: Report, result: CampaignResult, *, if_few: bool) -> None:
    """A few are findings. Many wait beside their figure, or they would push the cautions out of sight."""
    header, rows = tables.rotational_loss(result)
    if rows and if_few == (len(rows) <= _FEW_FITS):
        report.main_table("rotational-loss", _OF_ROTATION.format(""), header, rows, left=2)


def add_findings(report: Report, result: CampaignResult) -> None:
    """The span of what was measured on each link, and the fits."""
    group_by = " and ".join(result.campaign.group_by)
    if links := _links(result):
        caption = "The lowest and the highest of the unspoilt hovers, with the noise removed. "
        caption += "XPD and correlation are between the hover's two antennas."
        report.main_table("links", caption, *links, left=1 + bool(group_by))
    else:
        report.paragraph("Every hover was spoilt, so nothing was fitted.")
    if group_by:
        caption, table = _OF_ROTATION.format(f" by {group_by}"), tables.rotational_loss_by_group(result)
        report.main_table("rotational-loss-by-group", caption, *table, left=2)
    add_rotational_fits(report, result, if_few=True)
    report.paragraph(f"{tables.loss_statement(result)} {tables.repeat_statement(result)}")


def add_doubts(report: Report, result: CampaignResult) -> None:
    """The cautions, and what to fly again, which has a section of its own."""
    cautions = [caution for caution in result.cautions if caution.code != "fly_again"]
    report.distrust(cautions or result.cautions)
    if not (statements := tables.plan_statements(result)) and not result.fly_again:
        return
    report.heading("Fly again")
    for statement in statements:
        report.paragraph(statement)
    if result.fly_again:
        rows = [
            [
                repeat.flight,
                tables.repeat_name(repeat),
                tables.repeat_place(repeat),
                "; ".join(repeat.reasons),
            ]
            for repeat in result.fly_again
        ]
        report.table(["Flight", "Hover", "Where", "Why"], rows, left=4)
        report.paragraph(
            "Spoilt hovers are in no fit and no figure; see Left out. Those that are only weak or short "
            "still give their loss."
        )
